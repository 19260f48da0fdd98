"""Log chances of counts in Loader's (2000) form, as a deviance and a remainder of Stirling's.

Both are small near the mean. In the usual form, log-gammas of thousands cancel, and their rounding
hides the curvature of a long ridge in the likelihood.
"""

from math import lgamma, log

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ecojax.numerics.special import HALF_LOG_TWO_PI, log_gamma

_SERIES = 16  # from here, four terms are good to 1e-14
_TABLE = np.array([0, *(lgamma(n + 1) - n * log(n) + n for n in range(1, _SERIES))])


def log_poisson(count: Array, log_mean: Array) -> Float[Array, "..."]:
    """The count must be a whole number, and has no derivative."""
    at_least_one = jnp.maximum(count, 1)
    log_count = jnp.log(at_least_one)
    deviance = jnp.where(count > 0, _deviance(count, log_mean - log_count), jnp.exp(log_mean))
    return -deviance - _whole_remainder(at_least_one, log_count) * (count > 0)


def log_binomial(count: Array, trials: Array, log_success: Array, log_failure: Array) -> Array:
    """Two Poisson counts, given their sum, which must be at least one."""
    log_trials = jnp.log(trials)
    successes = log_poisson(count, log_trials + log_success)
    failures = log_poisson(trials - count, log_trials + log_failure)
    return successes + failures + _whole_remainder(trials, log_trials)


def log_negative_binomial(count: Array, log_mean: Array, size: Array) -> Float[Array, "..."]:
    mean = jnp.exp(log_mean)
    shift = jnp.log1p((count - mean) / (size + mean))
    rest = _remainder(size + count) - _remainder(size) - jnp.log1p(count / size)
    return log_poisson(count, log_mean + shift) - _deviance(size, shift) + rest


def _deviance(count: Array, log_ratio: Array) -> Array:
    """Half the Poisson deviance, where the mean is `count` times exp(`log_ratio`)."""
    return count * (jnp.expm1(log_ratio) - log_ratio)


def _remainder(x: Array) -> Array:
    """log(x!) - x log(x) + x."""
    small, large = jnp.where(x < _SERIES, x, 1), jnp.where(x < _SERIES, _SERIES, x)
    direct = log_gamma(small + 1) - small * (jnp.log(small) - 1)
    return jnp.where(x < _SERIES, direct, _series(large, jnp.log(large)))


def _whole_remainder(n: Array, log_n: Array) -> Array:
    tabled = jnp.take(_TABLE, n.clip(0, _SERIES).astype(jnp.int32), mode="clip")
    return jnp.where(n < _SERIES, tabled, _series(n, log_n))


def _series(x: Array, log_x: Array) -> Array:
    inverse = 1 / x
    square = inverse * inverse
    terms = 1 / 12 - square * (1 / 360 - square * (1 / 1260 - square / 1680))
    return HALF_LOG_TWO_PI + log_x / 2 + inverse * terms
