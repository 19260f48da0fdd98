"""Regression: generalised linear, mixed and additive models, and their uses in fisheries."""

from ecojax.regression.area_strata.constructor import area_strata
from ecojax.regression.cpue_index import cpue_index
from ecojax.regression.daily_fishery.closure_effect import closure_effect
from ecojax.regression.daily_fishery.constructor import daily_fishery
from ecojax.regression.glm.constructor import glm
from ecojax.regression.glm.dispersion import effective_df, overdispersion
from ecojax.regression.glm.model import Regression
from ecojax.regression.glm.r_squared import r_squared
from ecojax.regression.glm.residuals import residuals
from ecojax.regression.subsets import subsets

__all__ = [
    "Regression",
    "area_strata",
    "closure_effect",
    "cpue_index",
    "daily_fishery",
    "effective_df",
    "glm",
    "overdispersion",
    "r_squared",
    "residuals",
    "subsets",
]
