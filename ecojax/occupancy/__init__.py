"""Occupancy models: where a species is, when it is not always detected."""

from ecojax.occupancy.constructors import dynamic, single_season
from ecojax.occupancy.goodness import GoodnessOfFit, goodness_of_fit
from ecojax.occupancy.planning import survey

__all__ = ["GoodnessOfFit", "dynamic", "goodness_of_fit", "single_season", "survey"]
