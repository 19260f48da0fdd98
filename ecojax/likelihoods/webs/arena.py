"""Who eats how much: the foraging arena.

With y the biomass over its balanced value, times the relative foraging time, the flow from prey i
to predator j is its balanced value times y_j V / (V - 1 + y_j) and y_i^s D / (D - 1 + y_i^s).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from ecojax.likelihoods.webs.arrays import Balance, ByGroup, Settings


class Arena(NamedTuple):
    """Reciprocals of V and D are stored, so that either may be infinite."""

    flows: Float[Array, "groups groups"]
    diets: Float[Array, "groups groups"]  # `flows` transposed: products along rows are faster
    crowding: Float[Array, "#groups groups"]  # 1 / V
    outside: ByGroup
    outside_crowding: ByGroup
    satiation: Float[Array, "#groups #groups"]  # 1 / D
    switching: Float[Array, "#groups #groups"] | None


def build_arena(state: Balance, settings: Settings) -> Arena:
    groups, crowding = len(state.biomass), 1 / settings.vulnerability
    return Arena(
        flows=state.flows[:-1],
        diets=state.flows[:-1].T,
        crowding=crowding[:groups],
        outside=state.flows[-1],
        outside_crowding=crowding[-1],
        satiation=1 / settings.handling_time[:groups],
        switching=None if settings.switching is None else settings.switching[:groups],
    )


def feeding(
    arena: Arena, prey: ByGroup, predators: ByGroup, forcing: ByGroup
) -> tuple[ByGroup, ByGroup]:
    """What each group eats or produces, and how much of it is eaten."""
    offered = prey[:, None]
    if arena.switching is not None:
        offered = jnp.exp(arena.switching * jnp.log(jnp.maximum(offered, 1e-30)))
    offered = offered / _saturation(arena.satiation, offered)
    search = forcing * predators
    from_outside = search * arena.outside / _saturation(arena.outside_crowding, predators)

    if offered.shape[1] == 1 and len(arena.crowding) == 1:
        # Each link is a prey's factor times a predator's, which spares a division for every link.
        offered, search = offered[:, 0], search / _saturation(arena.crowding[0], predators)
        return from_outside + search * (arena.diets @ offered), offered * (arena.flows @ search)

    # Summed by products: XLA would otherwise repeat the divisions for each sum.
    links = arena.flows * offered * search / _saturation(arena.crowding, predators)
    ones = jnp.ones_like(prey)
    return from_outside + ones @ links, links @ ones


def _saturation(reciprocal: Array, y: Array) -> Array:
    """(X - 1 + y) / X, from 1 / X."""
    return 1 - reciprocal + reciprocal * y
