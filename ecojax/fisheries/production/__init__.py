"""Surplus production in yearly steps."""

from ecojax.fisheries.production import figures, reports  # noqa: F401
