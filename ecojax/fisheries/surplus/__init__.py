"""Surplus production models, in yearly steps and in continuous time."""
