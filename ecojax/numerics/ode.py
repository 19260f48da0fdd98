"""A fixed step of an ordinary differential equation, with an estimate of its error."""

from collections.abc import Callable
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

Vector: TypeAlias = Float[Array, " states"]
_Carry: TypeAlias = tuple[Vector, Vector, Vector]

# For each stage: how far along the previous slope it looks, its weight in the step, and its
# weight in the error. The error is the distance from a second-order rule on the same slopes.
_STAGES = np.array(
    [[0, 1 / 6, 1 / 6], [1 / 2, 1 / 3, 0], [1 / 2, 1 / 3, -1 / 3], [1, 1 / 6, 1 / 6]]
)


def rk4_step(
    rates: Callable[[Vector], Vector], y: Vector, step: float, *, unroll: bool = False
) -> tuple[Vector, Vector]:
    """One classical Runge-Kutta step of dy/dt = rates(y), and a cautious estimate of its error.

    The estimate costs no further evaluation. For dy/dt = a y it is y (a step)^4 / 24, the last
    term that the method keeps, so it is large before the step turns unstable at a step = -2.79.

    Derivatives of any order store only vectors: `rates` is evaluated again on the way back.
    """
    slope_at = jax.checkpoint(rates, prevent_cse=False)

    # A loop, since XLA fuses the derivatives of four unrolled stages into one kernel that it
    # cannot vectorise. Gradients of a food web then took three times as long.
    def stage(carry: _Carry, weights: Array) -> tuple[_Carry, None]:
        slope, end, error = carry
        slope = slope_at(y + weights[0] * slope)
        return (slope, end + weights[1] * slope, error + weights[2] * slope), None

    zeros = jnp.zeros_like(y)
    (_, end, error), _ = jax.lax.scan(stage, (zeros, y, zeros), step * _STAGES, unroll=unroll)
    return end, jnp.abs(jax.lax.stop_gradient(error))
