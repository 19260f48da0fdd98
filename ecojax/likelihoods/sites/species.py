"""Several species at each site, whose presence depends on one another in pairs.

A combination of species has a weight: the product of each one's chance of being as it is, were it
alone, and of the odds ratio of each pair that is present (Rota et al. 2016).
"""

from collections.abc import Sequence
from functools import reduce
from itertools import compress
from operator import add, mul
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from ecojax.numerics.logarithm import logarithm
from ecojax.numerics.logistic import logistic

MOST_SPECIES = 8  # each one more doubles the time and the memory

BySpecies: TypeAlias = Float[Array, "species #sites"]
ByVisit: TypeAlias = Float[Array, "visits species #sites"]
Rows: TypeAlias = Float[Array, "rows #sites"] | Sequence[Float[Array, " #sites"]]
Weights: TypeAlias = tuple[Rows, Rows]  # of each species' absence, and of its presence
LogOdds: TypeAlias = Rows  # of each pair, in the order of `np.triu_indices`

_FEW = 4  # species, up to which a written-out sum is the faster
_RUN = 1000  # factors of up to two, whose product a float holds


def combinations(species: int) -> Bool[np.ndarray, "combinations species"]:
    """Which are present, counting in binary with the first species as the highest digit."""
    return np.indices((2,) * species).reshape(species, -1).T > 0


def log_if_present(
    logits: Float[Array, "#visits *cells"], y: Float[Array, "visits *cells"]
) -> Array:
    """log P(the records | present), for any number of visits, with one logarithm for them all."""
    if len(logits) > 1:
        return _over_visits(logits, y)
    x, hits, visits = logits[0], (y == 1).sum(0, float), (y >= 0).sum(0, float)
    return hits * x - visits * (jnp.where(x > 0, x, 0) + jnp.log(1 + _tail(x)))


@jax.custom_jvp
def _over_visits(logits: Array, y: Array) -> Array:
    towards = jnp.where(jnp.isnan(y), jnp.inf, jnp.where(y == 1, logits, -logits))
    factors = 1 + jnp.exp(-jnp.abs(towards))
    runs = (logarithm(factors[first : first + _RUN].prod(0)) for first in range(0, len(y), _RUN))
    return jnp.minimum(towards, 0).sum(0) - sum(runs)


@_over_visits.defjvp
def _slope(given: tuple[Array, Array], steps: tuple[Array, Array]) -> tuple[Array, Array]:
    logits, y = given
    sign = jnp.where(jnp.isnan(y), 0, 2 * y - 1)
    return _over_visits(logits, y), (sign * logistic(-sign * logits) * steps[0]).sum(0)


def evidence(seen: Bool[Array, "*cells"], missed: Float[Array, "*cells"]) -> tuple[Array, Array]:
    """What the records say of a species, from the chance that all its visits would miss it."""
    return jnp.where(seen, 0.0, 1.0), jnp.where(seen, 1.0, missed)


def log_chance(alone: Weights, log_odds: LogOdds, found: Weights) -> Float[Array, " sites"]:
    """The log of the mean of the evidence `found`, over the combinations of species."""
    before, after = _weights(alone, log_odds), _weights(_times(alone, found), log_odds)
    return jnp.log(_total(after) / _total(before))


@jax.custom_jvp
def log_likelihood(
    logits: Rows, log_odds: LogOdds, logs: Rows, seen: Bool[Array, "species sites"]
) -> Float[Array, " sites"]:
    """From each species' log odds of presence alone, and its `log_if_present`."""
    alone, found = _from_logs(logits, logs, seen)
    return sum(map(mul, seen, logs), log_chance(alone, log_odds, found))


@log_likelihood.defjvp
def _slopes(given: tuple[Rows, Rows, Rows, Array], steps: tuple[Rows, ...]) -> tuple[Array, Array]:
    """The slope in a species or a pair is its chance given the records, less that without them."""
    logits, log_odds, logs, seen = given
    alone, found = _from_logs(logits, logs, seen)
    before, after = _chances(alone, log_odds), _chances(_times(alone, found), log_odds)
    pairs = zip(after, before, [*steps[0], *steps[1]], strict=True)
    terms = [*((new - old) * step for new, old, step in pairs), *map(mul, after, steps[2])]
    return log_likelihood(*given), reduce(add, terms)


def joint(alone: Weights, log_odds: LogOdds) -> Float[Array, "combinations #sites"]:
    """The probability of each of `combinations`."""
    weights = _stacked_weights(alone, log_odds)
    return weights / weights.sum(0)


def simulate(
    key: PRNGKeyArray, chances: Float[Array, "combinations #sites"], detection: ByVisit, sites: int
) -> Bool[Array, "visits species sites"]:
    """Detections on every visit, from the chances that `joint` gives."""
    (visits, species, _), (living, seeing) = detection.shape, jax.random.split(key)
    drawn = (jax.random.uniform(living, (sites,)) >= chances.cumsum(0)[:-1]).sum(0)
    present = (drawn >> np.arange(species)[::-1, None]) % 2 == 1
    return present & (jax.random.uniform(seeing, (visits, species, sites)) < detection)


def _tail(x: Array) -> Array:
    """exp(-|x|). At zero it has the derivatives of the negative side, which callers must match."""
    return jnp.exp(jnp.where(x > 0, -x, x))


def _from_logs(
    logits: Rows, logs: Rows, seen: Bool[Array, "species sites"]
) -> tuple[Weights, Weights]:
    """Weights alone, of which the larger is one, and the evidence."""
    alone = [(jnp.where(x > 0, _tail(x), 1), jnp.where(x > 0, 1, _tail(x))) for x in logits]
    absent, present = zip(*alone, strict=True)
    without, within = zip(*map(evidence, seen, map(jnp.exp, logs)), strict=True)
    return (absent, present), (without, within)


def _times(alone: Weights, found: Weights) -> Weights:
    return list(map(mul, alone[0], found[0])), list(map(mul, alone[1], found[1]))


def _pairs(species: int) -> Bool[np.ndarray, "combinations pairs"]:
    present, (first, second) = combinations(species), np.triu_indices(species, 1)
    return present[:, first] & present[:, second]


def _weights(alone: Weights, log_odds: LogOdds) -> Rows:
    """Of each combination: a list for a few species, and else one array."""
    if (species := len(alone[0])) > _FEW:
        return _stacked_weights(alone, log_odds)
    odds = list(map(jnp.exp, log_odds))
    return [
        reduce(mul, [*(alone[int(z)][one] for one, z in enumerate(each)), *compress(odds, both)])
        for each, both in zip(combinations(species), _pairs(species), strict=True)
    ]


def _stacked_weights(alone: Weights, log_odds: LogOdds) -> Float[Array, "combinations #sites"]:
    species, weights = len(alone[0]), jnp.ones((1, 1))
    for own in zip(*alone, strict=True):
        doubled = weights[:, None] * jnp.stack(jnp.broadcast_arrays(*own))
        weights = doubled.reshape(-1, doubled.shape[-1])
    logs = _pairs(species).astype(float) @ jnp.stack(jnp.broadcast_arrays(*log_odds))
    return weights * jnp.exp(logs)


def _total(weights: Rows) -> Float[Array, " #sites"]:
    if isinstance(weights, Sequence):
        return reduce(add, weights)
    return jnp.ones(len(weights)) @ weights  # XLA's own sum over a first axis is far slower


def _chances(alone: Weights, log_odds: LogOdds) -> Rows:
    """That each species is present, and then that each pair is."""
    weights, species = _weights(alone, log_odds), len(alone[0])
    members, scale = np.hstack([combinations(species), _pairs(species)]).T, 1 / _total(weights)
    if isinstance(weights, Sequence):
        return [scale * reduce(add, compress(weights, own)) for own in members]
    return scale * (members.astype(float) @ weights)
