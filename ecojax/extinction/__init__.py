"""Extinction risk: mean times, estimates from censuses, risks on one scale, metapopulations."""

from ecojax.extinction import tabulating  # noqa: F401 (registers its commands)
from ecojax.extinction.aggregating import aggregation
from ecojax.extinction.comparing import risks
from ecojax.extinction.constructors import corrected_fit, density_independent, diffusion
from ecojax.extinction.patches import metapopulation
from ecojax.extinction.times import mean_time, probability, to_ito, to_stratonovich

__all__ = [
    "aggregation",
    "corrected_fit",
    "density_independent",
    "diffusion",
    "mean_time",
    "metapopulation",
    "probability",
    "risks",
    "to_ito",
    "to_stratonovich",
]
