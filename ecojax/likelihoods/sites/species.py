"""Several species at each site, whose presence depends on one another in pairs.

A combination of species has a weight: the product of each one's chance of being as it is, were it
alone, and of the odds ratio of each pair that is present (Rota et al. 2016).
"""

from collections.abc import Sequence
from operator import mul
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from ecojax.numerics.logarithm import logarithm
from ecojax.numerics.logistic import logistic

MOST_SPECIES = 10  # each one more doubles the time and the memory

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


@jax.custom_jvp
def softplus(x: Array) -> Array:
    """log(1 + exp(x)), with a logarithm that a CPU can vectorise."""
    return jnp.maximum(x, 0) + logarithm(1 + jnp.exp(-jnp.abs(x)))


softplus.defjvps(lambda step, _, x: step * logistic(x))


def log_if_present(
    logits: Float[Array, "#visits *cells"], y: Float[Array, "visits *cells"]
) -> Array:
    """log P(the records | present), for any number of visits, with one logarithm for them all."""
    if len(logits) > 1:
        return _over_visits(logits, y)
    return (y == 1).sum(0, float) * logits[0] - (y >= 0).sum(0, float) * softplus(logits[0])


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
    after = list(map(mul, alone[0], found[0])), list(map(mul, alone[1], found[1]))
    if (species := len(alone[0])) <= _FEW:
        odds = list(map(jnp.exp, log_odds))
        return logarithm(_written_out(*after, odds) / _written_out(*alone, odds))
    pairs = _pair_weights(log_odds, species)
    return logarithm(_total(pairs, after) / _total(pairs, alone))


def joint(alone: Weights, log_odds: LogOdds) -> Float[Array, "combinations #sites"]:
    """The probability of each of `combinations`."""
    species = len(alone[0])
    weights = _pair_weights(log_odds, species)
    for is_there, absent, present in zip(combinations(species).T, *alone, strict=True):
        weights = weights * jnp.where(is_there[:, None], present, absent)
    return weights / weights.sum(0)


def simulate(
    key: PRNGKeyArray, chances: Float[Array, "combinations #sites"], detection: ByVisit, sites: int
) -> Bool[Array, "visits species sites"]:
    """Detections on every visit, from the chances that `joint` gives."""
    (visits, species, _), (living, seeing) = detection.shape, jax.random.split(key)
    drawn = (jax.random.uniform(living, (sites,)) >= chances.cumsum(0)[:-1]).sum(0)
    present = (drawn >> np.arange(species)[::-1, None]) % 2 == 1
    return present & (jax.random.uniform(seeing, (visits, species, sites)) < detection)


def _pair_weights(log_odds: LogOdds, species: int) -> Float[Array, "combinations #sites"]:
    present, (first, second) = combinations(species), np.triu_indices(species, 1)
    return jnp.exp((present[:, first] & present[:, second]).astype(float) @ jnp.asarray(log_odds))


def _written_out(absent: Rows, present: Rows, odds: list[Array]) -> Float[Array, " #sites"]:
    """The total weight. Where the first species is present, it changes the odds of the others."""
    if len(absent) == 1:
        return absent[0] + present[0]
    later, raised = odds[len(absent) - 1 :], list(map(mul, present[1:], odds))
    without = _written_out(absent[1:], present[1:], later)
    return absent[0] * without + present[0] * _written_out(absent[1:], raised, later)


def _total(weights: Float[Array, "combinations #sites"], alone: Weights) -> Float[Array, " #sites"]:
    """Summing out one species at a time halves the work that is left."""
    for absent, present in zip(*alone, strict=True):
        without, within = jnp.split(weights, 2)
        weights = without * absent + within * present
    return weights[0]
