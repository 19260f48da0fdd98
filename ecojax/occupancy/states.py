"""What the likelihoods of all occupancy models share: hidden states, seen on repeated visits."""

from abc import abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from itertools import accumulate
from typing import Self, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray, UInt32

from ecojax.core import Params
from ecojax.numerics import hmm
from ecojax.predictors import Predictor

MISSING = -1
Histories: TypeAlias = Int[Array, "seasons visits sites"]  # each visit's category, or MISSING
Chances: TypeAlias = dict[int, Array]  # of each outcome that is possible


class HiddenStates(eqx.Module):
    """How sites change state, and what a visit records in each state."""

    predictors: dict[str, Predictor]

    @property
    @abstractmethod
    def is_dynamic(self) -> bool: ...

    @abstractmethod
    def chain(self, params: Params) -> hmm.Chain: ...

    @abstractmethod
    def visit_chances(self, params: Params) -> list[Chances]:
        """For each state, P(category | state) by season, visit and site."""

    @abstractmethod
    def predict(self, request: Hashable, params: Params, y: Histories) -> Array:
        """The probabilities that a `Target` asks for."""

    def emission(self, params: Params, y: Histories) -> tuple[hmm.ByState, hmm.PerSite]:
        visits = [chance_of(chances, y) for chances in self.visit_chances(params)]
        return hmm.pool([hmm.run_product(hmm.runs(chance, 1)) for chance in visits])

    def log_likelihood(self, params: Params, y: Histories) -> hmm.PerSite:
        emission, logs = self.emission(params, y)
        return hmm.log_likelihood(self.chain(params), emission) + logs

    def smoothed_states(self, params: Params, y: Histories) -> hmm.ByState:
        """P(state | the site's whole history). A state that is certain has no derivative."""
        shares = list(hmm.smooth(self.chain(params), self.emission(params, y)[0]))
        others = [sum(shares[:state] + shares[state + 1 :]) for state in range(len(shares))]
        pairs = zip(shares, others, strict=True)
        return [jnp.where(rest == 0, 1, own / (own + rest)) for own, rest in pairs]

    def simulate(self, params: Params, y: Histories, key: PRNGKeyArray) -> Histories:
        """New records of the visits that `y` has."""
        seasons, visits, sites = y.shape
        draws, chain = random_words(key, seasons, 1 + visits, sites), self.chain(params)
        states = _draw(dict(enumerate(chain.initial)), draws[:1, 0])
        if self.is_dynamic:
            moves = [_draw(dict(enumerate(row)), draws[1:, 0]) for row in chain.transition]
            later = jax.lax.scan(lambda z, move: (_in_state(z, move),) * 2, states[0], moves)
            states = jnp.concatenate([states, later[1]])
        seen = [_draw(chances, draws[:, 1:]) for chances in self.visit_chances(params)]
        return jnp.where(y == MISSING, y, _in_state(states[:, None], seen))

    def select(self, function: Callable[[Array], Array]) -> Self:
        """The process at the sites that `function` picks from the last axis of an array."""
        chosen = {name: each.map_cells(function) for name, each in self.predictors.items()}
        return replace(self, predictors=chosen)


def chance_of(chances: Chances, y: Int[Array, "..."]) -> Float[Array, "..."]:
    """The chance of what each visit recorded: one if it is missing, and zero if impossible."""
    chance = (y == MISSING).astype(float)
    for category, value in chances.items():
        chance = jnp.where(y == category, value, chance)
    return chance


def random_words(key: PRNGKeyArray, seasons: int, count: int, sites: int) -> UInt32[Array, "..."]:
    """Random bits are the main cost of a simulation, so each 64 of them make two draws."""
    bits = jax.random.bits(key, (seasons, (count + 1) // 2, sites), jnp.uint64)
    return jnp.concatenate([bits, bits >> 32], axis=1)[:, :count].astype(jnp.uint32)


def _draw(chances: Chances, words: UInt32[Array, "..."]) -> Int[Array, "..."]:
    first, *others = chances
    drawn = jnp.full(words.shape, first, jnp.int8)
    for outcome, earlier in zip(others, accumulate(chances.values()), strict=False):
        drawn = jnp.where(words + 0.5 < earlier * 2.0**32, drawn, outcome)
    return drawn


def _in_state(states: Int[Array, "..."], options: Sequence[Array]) -> Array:
    chosen = options[0]
    for state, option in enumerate(options[1:], 1):
        chosen = jnp.where(states == state, option, chosen)
    return chosen
