"""Occupancy models: where a species is, when it is not always detected."""

from ecojax.occupancy import residuals as residuals
from ecojax.occupancy.abundance_survey import abundance_survey
from ecojax.occupancy.co_occurrence.constructor import co_occurrence, co_occurrence_survey
from ecojax.occupancy.community.constructor import community, community_survey
from ecojax.occupancy.dynamic.constructor import dynamic
from ecojax.occupancy.false_positive import false_positive
from ecojax.occupancy.goodness_of_fit import GoodnessOfFit, goodness_of_fit
from ecojax.occupancy.multistate.constructor import multistate
from ecojax.occupancy.n_mixture.constructor import n_mixture
from ecojax.occupancy.neighbour_survey import neighbour_survey
from ecojax.occupancy.royle_nichols import royle_nichols
from ecojax.occupancy.sessile.constructor import sessile
from ecojax.occupancy.sessile_survey import sessile_survey
from ecojax.occupancy.single_season import single_season
from ecojax.occupancy.survey import survey

__all__ = [
    "GoodnessOfFit",
    "abundance_survey",
    "co_occurrence",
    "co_occurrence_survey",
    "community",
    "community_survey",
    "dynamic",
    "false_positive",
    "goodness_of_fit",
    "multistate",
    "n_mixture",
    "neighbour_survey",
    "royle_nichols",
    "sessile",
    "sessile_survey",
    "single_season",
    "survey",
]
