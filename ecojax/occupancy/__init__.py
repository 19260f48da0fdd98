"""Occupancy models: where a species is, when it is not always detected."""

from ecojax.occupancy.dynamic.constructor import dynamic, single_season
from ecojax.occupancy.multistate.constructor import false_positive, multistate
from ecojax.occupancy.sessile.constructor import sessile, sessile_survey
from ecojax.occupancy.shared.goodness import GoodnessOfFit, goodness_of_fit
from ecojax.occupancy.survey import survey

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
