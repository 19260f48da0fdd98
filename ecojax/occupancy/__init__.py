"""Occupancy models: where a species is, when it is not always detected."""

from ecojax.occupancy.constructors import dynamic, single_season

__all__ = ["dynamic", "single_season"]
