"""Counts on segments, smoothed over space."""

from ecojax.distance.density_surface import figures, reports  # noqa: F401
