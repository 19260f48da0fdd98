"""Who eats how much: the foraging arena.

With y the biomass over its balanced value, times the relative foraging time, the flow from prey i
to predator j is its balanced value times y_j V / (V - 1 + y_j) and y_i^s D / (D - 1 + y_i^s).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax.lax import optimization_barrier
from jaxtyping import Array, Float

from ecojax.likelihoods.webs.arrays import Balance, ByGroup, Settings
from ecojax.likelihoods.webs.links import ByLink, Links, summed, take


class Arena(NamedTuple):
    """Reciprocals of V and D are stored, so that either may be infinite."""

    flows: Float[Array, "groups groups"]
    diets: Float[Array, "groups groups"]  # `flows` transposed: products along rows are faster
    crowding: Float[Array, "#groups groups"]  # 1 / V
    outside: ByGroup
    outside_crowding: ByGroup
    satiation: Float[Array, "#groups #groups"]  # 1 / D
    switching: Float[Array, "#groups #groups"] | None


class ListedArena(NamedTuple):
    """The same for each link of a list. What all links share is one number."""

    links: Links
    flows: ByLink
    crowding: ByLink
    satiation: ByLink
    switching: ByLink | None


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


def list_arena(state: Balance, settings: Settings, links: Links) -> ListedArena:
    return ListedArena(
        links=links,
        flows=links.of(state.flows) * links.real,
        crowding=1 / links.of(settings.vulnerability),
        satiation=1 / links.of(settings.handling_time),
        switching=None if settings.switching is None else links.of(settings.switching),
    )


def feeding(
    arena: Arena | ListedArena, prey: ByGroup, predators: ByGroup, forcing: ByGroup, fused: bool
) -> tuple[ByGroup, ByGroup]:
    """What each group eats or produces, and how much of it is eaten."""
    if isinstance(arena, ListedArena):
        return _listed_feeding(arena, prey, predators, forcing)
    search = forcing * predators
    from_outside = search * arena.outside / _saturation(arena.outside_crowding, predators)

    if separable(arena.crowding, arena.satiation, arena.switching):
        switching = None if arena.switching is None else arena.switching[:, 0]
        offered = _offered(prey, arena.satiation[:, 0], switching)
        search = search / _saturation(arena.crowding[0], predators)
        if fused:  # XLA then computes these in the launch of the stage before
            offered, search, from_outside = optimization_barrier((offered, search, from_outside))
        eaten = from_outside + search * product(arena.diets, offered, fused)
        return eaten, offered * product(arena.flows, search, fused)

    offered = _offered(prey[:, None], arena.satiation, arena.switching)
    if fused:  # with a reciprocal, no tangent is divided, and so none is stored for every link
        shares = arena.flows * offered * (1 / _saturation(arena.crowding, predators))
        return from_outside + search * shares.sum(0), (shares * search).sum(1)
    # Summed by products: XLA would otherwise repeat the divisions for each sum.
    links = arena.flows * offered * search / _saturation(arena.crowding, predators)
    ones = jnp.ones_like(prey)
    return from_outside + ones @ links, links @ ones


def separable(vulnerability: Array, handling: Array, switching: Array | None) -> bool:
    """Whether each link is a prey's factor times a predator's, which spares it a division."""
    by_prey = handling.shape[1] == 1 and (switching is None or switching.shape[1] == 1)
    return by_prey and len(vulnerability) == 1


def product(matrix: Float[Array, "rows groups"], vector: ByGroup, fused: bool) -> Array:
    """A GPU fuses a sum with its neighbours, but calls a library for a product."""
    return (matrix * vector).sum(1) if fused else matrix @ vector


def _listed_feeding(
    arena: ListedArena, prey: ByGroup, predators: ByGroup, forcing: ByGroup
) -> tuple[ByGroup, ByGroup]:
    links, behaviour = arena.links, (arena.satiation, arena.switching)
    shared = arena.satiation.size == 1 and (arena.switching is None or arena.switching.size == 1)
    # Food from outside is one more prey, which stays at its balance.
    food = jnp.append(_offered(prey, *behaviour) if shared else prey, 1)
    # This does not change within a month, so XLA takes it out of the loop.
    forced = take(forcing, links.predator) * arena.flows

    def flows() -> ByLink:
        offered, search = take(food, links.prey), take(predators, links.predator)
        offered = offered if shared else _offered(offered, *behaviour)
        return forced * offered * search / (1 + arena.crowding * (search - 1))

    return summed(links, flows, len(prey))


def _offered(prey: Array, satiation: Array, switching: Array | None) -> Array:
    if switching is not None:
        prey = jnp.exp(switching * jnp.log(jnp.maximum(prey, 1e-30)))
    return prey / _saturation(satiation, prey)


def _saturation(reciprocal: Array, y: Array) -> Array:
    """(X - 1 + y) / X, from 1 / X."""
    return 1 - reciprocal + reciprocal * y
