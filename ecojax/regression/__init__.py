"""Regression: generalised linear, mixed and additive models, and their uses in fisheries."""

from ecojax.regression.building import glm
from ecojax.regression.cpue import cpue_index
from ecojax.regression.daily.building import daily_fishery
from ecojax.regression.daily.closures import closure_effect
from ecojax.regression.dispersion import effective_df, overdispersion
from ecojax.regression.explained import r_squared
from ecojax.regression.model import Regression
from ecojax.regression.quantiles import residuals
from ecojax.regression.selection import subsets

__all__ = [
    "Regression",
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
