"""Extinction risk: mean times, estimates from censuses, risks on one scale, metapopulations."""

from ecojax.extinction import commands as tabulating  # noqa: F401 (registers its commands)
from ecojax.extinction.aggregation import aggregation
from ecojax.extinction.diffusion.constructor import corrected_fit, density_independent, diffusion
from ecojax.extinction.metapopulation import metapopulation
from ecojax.extinction.risks import risks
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
