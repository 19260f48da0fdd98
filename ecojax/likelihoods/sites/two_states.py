"""Sites that are empty (state 0) or occupied (state 1), where nothing absent is ever detected."""

from collections.abc import Sequence
from typing import TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from ecojax.likelihoods.sites.visits import MISSING, Histories, Unpadded, random_words
from ecojax.numerics import hmm

Runs: TypeAlias = Int[Array, "seasons ... sites"]  # histories as `hmm.runs` arranges them
ByRun: TypeAlias = Float[Array, "seasons runs sites"]
# The chances that a thing does not happen and that it does. A link gives both tails exactly.
Outcomes: TypeAlias = Sequence[Array]


def chain(occupancy: Outcomes, *changes: Outcomes) -> hmm.Chain:
    """`changes` are colonization and extinction. A single season has neither."""
    if not changes:
        never, always = jnp.zeros((1, 1)), jnp.ones((1, 1))
        return hmm.Chain(occupancy, [[always, never], [never, always]])
    colonization, extinction = changes
    return hmm.Chain(occupancy, [colonization, extinction[::-1]])


def if_occupied(chances: Array, runs: Runs) -> ByRun:
    """P(a run of visits | occupied), from the chance of what each recorded."""
    return hmm.run_product(jnp.where(runs == MISSING, 1, chances))


def emission(occupied: ByRun, runs: Runs) -> tuple[hmm.ByState, hmm.PerSite]:
    """What `hmm.pool` returns, from `if_occupied`."""
    return hmm.pool([hmm.run_product(runs != 1).astype(float), occupied])


def simulate(
    key: PRNGKeyArray,
    y: Histories,
    occupancy: Array,
    detection: Array,
    *changes: Array,
    unpadded: Unpadded = None,
) -> Histories:
    """New detections at the visits that `y` has. `changes` are as for `chain`."""
    seasons, visits, sites = y.shape
    draws = random_words(key, seasons, 1 + visits, sites, unpadded)

    def happens(chance: Array, words: Array) -> Bool[Array, "..."]:
        return words + 0.5 < chance * 2.0**32

    occupied = happens(occupancy, draws[:1, 0])
    if changes:
        colonization, extinction = changes
        steps = ~happens(extinction, draws[1:, 0]), happens(colonization, draws[1:, 0])
        later = jax.lax.scan(lambda z, step: (jnp.where(z, *step),) * 2, occupied[0], steps)
        occupied = jnp.concatenate([occupied, later[1]])
    return jnp.where(y == MISSING, y, occupied[:, None] & happens(detection, draws[:, 1:]))
