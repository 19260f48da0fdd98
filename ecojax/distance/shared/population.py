"""Scatters animals over the covered region, and records those that a model's observers see."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from math import ceil, sqrt
from typing import Any, Literal, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from ecojax.core import EcojaxError, Scalar
from ecojax.distance.shared.survey import Survey, locate
from ecojax.likelihoods.domains import Values
from ecojax.likelihoods.sightings.points import BATCH, MOST_POINTS, poisson_points, uniforms

Records: TypeAlias = dict[str, Any]  # arrays whose last axis is the sightings
Amounts: TypeAlias = Float[Values, " kinds"]
# From each animal's position in the population, a key, and how many of the animals are real.
Observe: TypeAlias = Callable[[Array, PRNGKeyArray, Array], tuple[Bool[Array, " animals"], Records]]

_MOST_GROWTH = 1000


class Population(eqx.Module):
    """The kinds of animal that a simulation draws, each standing for a row of the table.

    `source` says what `amount` is. For "sightings" it is how many of each kind are expected to be
    seen, as a rule 1. For a planned survey it is a "density", or an exact number of "animals".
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


def tilted(
    population: Population, survey: Survey, goals: Mapping[str, float], present: Mapping[str, Array]
) -> Population:
    """The population that grows or falls at a further steady rate, to meet a change or a trend.

    `present` has the change and the trend that it has now. Its first time stays as it is.
    """
    assert survey.periods is not None
    if len(goals) > 1:
        raise EcojaxError("truth: a survey's change sets its trend too. Give only one of them.")
    ((name, goal),) = goals.items()
    if population.source == "animals" or not np.isfinite(present["trend"]):
        raise EcojaxError(
            f"truth: '{name}' needs a density above zero at every time, which it scales. Plan "
            "the survey with a column 'Density', or build it from sightings at every time."
        )
    times = np.asarray(survey.periods.times)
    elapsed = times - times[0]
    rate = np.log(goal / present[name]) / elapsed[-1] if name == "change" else goal - present[name]
    if rate * elapsed[-1] > np.log(_MOST_GROWTH):
        raise EcojaxError(
            f"truth: {name} = {goal:g} would raise the density over {_MOST_GROWTH:,} times. Check "
            "it: a change is a ratio, and a trend is the slope of the log for one unit of time."
        )
    factors = np.exp(rate * elapsed)
    when = np.asarray(survey.total_of)[np.asarray(survey.stratum)[np.asarray(population.transect)]]
    room = room_for(population.capacity * factors[-1]) if rate > 0 else population.capacity
    return replace(population, amount=np.asarray(population.amount) * factors[when], capacity=room)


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
