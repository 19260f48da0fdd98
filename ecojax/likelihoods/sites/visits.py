"""Sites with hidden states, where each visit records a category."""

from collections.abc import Sequence
from itertools import accumulate
from typing import TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray, UInt32

from ecojax.numerics import hmm

MISSING = -1
Histories: TypeAlias = Int[Array, "seasons visits sites"]  # each visit's category, or MISSING
Chances: TypeAlias = dict[int, Array]  # of each outcome that is possible
Unpadded: TypeAlias = Int[Array, "2"] | None  # the visits and sites that are not padding


def chance_of(chances: Chances, y: Int[Array, "..."]) -> Float[Array, "..."]:
    """The chance of what each visit recorded: one if it is missing, and zero if impossible."""
    chance = (y == MISSING).astype(float)
    for category, value in chances.items():
        chance = jnp.where(y == category, value, chance)
    return chance


def emission(chances: Sequence[Chances], y: Histories) -> tuple[hmm.ByState, hmm.PerSite]:
    """What `hmm.pool` returns, from each state's P(category | state) on each visit."""
    visits = [chance_of(own, y) for own in chances]
    return hmm.pool([hmm.run_product(hmm.runs(chance, 1)) for chance in visits])


def log_likelihood(chain: hmm.Chain, emission: hmm.ByState, logs: hmm.PerSite) -> hmm.PerSite:
    return hmm.log_likelihood(chain, emission) + logs


def simulate(
    key: PRNGKeyArray,
    chain: hmm.Chain,
    chances: Sequence[Chances],
    y: Histories,
    dynamic: bool,
    unpadded: Unpadded = None,
) -> Histories:
    """New records of the visits that `y` has."""
    seasons, visits, sites = y.shape
    draws = random_words(key, seasons, 1 + visits, sites, unpadded)
    states = draw_states(chain, draws[:, 0], dynamic)
    seen = [_draw(own, draws[:, 1:]) for own in chances]
    return jnp.where(y == MISSING, y, _in_state(states[:, None], seen))


def draw_states(
    chain: hmm.Chain, words: UInt32[Array, "seasons sites"], dynamic: bool
) -> Int[Array, "#seasons sites"]:
    states = _draw(dict(enumerate(chain.initial)), words[:1])
    if not dynamic:
        return states
    moves = [_draw(dict(enumerate(row)), words[1:]) for row in chain.transition]
    later = jax.lax.scan(lambda z, move: (_in_state(z, move),) * 2, states[0], moves)
    return jnp.concatenate([states, later[1]])


def random_words(
    key: PRNGKeyArray, seasons: int, count: int, sites: int, unpadded: Unpadded = None
) -> UInt32[Array, "seasons count sites"]:
    """Random bits are the main cost of a simulation, so each 64 of them make two draws."""
    bits = jax.random.bits(key, (seasons, (count + 1) // 2, sites), jnp.uint64)
    if unpadded is None:
        return jnp.concatenate([bits, bits >> 32], axis=1)[:, :count].astype(jnp.uint32)
    # Bits depend only on their flat place, so a cell can take those of its place without padding.
    season, word, site = jnp.ogrid[:seasons, :count, :sites]
    half = unpadded[0] // 2 + 1
    own = bits.ravel().take((season * half + word % half) * unpadded[1] + site, mode="clip")
    return jnp.where(word < half, own, own >> 32).astype(jnp.uint32)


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
