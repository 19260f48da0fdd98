"""Random points, drawn a batch at a time."""

import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from ecojax.core import Scalar
from ecojax.numerics.threefry import uniform32

BATCH = 1024
MOST_POINTS = 1e9  # a longer simulation is reported as a failure and not attempted


def uniforms(key: PRNGKeyArray, rows: int) -> Float[Array, "rows batch"]:
    """Above 0 and up to 1. Drawing 32 bits, and all rows at once, is several times faster."""
    return 1 - uniform32(key, (rows, BATCH))


def poisson_points(draws: Float[Array, " batch"], after: Scalar) -> Float[Array, " batch"]:
    """The next points of a Poisson process of unit rate, from uniform draws."""
    return after - jnp.cumsum(jnp.log(draws).astype(float))
