"""Counts on segments, smoothed over space."""
