"""Occupancy models: where a species is, when it is not always detected."""

from ecojax.occupancy.communities import sessile, sessile_survey
from ecojax.occupancy.constructors import dynamic, single_season
from ecojax.occupancy.goodness import GoodnessOfFit, goodness_of_fit
from ecojax.occupancy.multistate_models import false_positive, multistate
from ecojax.occupancy.planning import survey

__all__ = [
    "GoodnessOfFit",
    "dynamic",
    "false_positive",
    "goodness_of_fit",
    "multistate",
    "sessile",
    "sessile_survey",
    "single_season",
    "survey",
]
