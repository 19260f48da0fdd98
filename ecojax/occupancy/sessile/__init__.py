"""Sessile communities: transitions between states at fixed points, with resampling error."""

from ecojax.occupancy.sessile import figures, reports  # noqa: F401
