"""Hidden Markov models with any number of states, for many sites at once.

States are Python sequences and sites are the last axis of each array, so that every operation is
a plain loop over sites. All work is on probabilities, so zeros need no special care. Values are
kept in range by powers of two, which are exact and have no derivative.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from math import log
from operator import add, mul
from typing import NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

PerSite: TypeAlias = Float[Array, " sites"]
ByState: TypeAlias = Sequence[Float[Array, "seasons sites"]]
Carried = TypeVar("Carried")
Stacked = TypeVar("Stacked")

RUN = 8  # how many visits' probabilities may be multiplied without rescaling
_ROOT_TWO_BITS = 0x3FF6A09E667F3BCD


class Chain(NamedTuple):
    """The hidden states. An axis marked # may have length one, if nothing varies along it.

    Attributes:
        initial: `initial[i]` is P(state i in the first season).
        transition: `transition[i][j]` is P(state j in season t + 1 | state i in season t).
    """

    initial: Sequence[Float[Array, " #sites"]]
    transition: Sequence[Sequence[Float[Array, "#steps #sites"]]]


class Season(NamedTuple):
    """What all of a site's observations say of one season, times the site's weight.

    `states[i]` is P(state i), and `before[i] * step[i][j] * later[j]` is P(state i, and j in the
    next season). The last season takes a step too, of which the observations say nothing.
    """

    number: Int[Array, ""]
    states: Sequence[PerSite]
    before: Sequence[PerSite]
    step: Sequence[Sequence[Float[Array, " #sites"]]]
    later: Sequence[PerSite]


def pool(chances: Sequence[Float[Array, "seasons visits sites"]]) -> tuple[ByState, PerSite]:
    """P(a season's observations | state) up to a factor, and each site's log of those factors.

    Args:
        chances: P(the observation of a visit, or of a run of them | state); 1 if it is missing.
    """
    chances, logs = list(chances), jnp.zeros(chances[0].shape[-1])
    while chances[0].shape[1] > 1:
        scale, power = _scale(_total(chances))
        chances = [run_product(runs(chance * scale, 1)) for chance in chances]
        logs += log(2) * power.sum((0, 1))
    return [chance[:, 0] for chance in chances], logs


def runs(visits: Array, blank: float) -> Array:
    """More than RUN visits as (seasons, runs, RUN, sites), padded by `blank`."""
    seasons, count, sites = visits.shape
    if count <= RUN:
        return visits
    padded = jnp.pad(visits, [(0, 0), (0, -count % RUN), (0, 0)], constant_values=blank)
    return padded.reshape(seasons, -1, RUN, sites)


def run_product(chances: Array) -> Float[Array, "seasons runs sites"]:
    """The product within each of the `runs`."""
    product = reduce(mul, jnp.unstack(chances, axis=-2))
    return product.reshape(len(chances), -1, chances.shape[-1])


@jax.custom_jvp
def log_likelihood(chain: Chain, emission: ByState) -> PerSite:
    """log P(a site's observations), where `emission[i]` is P(a season's observations | state i)."""
    return _forward(chain, emission).log_likelihood()


def filter_states(chain: Chain, emission: ByState) -> ByState:
    """P(state | a site's observations up to and in that season)."""
    ahead = _forward(chain, emission).ahead
    scale = _scale(_total(ahead))[0]
    joint = [before * scale * seen for before, seen in zip(ahead, emission, strict=True)]
    return [own / _total(joint) for own in joint]


def predict_states(chain: Chain, emission: ByState) -> ByState:
    """P(state | a site's observations before that season)."""
    ahead = _forward(chain, emission).ahead
    return [own / _total(ahead) for own in ahead]


def smooth(chain: Chain, emission: ByState) -> ByState:
    """P(state | all of a site's observations)."""
    slopes = _backward(chain, emission, _forward(chain, emission))[1]
    return [slope * seen for slope, seen in zip(slopes, emission, strict=True)]


def scan_seasons(
    chain: Chain,
    emission: ByState,
    weights: PerSite,
    function: Callable[[Carried, Season], tuple[Carried, Stacked]],
    last: Carried,
) -> tuple[PerSite, list[PerSite], Carried, Stacked]:
    """A scan of `function` from the last season back, which spares storing the backward pass.

    Before the scan's two results come `log_likelihood`, and the first season's `states`.
    """
    filtered = _forward(chain, emission)

    def retreat(both: tuple[list[Array], Carried], now: tuple) -> tuple[tuple, Stacked]:
        (later, carried), (season, ahead, seen) = both, now
        scale, step = _scale(_total(ahead))[0], _step(chain, season)
        factors = [scale * chance for chance in seen]
        earlier = list(map(mul, factors, (_total(map(mul, row, later)) for row in step)))
        before, states = list(map(mul, ahead, factors)), list(map(mul, ahead, earlier))
        carried, stacked = function(carried, Season(season, states, before, step, later))
        return (earlier, carried), stacked

    start = [weights / filtered.scaled for _ in emission], last
    inputs = jnp.arange(len(emission[0])), filtered.ahead, emission
    (earliest, carried), stacked = jax.lax.scan(retreat, start, inputs, reverse=True)
    return filtered.log_likelihood(), list(map(mul, chain.initial, earliest)), carried, stacked


def project(chain: Chain, seasons: int) -> Sequence[Float[Array, "seasons #sites"]]:
    """P(state), given no observations."""
    sites = max(part.shape[-1] for part in jax.tree.leaves(chain))
    first = [jnp.broadcast_to(chance, sites) for chance in chain.initial]

    def advance(states: list[Array], season: Array) -> tuple[list[Array], list[Array]]:
        return _move(states, _step(chain, season)), states

    return jax.lax.scan(advance, first, jnp.arange(seasons))[1]


class _Filtered(NamedTuple):
    """`ahead[i]` is proportional to P(state i in a season, and all earlier observations)."""

    ahead: ByState
    scaled: PerSite
    powers: Int[Array, " sites"]

    def log_likelihood(self) -> PerSite:
        return jnp.log(self.scaled) + log(2) * self.powers.astype(float)


def _forward(chain: Chain, emission: ByState) -> _Filtered:
    """For uniformity the last season takes a step too. That leaves the total as it is."""
    seasons, sites = emission[0].shape

    def advance(
        carried: tuple[list[Array], Array], now: tuple[Array, ByState]
    ) -> tuple[tuple, list]:
        (ahead, powers), (season, seen) = carried, now
        scale, power = _scale(_total(ahead))
        joint = [before * scale * chance for before, chance in zip(ahead, seen, strict=True)]
        return (_move(joint, _step(chain, season)), powers + power), ahead

    first = [jnp.broadcast_to(chance, sites) for chance in chain.initial], jnp.zeros(sites, int)
    (last, powers), ahead = jax.lax.scan(advance, first, (jnp.arange(seasons), emission))
    return _Filtered(ahead, _total(last), powers)


def _backward(chain: Chain, emission: ByState, filtered: _Filtered) -> tuple[Chain, ByState]:
    """The derivatives of each site's log-likelihood in every probability."""
    seasons, sites = emission[0].shape
    states = range(len(emission))

    def retreat(carried: Chain, now: tuple[Array, ByState, ByState]) -> tuple[Chain, ByState]:
        (later, sums), (season, ahead, seen) = carried, now
        scale, step = _scale(_total(ahead))[0], _step(chain, season)
        rest = [scale * _total(step[i][j] * later[j] for j in states) for i in states]
        joint = [ahead[i] * scale * seen[i] for i in states]
        sums = [[add_at(sums[i][j], season, joint[i] * later[j]) for j in states] for i in states]
        return Chain([seen[i] * rest[i] for i in states], sums), [
            ahead[i] * rest[i] for i in states
        ]

    zeros = [[jnp.zeros((len(part), sites)) for part in row] for row in chain.transition]
    last = Chain([1 / filtered.scaled for _ in states], zeros)
    inputs = jnp.arange(seasons), filtered.ahead, emission
    return jax.lax.scan(retreat, last, inputs, reverse=True)


@log_likelihood.defjvp
def _derivative(
    inputs: tuple[Chain, ByState], changes: tuple[Chain, ByState]
) -> tuple[Array, Array]:
    """The backward pass is what autodiff would derive, but it stores and recomputes less."""
    filtered = _forward(*inputs)
    slopes = jax.tree.leaves(_backward(*inputs, filtered))
    terms = (slope * change for slope, change in zip(slopes, jax.tree.leaves(changes), strict=True))
    return filtered.log_likelihood(), _total(jnp.atleast_2d(term).sum(0) for term in terms)


def _step(chain: Chain, season: Array) -> list[list[Array]]:
    return [[row_at(part, season) for part in row] for row in chain.transition]


def row_at(rows: Array, index: Array, axis: int = 0) -> Array:
    """The row at `index`, or the last one."""
    return jax.lax.dynamic_index_in_dim(rows, index, axis, False, allow_negative_indices=False)


def add_at(rows: Array, index: Array, row: Array) -> Array:
    """`rows`, with `row` added to the one that `row_at` reads."""
    if len(rows) == 1:
        return rows + row
    return jax.lax.dynamic_update_index_in_dim(rows, row_at(rows, index) + row, index, 0)


def _move(states: Sequence[Array], step: Sequence[Sequence[Array]]) -> list[Array]:
    return [_total(map(mul, states, column)) for column in zip(*step, strict=True)]


def _total(parts: Iterable[Array]) -> Array:
    return reduce(add, parts)


def _scale(size: Array) -> tuple[Array, Array]:
    """2^-n and n, where 2^n is the power of two nearest to `size`, read from the bits.

    XLA may compute `size` twice and round it differently, so the steps must not fall on the sizes
    that probabilities add up to, such as 1. A fraction above that of root two raises n by one.
    """
    bits = jax.lax.bitcast_convert_type(jax.lax.stop_gradient(size), jnp.int64)
    inverted = (_ROOT_TWO_BITS + (1023 << 52) - bits) & (2047 << 52)
    return jax.lax.bitcast_convert_type(inverted, jnp.float64), 1023 - (inverted >> 52)
