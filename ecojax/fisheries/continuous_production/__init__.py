"""Surplus production in continuous time."""
