"""Surplus production in yearly steps."""
