"""Marked animals as a hidden Markov model, given the occasion on which each was first caught.

After the living states comes one more, for an animal that is dead or not yet marked. It enters the
living states on the occasion of its first capture, so animals of every cohort share one pass.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from ecojax.likelihoods.sites import visits
from ecojax.likelihoods.sites.visits import Chances
from ecojax.numerics import hmm

# 0 if not caught, the record from 1 up if caught, or MISSING.
Histories: TypeAlias = Int[Array, "occasions animals"]
ByStep: TypeAlias = Float[Array, "#steps #animals"]
ByOccasion: TypeAlias = Float[Array, "#occasions #animals"]


class Rates(NamedTuple):
    """Each has an entry for every living state. What a mapping leaves out cannot happen.

    Attributes:
        survival: P(alive on the next occasion | state).
        transition: P(next state | state, and survival).
        capture: P(caught | state).
        assignment: P(record | state, and capture).
        initial: P(state | first caught on that occasion). None takes it from the first record.
    """

    survival: Sequence[ByStep]
    transition: Sequence[Chances]
    capture: Sequence[ByOccasion]
    assignment: Sequence[Chances]
    initial: Chances | None = None


def first_captures(y: Histories) -> Int[Array, " animals"]:
    return (y > 0).argmax(0)


def log_likelihood(rates: Rates, y: Histories) -> Float[Array, " animals"]:
    return hmm.log_likelihood(_chain(rates, y), _emission(rates, y))


def smooth(rates: Rates, y: Histories) -> hmm.ByState:
    """P(state | the whole history). The last state is dead, or not yet marked."""
    return hmm.smooth(_chain(rates, y), _emission(rates, y))


def forecast(rates: Rates, y: Histories) -> dict[int, Float[Array, "steps animals"]]:
    """P(each record of a capture | the history before it), on every occasion but the first."""
    chain = _chain(rates, y)
    before = [share[:-1] for share in hmm.filter_states(chain, _emission(rates, y))]
    found: dict[int, Array] = {}
    for state, chances in enumerate(_records(rates, y)):
        ahead = sum(share * row[state] for share, row in zip(before, chain.transition, strict=True))
        for record in sorted(chances.keys() - {0}):
            found[record] = found.get(record, 0) + ahead * chances[record][1:]
    return found


def simulate(key: PRNGKeyArray, rates: Rates, y: Histories) -> Histories:
    """New histories, with the first captures and the gaps of `y`."""
    chances = [{k: chance[:, None] for k, chance in own.items()} for own in _records(rates, y)]
    return visits.simulate(key, _chain(rates, y), chances, y[:, None], dynamic=True)[:, 0]


def _chain(rates: Rates, y: Histories) -> hmm.Chain:
    states, never = range(len(rates.survival)), jnp.zeros((1, 1))
    enters = jnp.arange(len(y))[:, None] == first_captures(y)
    if rates.initial is None:
        entries = [(enters & (y == 1 + state)).astype(float) for state in states]
    else:
        entries = [enters * rates.initial.get(state, never) for state in states]
    entries.append((~enters).astype(float))
    rows = [
        [*(stays * moves[to] if to in moves else never for to in states), 1 - stays]
        for stays, moves in zip(rates.survival, rates.transition, strict=True)
    ]
    return hmm.Chain([entry[0] for entry in entries], [*rows, [entry[1:] for entry in entries]])


def _records(rates: Rates, y: Histories) -> list[Chances]:
    """P(record | state), where the first capture is certain."""
    first = jnp.arange(len(y))[:, None] == first_captures(y)
    caught = [jnp.where(first, 1, chance) for chance in rates.capture]
    living = [
        {0: 1 - chance} | {record: chance * share for record, share in shares.items()}
        for chance, shares in zip(caught, rates.assignment, strict=True)
    ]
    return [*living, {0: jnp.ones((1, 1))}]


def _emission(rates: Rates, y: Histories) -> hmm.ByState:
    return [visits.chance_of(chances, y) for chances in _records(rates, y)]
