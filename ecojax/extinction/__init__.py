"""Extinction risk: mean times, estimates from censuses, risks on one scale, metapopulations."""

from ecojax.extinction.aggregation import aggregation
from ecojax.extinction.corrected_fit import corrected_fit
from ecojax.extinction.density_independent import density_independent
from ecojax.extinction.diffusion import diffusion
from ecojax.extinction.life_table import life_table
from ecojax.extinction.mean_time import mean_time
from ecojax.extinction.metapopulation import metapopulation
from ecojax.extinction.probability import probability
from ecojax.extinction.risks import risks
from ecojax.extinction.shared.cases import to_ito, to_stratonovich

__all__ = [
    "aggregation",
    "corrected_fit",
    "density_independent",
    "diffusion",
    "life_table",
    "mean_time",
    "metapopulation",
    "probability",
    "risks",
    "to_ito",
    "to_stratonovich",
]
