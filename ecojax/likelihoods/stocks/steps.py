"""One step of a production model's dynamics, for fits, forecasts and operating models alike.

Biomass is depletion, B / K.
"""

import jax.numpy as jnp
from jaxtyping import Array

from ecojax.core import Scalar
from ecojax.likelihoods.stocks.curve import Shape, growth

MOST_TAKEN = 0.95  # the share of the stock that a simulated fishery can take in a year
_MOST_F = 3.0  # the same in continuous time


def grown(r: Scalar, shape: Shape, depletion: Array, log_depletion: Array) -> Array:
    """Next year's depletion if nothing is caught."""
    return depletion * (1 + growth(r, shape, depletion, log_depletion))


def drift(r: Scalar, shape: Shape, process_sd: Scalar, log_depletion: Array, F: Array) -> Array:
    """The expected yearly rate of change of log depletion in continuous time."""
    return growth(r, shape, jnp.exp(log_depletion), log_depletion) - F - process_sd**2 / 2


def rate_for_quota(quota: Array, biomass: Array) -> Array:
    """The F that takes a quota evenly through the year, as far as the stock allows."""
    return quota / jnp.maximum(biomass, quota / _MOST_F)
