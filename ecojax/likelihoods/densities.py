"""Log densities that several likelihoods share."""

from math import log, pi

import jax.numpy as jnp
from jaxtyping import Array, Float

from ecojax.numerics.special import log_gamma


def normal(error: Float[Array, "..."], sd: Float[Array, "..."]) -> Float[Array, "..."]:
    """The log density of a normal error."""
    return -((error * (1 / sd)) ** 2) / 2 - (jnp.log(sd) + log(2 * pi) / 2)


def gamma(log_y: Array, log_mean: Array, shape: Array) -> Float[Array, "..."]:
    """Of y, whose variance is mean^2 / shape."""
    log_ratio = log_y - log_mean
    constant = shape * jnp.log(shape) - log_gamma(shape)
    return shape * (log_ratio - jnp.exp(log_ratio)) + constant - log_y


def log_ways(y: Array, trials: Array) -> Float[Array, "..."]:
    """The log of the binomial coefficient."""
    return log_gamma(trials + 1) - log_gamma(y + 1) - log_gamma(trials - y + 1)


def binomial(
    y: Array, trials: Array | float, ways: Array | int, log_success: Array, log_failure: Array
) -> Float[Array, "..."]:
    """`ways` is `log_ways`, which a fit works out once."""
    return ways + y * log_success + (trials - y) * log_failure
