"""Surplus production in yearly steps."""

from ecojax.fisheries.production import reports  # noqa: F401
