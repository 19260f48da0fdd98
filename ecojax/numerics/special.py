"""Special functions that are cheap to differentiate three times, as the Laplace gradient does."""

from math import log, pi

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

HALF_LOG_TWO_PI = log(2 * pi) / 2
_SHIFT = 8  # from here, five terms of Stirling's series are good to 2e-13


@jax.custom_jvp
def softplus(x: Float[Array, "..."]) -> Float[Array, "..."]:
    """log(1 + exp(x)). Its derivatives all come from one logistic."""
    return jnp.maximum(x, 0) + jnp.log1p(jnp.exp(-jnp.abs(x)))


softplus.defjvps(lambda step, _, x: step * jax.lax.logistic(x))


def log_complement(log_chance: Float[Array, "..."]) -> Float[Array, "..."]:
    """log(1 - p) from log(p)."""
    return jnp.log(-jnp.expm1(log_chance))


@jax.custom_jvp
def log_gamma(x: Float[Array, "..."]) -> Float[Array, "..."]:
    """For positive x. It takes half the logarithms that XLA's does, and its slope takes one."""
    shifted = x + _SHIFT
    below = x / shifted
    for step in range(1, _SHIFT):
        below *= (x + step) / shifted
    return (
        (x - 0.5) * jnp.log(shifted)
        - shifted
        + HALF_LOG_TWO_PI
        + _stirling(shifted)
        - jnp.log(below)
    )


@jax.custom_jvp
def log_rising(size: Float[Array, ""], count: ArrayLike) -> Float[Array, "..."]:
    """log of Gamma(size + count) / (Gamma(size) size^count).

    It tends to zero as `size` grows. A difference of log-gammas would drown that in rounding,
    and hide the Poisson limit of a negative binomial.
    """
    shifted = size + _SHIFT
    below = 1 + count * (1 / size)
    for step in range(1, _SHIFT):
        below *= 1 + count * (1 / (size + step))
    return (
        (shifted + count - 0.5) * jnp.log1p(count * (1 / shifted))
        + count * (jnp.log1p(_SHIFT / size) - 1)
        + (_stirling(shifted + count) - _stirling(shifted))
        - jnp.log(below)
    )


def _digamma_less_log(x: Array) -> Array:
    """digamma(x) - log(x + _SHIFT)."""
    inverse = 1 / (x + _SHIFT)
    square = inverse * inverse
    tail = 1 / 252 - square * (1 / 240 - square / 132)
    series = inverse / 2 + square * (1 / 12 - square * (1 / 120 - square * tail))
    return -sum((1 / (x + step) for step in range(_SHIFT)), series)


def _rising_slope(step: Array, _: Array, size: Array, count: Array) -> Array:
    rest = _digamma_less_log(size + count) - _digamma_less_log(size)
    return step * (jnp.log1p(count / (size + _SHIFT)) - count / size + rest)


# Reverse mode would sum over the rows once for every use of a scalar, and compile twice as long.
log_rising.defjvps(_rising_slope, None)
log_gamma.defjvps(lambda step, _, x: step * (jnp.log(x + _SHIFT) + _digamma_less_log(x)))


def _stirling(x: Array) -> Array:
    inverse = 1 / x
    square = inverse * inverse
    tail = 1 / 1260 - square * (1 / 1680 - square / 1188)
    return inverse * (1 / 12 - square * (1 / 360 - square * tail))
