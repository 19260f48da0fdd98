"""The Pella-Tomlinson curve, which is Schaefer's at shape 2 and Fox's at shape 1.

production = r B (1 - (B / K)^(shape - 1)) / (shape - 1)
"""

from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
from jaxtyping import Array, Float

from ecojax.core import Scalar

Shape: TypeAlias = float | Scalar

_NEAR_FOX = 1e-4  # closer than this, the quotients lose their derivatives to rounding


class Points(NamedTuple):
    """The greatest sustainable yield, and the biomass and fishing rate that give it."""

    MSY: Scalar
    Bmsy: Scalar
    Fmsy: Scalar


def growth(
    r: Scalar, shape: Shape, depletion: Float[Array, "..."], log_depletion: Float[Array, "..."]
) -> Float[Array, "..."]:
    """Production per unit of biomass. B / K comes in both forms; the unused one costs nothing."""
    if isinstance(shape, float) and shape in (1, 2):
        return r * (1 - depletion if shape == 2 else -log_depletion)
    near = jnp.abs(shape - 1) < _NEAR_FOX
    power, small = jnp.where(near, 1, shape - 1), (shape - 1) * log_depletion
    series = log_depletion * (1 + small / 2 * (1 + small / 3 * (1 + small / 4)))
    return -r * jnp.where(near, series, jnp.expm1(power * log_depletion) / power)


def deterministic_points(r: Scalar, capacity: Scalar, shape: Shape) -> Points:
    excess = shape - 1
    near = jnp.abs(excess) < _NEAR_FOX
    power = jnp.where(near, 1, excess)
    series = 1 - excess / 2 + excess**2 / 3 - excess**3 / 4
    biomass = capacity * jnp.exp(-jnp.where(near, series, jnp.log1p(power) / power))
    return Points(biomass * r / shape, biomass, r / shape)


def stochastic_points(points: Points, shape: Shape, process_sd: Scalar) -> Points:
    """Corrected to first order in the process variance (Pedersen and Berg 2017)."""
    msy, biomass, rate = points
    variance = process_sd**2
    return Points(
        msy * (1 - shape / 2 * variance / (1 - (1 - rate) ** 2)),
        biomass * (1 - (1 + rate * (shape - 2) / 2) * variance / (rate * (2 - rate) ** 2)),
        rate - (shape - 1) * (1 - rate) * variance / (2 - rate) ** 2,
    )
