"""Sites whose colonization and extinction depend on the share of their neighbours that is occupied.

The joint states are too many to sum. So the filter keeps each site's chance of being occupied and
each pair of neighbours' odds ratio, and takes a site's neighbours as independent given its own
state. That is the pair approximation, and it is exact for a pair alone.
"""

from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from ecojax.likelihoods.sites.two_states import Outcomes
from ecojax.likelihoods.sites.visits import MISSING, Histories, random_words
from ecojax.numerics import hmm

ByEnd: TypeAlias = Float[Array, "2 pairs"]  # reversed, it is of the other end
ByPair: TypeAlias = Float[Array, " pairs"]

# Where the neighbours are certain the rule's nodes would meet. These keep them apart, and change
# only its fourth moment, by a part in a hundred million.
_LEAST_VARIANCE, _LEAST_GAP = 1e-30, 1e-8
_SUREST = 30.0  # log odds, so that a pair's odds ratio stays finite
_STORED = 2**15  # pairs times seasons, beyond which derivatives recompute each season
_KEPT = 0.05
_TILT = 0.01


class Graph(NamedTuple):
    """Each pair of neighbours, once.

    Attributes:
        weights: The other end's part in this end's share. A site's sum to one, or to zero.
    """

    ends: Int[Array, "2 pairs"]
    weights: ByEnd

    def at_ends(self, values: Float[Array, "... sites"]) -> Float[Array, "... 2 pairs"]:
        return jnp.asarray(values).at[..., self.ends].get(mode="promise_in_bounds")

    def by_site(self, values: Float[Array, "... 2 pairs"], sites: int) -> Float[Array, "... sites"]:
        zeros = jnp.zeros((*values.shape[:-2], sites))
        return zeros.at[..., self.ends].add(values, mode="promise_in_bounds")

    def share(self, occupied: Float[Array, "... sites"]) -> Float[Array, "... sites"]:
        return self.by_site(self.weights * self.at_ends(occupied)[..., ::-1, :], occupied.shape[-1])


class Lines(NamedTuple):
    """For an empty site and an occupied one, the log odds of being occupied in the next season."""

    intercept: Float[Array, "*steps 2 #sites"]
    slope: Float[Array, "*steps 2 #sites"]  # in the share

    def of_step(self, step: Int[Array, ""], sites: int) -> "Lines":
        return Lines(*(jnp.broadcast_to(hmm.row_at(rows, step), (2, sites)) for rows in self))


class Filtered(NamedTuple):
    """What the data up to each season say.

    Attributes:
        log_likelihood: Each site's own terms, and half of each of its pairs'.
        chain: Each site's own, whose steps are averaged over its neighbours' possible states.
    """

    log_likelihood: hmm.PerSite
    chain: hmm.Chain


def filter_states(
    graph: Graph, occupancy: Outcomes, lines: Lines, emission: hmm.ByState
) -> Filtered:
    """For uniformity the last season takes a step too, which is dropped."""
    seasons, sites = emission[0].shape
    pairs = graph.ends.shape[1]

    def advance(carried: tuple[Outcomes, ByPair], now: tuple) -> tuple[tuple, tuple]:
        (ahead, ratio), (season, seen) = carried, now
        states, terms = _observe(graph, ahead, ratio, seen)
        step, ratio = _step(graph, states[1], ratio, lines.of_step(season, sites))
        return ([states[0] * to[0] + states[1] * to[1] for to in step], ratio), (terms, step)

    body = jax.checkpoint(advance) if seasons * pairs > _STORED else advance
    first = [jnp.broadcast_to(chance, sites) for chance in occupancy], jnp.ones(pairs)
    terms, steps = jax.lax.scan(body, first, (jnp.arange(seasons), emission))[1]
    transition = [[to[:-1, state] for to in steps] for state in (0, 1)]
    return Filtered(terms.sum(0), hmm.Chain(occupancy, transition))


def smooth(
    graph: Graph, occupancy: Outcomes, lines: Lines, emission: hmm.ByState
) -> Float[Array, "seasons sites"]:
    """P(occupied | all sites' records): the log-likelihood's slope in the log of the emission.

    The slope of an approximation can overshoot zero. So each state keeps a part of the chance that
    the site's own chain gives it.
    """

    def total(emission: hmm.ByState) -> tuple[Array, hmm.Chain]:
        terms, chain = filter_states(graph, occupancy, lines, emission)
        return terms.sum(), chain

    slopes, chain = jax.grad(total, has_aux=True)(emission)
    empty, occupied = (
        jnp.maximum(slope * seen, _KEPT * own)
        for slope, seen, own in zip(slopes, emission, hmm.smooth(chain, emission), strict=True)
    )
    return jnp.where(empty == 0, 1, occupied / (empty + occupied))


def count_variance(
    graph: Graph, occupancy: Outcomes, lines: Lines, emission: hmm.ByState
) -> Float[Array, " seasons"]:
    """Of the number of occupied sites, given all records. Neighbours' states are correlated.

    It is the log-likelihood's curvature in a tilt of one season's emission. Differences are ample
    for a variance, and compile far sooner.
    """

    def total(tilt: Float[Array, " seasons"]) -> Array:
        tilted = [emission[0], emission[1] * jnp.exp(tilt)[:, None]]
        return filter_states(graph, occupancy, lines, tilted).log_likelihood.sum()

    tilts = _TILT * jnp.eye(len(emission[0]))
    totals = jax.lax.map(total, jnp.concatenate([0 * tilts[:1], tilts, -tilts]))
    return jnp.maximum((totals[1:] - totals[0]).reshape(2, -1).sum(0), 0) / _TILT**2


def simulate(
    key: PRNGKeyArray, y: Histories, graph: Graph, occupancy: Array, lines: Lines, detection: Array
) -> Histories:
    """New detections at the visits that `y` has. Nothing is approximated: states drive states."""
    seasons, visits, sites = y.shape
    draws = (random_words(key, seasons, 1 + visits, sites) + 0.5) / 2.0**32

    def advance(occupied: Bool[Array, " sites"], now: tuple) -> tuple[Array, Array]:
        line, draw = lines.of_step(now[0], sites), now[1]
        gain, stay = line.intercept + line.slope * graph.share(occupied.astype(float))
        changes = draw < jax.lax.logistic(jnp.where(occupied, -stay, gain))
        return occupied ^ changes, occupied ^ changes

    first = draws[0, 0] < occupancy
    later = jax.lax.scan(advance, first, (jnp.arange(seasons - 1), draws[1:, 0]))[1]
    occupied = jnp.concatenate([first[None], later])
    return jnp.where(y == MISSING, y, occupied[:, None] & (draws[:, 1:] < detection))


def _observe(
    graph: Graph, ahead: Outcomes, ratio: ByPair, seen: Outcomes
) -> tuple[Outcomes, hmm.PerSite]:
    """The states given a season's records, and their log chance. Odds ratios do not change."""
    empty, occupied = ahead[0] * seen[0], ahead[1] * seen[1]
    alone, sites = empty + occupied, len(empty)
    before, shift = graph.at_ends(ahead[1]), graph.at_ends(occupied / alone - ahead[1])
    pull = _dependence(before, ratio) * shift[::-1]
    together = jnp.broadcast_to(jnp.log1p(pull[0] * shift[0]) / 2, pull.shape)
    tilt, paired = graph.by_site(
        jnp.stack([jnp.log1p(pull / (1 - pull * before)), together]), sites
    )
    occupied = occupied * jnp.exp(tilt)
    return [own / (empty + occupied) for own in (empty, occupied)], jnp.log(alone) + paired


def _step(
    graph: Graph, occupied: hmm.PerSite, ratio: ByPair, lines: Lines
) -> tuple[list[Float[Array, "2 sites"]], ByPair]:
    """From each state, the chances of being empty and occupied next; and the next odds ratios."""
    own = graph.at_ends(occupied)
    other, states = own[::-1], jnp.arange(2.0)[:, None, None]
    # P(the other end is occupied | this end's state)
    given = other + _dependence(own, ratio) * other * (1 - other) * (states - own)
    shares, weights = _rule(graph, given, len(occupied))
    logits = lines.intercept + lines.slope * shares
    step = [sum(weights * jax.lax.logistic(sign * logits), jnp.zeros(())) for sign in (-1, 1)]

    typical, slope = graph.at_ends(jnp.stack([logits[1], lines.slope]))
    beside = typical + slope * graph.weights * (states[:, None] - given)
    odds = jnp.exp(jnp.clip(beside, -_SUREST, _SUREST))
    # From here the axes are the second end's state, and then the first's.
    first, second = odds[:, :, 0], odds[:, :, 1].swapaxes(0, 1)
    now = jnp.stack([1 - given[:, 0], given[:, 0]]) * jnp.stack([1 - own[0], own[0]])
    neither = now / ((1 + first) * (1 + second))
    none, left, right, both = (
        sum((neither * factor).reshape(4, -1), jnp.zeros(()))
        for factor in (1, first, second, first * second)
    )
    return step, none / left * (both / right)


def _dependence(chances: ByEnd, ratio: ByPair) -> ByPair:
    """A pair's covariance over both variances, from its margins and odds ratio (Plackett 1965)."""
    p, q = chances
    alike, unlike = p * q + (1 - p) * (1 - q), p * (1 - q) + q * (1 - p)
    spreads = p * (1 - p) * q * (1 - q)
    square = (p + q - 1) ** 2 + (ratio * (p - q)) ** 2 + 2 * ratio * (alike * unlike + 4 * spreads)
    return 2 * (ratio - 1) / (alike + ratio * unlike + jnp.sqrt(square))


def _rule(
    graph: Graph, occupied: Float[Array, "... 2 pairs"], sites: int
) -> tuple[Float[Array, "3 ... sites"], Float[Array, "3 ... sites"]]:
    """Three shares and their chances, with the share's first four moments. The second is its mean.

    A logistic curve is not straight, so its value at the mean share alone would be biased.
    """
    spread = occupied * (1 - occupied)
    cumulants = occupied, spread, spread * (1 - 2 * occupied), spread * (1 - 6 * spread)
    weighted = [graph.weights**order * part for order, part in enumerate(cumulants, 1)]
    mean, variance, third, fourth = graph.by_site(jnp.stack(weighted), sites)
    skew, tails = (one / (variance + _LEAST_VARIANCE) for one in (third, fourth))
    half = jnp.sqrt(tails + 3 * variance - 0.75 * skew**2 + _LEAST_GAP)
    above, below = half + skew / 2, half - skew / 2
    upper, lower = (variance / (2 * half * side) for side in (above, below))
    return jnp.stack([mean - below, mean, mean + above]), jnp.stack(
        [lower, 1 - lower - upper, upper]
    )
