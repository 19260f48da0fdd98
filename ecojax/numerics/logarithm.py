"""A logarithm in plain arithmetic. On a CPU, XLA's calls the C library once for each number."""

from math import log

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

_FRACTION_BITS = 52
_ROOT_HALF = np.sqrt(0.5).view(np.int64)
_TERMS = 10


@jax.custom_jvp
@jax.jit
def logarithm(x: Float[Array, "..."]) -> Float[Array, "..."]:
    """log(x) to a few roundings, in a form that XLA can vectorise. x must not be subnormal.

    x is 2^n m for an m within a factor of root two of 1, and log(m) is 2 artanh((m - 1) / (m + 1)).
    """
    if x.dtype != jnp.float64:
        return jnp.log(x)
    bits = jax.lax.bitcast_convert_type(x, jnp.int64)
    n = (bits - _ROOT_HALF) >> _FRACTION_BITS
    m = jax.lax.bitcast_convert_type(bits - (n << _FRACTION_BITS), jnp.float64)
    ratio = (m - 1) / (m + 1)
    series = jnp.zeros(())
    for power in range(2 * _TERMS - 1, 0, -2):
        series = series * ratio**2 + 2 / power
    found = jnp.where(x < jnp.inf, n.astype(jnp.int32) * log(2) + ratio * series, x)
    return jnp.where(x > 0, found, jnp.where(x == 0, -jnp.inf, jnp.nan))


logarithm.defjvps(lambda step, _, x: step / x)
