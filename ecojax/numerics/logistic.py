"""The logistic function, on which a model of detections spends much of its time."""

from math import log

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

_LOG_TWO = 355 / 512, -2.1219444005469058e-4  # in two parts, so that n times the first is exact
_BIASED = 2.0**52 + 1023  # added to a whole n, it leaves the exponent of 2^n in the lowest bits
LONG = 4096  # values, from which the time saved repays some milliseconds of compiling


def logistic(x: Float[Array, "..."]) -> Float[Array, "..."]:
    """1 / (1 + exp(-x)), to a few roundings in both tails. A long array takes half XLA's time."""
    return _with_one_division(x) if x.size >= LONG and x.dtype == float else jax.lax.logistic(x)


@jax.custom_jvp
@jax.jit
def _with_one_division(x: Float[Array, "..."]) -> Float[Array, "..."]:
    """exp(-x) is 2^n exp(r) for a small r, and exp(r) is its Pade ratio of degree six."""
    x = jnp.where(x < -710, 710, jnp.where(x > 708, -708, -x))  # 2^n is infinite at 710
    n = jnp.round(x / log(2))
    r = x - n * _LOG_TWO[0] - n * _LOG_TWO[1]
    square = r * r
    even = 1 + square * (5 / 44 + square * (1 / 792 + square / 665280))
    odd = r * (1 / 2 + square * (1 / 66 + square / 15840))
    bits = jax.lax.bitcast_convert_type(n + _BIASED, jnp.uint64)
    power = jax.lax.bitcast_convert_type(bits << 52, jnp.float64)
    return (even - odd) / (even - odd + power * (even + odd))


_with_one_division.defjvps(lambda step, chance, _: step * (chance * (1 - chance)))
