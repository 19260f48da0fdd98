"""Occupancy with several states, or with false positives."""
