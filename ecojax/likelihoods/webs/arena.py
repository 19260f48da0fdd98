"""Who eats how much: the foraging arena.

With y the biomass over its balanced value, times the relative foraging time, the flow from prey i
to predator j is its balanced value times y_j V / (V - 1 + y_j) and y_i^s D / (D - 1 + y_i^s).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax.lax import optimization_barrier
from jax.ops import segment_sum
from jaxtyping import Array, Float, Int

from ecojax.likelihoods.domains import Values
from ecojax.likelihoods.webs.arrays import Balance, ByCell, ByGroup, Settings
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


class Watched(NamedTuple):
    """Links whose flows are taken one by one. The prey after the last group is outside the web."""

    prey: Int[Values, " watched"]
    predator: Int[Values, " watched"]


class WatchedArena(NamedTuple):
    """The arena of each watched link."""

    links: Watched
    flows: Float[Array, " watched"]
    stock: Float[Array, " watched"]  # the prey's balanced biomass
    crowding: Float[Array, " watched"]
    satiation: Float[Array, " watched"]
    switching: Float[Array, " watched"] | None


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


def watch_arena(state: Balance, settings: Settings, links: Watched) -> WatchedArena:
    def of(matrix: Float[Array, "#prey #groups"]) -> Float[Array, " watched"]:
        return jnp.broadcast_to(matrix, state.flows.shape)[links.prey, links.predator]

    return WatchedArena(
        links=links,
        flows=of(state.flows),
        stock=jnp.append(state.biomass, 1)[links.prey],
        crowding=1 / of(settings.vulnerability),
        satiation=1 / of(settings.handling_time),
        switching=None if settings.switching is None else of(settings.switching),
    )


def watched_feeding(
    arena: WatchedArena, time: ByGroup, biomass: ByGroup, predators: ByGroup, forcing: ByGroup
) -> Float[Array, "2 watched"]:
    """Each link's flow, and the mortality that it causes, both per year."""
    prey, predator = arena.links
    food, search = jnp.append(time * biomass, 1)[prey], (time * predators)[predator]
    flows = arena.flows * offered_by(food, arena.satiation, arena.switching)
    flows *= forcing[predator] * search / _saturation(arena.crowding, search)
    return jnp.stack([flows, flows / (arena.stock * jnp.append(biomass, 1)[prey])])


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
        offered = offered_by(prey, arena.satiation[:, 0], switching)
        search = search / _saturation(arena.crowding[0], predators)
        if fused:  # XLA then computes these in the launch of the stage before
            offered, search, from_outside = optimization_barrier((offered, search, from_outside))
        eaten = from_outside + search * product(arena.diets, offered, fused)
        return eaten, offered * product(arena.flows, search, fused)

    offered = offered_by(prey[:, None], arena.satiation, arena.switching)
    if fused:  # with a reciprocal, no tangent is divided, and so none is stored for every link
        shares = arena.flows * offered * (1 / _saturation(arena.crowding, predators))
        return from_outside + search * shares.sum(0), (shares * search).sum(1)
    # Summed by products: XLA would otherwise repeat the divisions for each sum.
    links = arena.flows * offered * search / _saturation(arena.crowding, predators)
    ones = jnp.ones_like(prey)
    return from_outside + ones @ links, links @ ones


def feeding_in_cells(
    arena: Arena | WatchedArena, prey: ByCell, predators: ByCell, forcing: ByCell
) -> tuple[ByCell, ByCell]:
    """`feeding` with cells on the last axis, where `vmap` would transpose every array.

    An `Arena` must be separable.
    """
    if isinstance(arena, Arena):
        offered = offered_by(prey, arena.satiation, arena.switching)
        search = forcing * predators / _saturation(arena.crowding.T, predators)
        eaten = search * (arena.outside[:, None] + arena.diets @ offered)
        return eaten, offered * (arena.flows @ search)
    (eaten_from, eater), groups = arena.links, len(prey)
    food = jnp.vstack([prey, jnp.ones_like(prey[0])])[eaten_from]
    switching = None if arena.switching is None else arena.switching[:, None]
    flows = arena.flows[:, None] * offered_by(food, arena.satiation[:, None], switching)
    flows *= (forcing * predators)[eater] / _saturation(arena.crowding[:, None], predators[eater])
    return segment_sum(flows, eater, groups), segment_sum(flows, eaten_from, groups + 1)[:-1]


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
    food = jnp.append(offered_by(prey, *behaviour) if shared else prey, 1)
    # This does not change within a month, so XLA takes it out of the loop.
    forced = take(forcing, links.predator) * arena.flows

    def flows() -> ByLink:
        offered, search = take(food, links.prey), take(predators, links.predator)
        offered = offered if shared else offered_by(offered, *behaviour)
        return forced * offered * search / (1 + arena.crowding * (search - 1))

    return summed(links, flows, len(prey))


def offered_by(prey: Array, satiation: Array, switching: Array | None) -> Array:
    """The prey's factor in a flow."""
    if switching is not None:
        prey = jnp.exp(switching * jnp.log(jnp.maximum(prey, 1e-30)))
    return prey / _saturation(satiation, prey)


def _saturation(reciprocal: Array, y: Array) -> Array:
    """(X - 1 + y) / X, from 1 / X."""
    return 1 - reciprocal + reciprocal * y
