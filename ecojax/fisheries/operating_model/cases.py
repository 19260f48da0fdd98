"""The replicates of an operating model, with their random numbers."""

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float, Int

from ecojax.core import Params, Scalar
from ecojax.fisheries.operating_model.populations import Points, Population

Record = Float[Array, " past+years"]
Years = Float[Array, " years"]
Paths = dict[str, np.ndarray]  # replicates by years

MOST_STEPS = 20_000_000  # replicates times years. Their paths take about 3 GB


class Case(eqx.Module):
    """One replicate of one scenario, with all its random numbers. It is data for the loop."""

    population: Population
    truth: Points
    believed: Points
    catches: Record  # zero in the years to come
    indices: Record  # NaN where there is none
    q: Scalar
    scale: Scalar  # what the manager multiplies the index by to estimate biomass
    index_sd: Scalar
    process_noise: Float[Array, " years+1"]
    survey_error: Years  # factors
    implementation_error: Years
    quotas: Years  # those that hold until the rule's advice takes over
    advice: Scalar  # the last before the rule's first
    start: Int[Array, ""]  # how many of the years pass before the rule begins
    lag: Int[Array, ""]
    interval: Int[Array, ""]
    parameters: Params  # the rule's


def yearly_noise(seed: int, stream: int, years: range, count: int) -> np.ndarray:
    """Normal numbers, replicates by years. None depends on how many there are of either."""
    seeds = ([seed, 1 + stream, year % 2**32] for year in years)
    rows = [np.random.default_rng(own).standard_normal(count) for own in seeds]
    return np.reshape(rows, (len(years), count)).T
