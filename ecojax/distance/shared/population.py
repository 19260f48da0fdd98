"""Scatters animals over the covered region, and records those that a model's observers see."""

from collections.abc import Callable
from math import ceil, sqrt
from typing import Any, Literal, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from ecojax.core import Scalar
from ecojax.distance.shared.survey import locate
from ecojax.likelihoods.domains import Values
from ecojax.likelihoods.sightings.points import BATCH, MOST_POINTS, poisson_points, uniforms

Records: TypeAlias = dict[str, Any]  # arrays whose last axis is the sightings
Amounts: TypeAlias = Float[Values, " kinds"]
# From each animal's position in the population, a key, and how many of the animals are real.
Observe: TypeAlias = Callable[[Array, PRNGKeyArray, Array], tuple[Bool[Array, " animals"], Records]]


class Population(eqx.Module):
    """The kinds of animal that a simulation draws, each standing for a row of the table.

    `source` says what `amount` is. For "sightings" it is 1, and each kind is as common as its one
    sighting implies. For a planned survey it is a "density", or an exact number of "animals".
    """

    row: Int[Values, " kinds"]
    transect: Int[Values, " kinds"]
    size: Float[Values, " kinds"]
    amount: Amounts
    source: Literal["sightings", "density", "animals"] = eqx.field(static=True)
    capacity: int = eqx.field(static=True)  # the room for sightings


def room_for(expected: float) -> int:
    """A count that a Poisson variable of this mean exceeds less than once in 10^9 draws."""
    needed = ceil(expected + 6 * sqrt(expected) + 8)
    step = 2 ** max(4, needed.bit_length() - 5)  # so that like studies share one compilation
    return -(-needed // step) * step


def scatter(
    population: Population, animals: Amounts, observe: Observe, key: PRNGKeyArray
) -> Records:
    """The records of the animals seen, with the `kind` of each and a `weight` of 0 for padding.

    If the sightings outnumber the capacity, every weight is NaN, so that any fit visibly fails.
    """
    ends, capacity = jnp.cumsum(animals), population.capacity
    total = jnp.where(ends[-1] < MOST_POINTS, ends[-1], jnp.nan)

    def batch(number: Array, after: Scalar) -> tuple[Scalar, Array, Records]:
        placing, detecting = jax.random.split(jax.random.fold_in(key, number))
        if population.source == "animals":
            positions = after + 1 + jnp.arange(BATCH, dtype=float)
        else:
            positions = poisson_points(uniforms(placing, 1)[0], after)
        kind, real = locate(ends, positions), positions < total
        seen, records = observe(kind, detecting, real.sum())
        return positions[-1], seen & real, records | {"kind": kind}

    def advance(state: tuple) -> tuple:
        number, after, filled, stored = state
        after, seen, records = batch(number, after)
        counts = jnp.cumsum(seen)
        places = jnp.where(seen, filled + counts - 1, capacity)
        animal = jnp.full(capacity, -1).at[places].set(jnp.arange(BATCH), mode="drop")
        stored = jax.tree.map(
            lambda old, new: jnp.where(animal >= 0, new[..., animal], old), stored, records
        )
        return number + 1, after, filled + counts[-1], stored

    zero, origin = jnp.zeros((), int), jnp.asarray(-0.5 if population.source == "animals" else 0.0)
    blank = jax.tree.map(
        lambda leaf: jnp.zeros((*leaf.shape[:-1], capacity), leaf.dtype),
        jax.eval_shape(batch, zero, origin)[2],
    )
    _, after, filled, stored = jax.lax.while_loop(
        lambda state: (state[1] < total) & (state[2] <= capacity),
        advance,
        (zero, origin, zero, blank),
    )
    complete = (after >= total) & (filled <= capacity)
    return stored | {"weight": jnp.where(complete, jnp.arange(capacity) < filled, jnp.nan)}
