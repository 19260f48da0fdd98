"""Several species at each site, whose presence depends on one another in pairs.

A combination of species has a weight: the product of each one's chance of being as it is, were it
alone, and of the odds ratio of each pair that is present (Rota et al. 2016).
"""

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
Weights: TypeAlias = tuple[BySpecies, BySpecies]  # of each species' absence, and of its presence
LogOdds: TypeAlias = Float[Array, "pairs #sites"]  # in the order of `np.triu_indices`

_RUN = 1000  # factors of up to two, whose product a float holds


def combinations(species: int) -> Bool[np.ndarray, "combinations species"]:
    """Which are present, counting in binary with the first species as the highest digit."""
    return np.indices((2,) * species).reshape(species, -1).T > 0


@jax.custom_jvp
def log_if_present(logits: ByVisit, y: ByVisit) -> BySpecies:
    """log P(the records | present), for any number of visits, with one logarithm for them all."""
    towards = jnp.where(jnp.isnan(y), jnp.inf, jnp.where(y == 1, logits, -logits))
    factors = 1 + jnp.exp(-jnp.abs(towards))
    runs = (logarithm(factors[first : first + _RUN].prod(0)) for first in range(0, len(y), _RUN))
    return jnp.minimum(towards, 0).sum(0) - sum(runs)


@log_if_present.defjvp
def _slope(given: tuple[ByVisit, ByVisit], steps: tuple[ByVisit, ByVisit]) -> tuple[Array, Array]:
    logits, y = given
    sign = jnp.where(jnp.isnan(y), 0, 2 * y - 1)
    return log_if_present(logits, y), (sign * logistic(-sign * logits) * steps[0]).sum(0)


def evidence(seen: Bool[Array, "species sites"], missed: BySpecies) -> Weights:
    """What the records say of each species, from the chance that all its visits would miss it."""
    return jnp.where(seen, 0.0, 1.0), jnp.where(seen, 1.0, missed)


def weighted(alone: Weights, by: Weights) -> Weights:
    return alone[0] * by[0], alone[1] * by[1]


def log_chance(alone: Weights, log_odds: LogOdds, found: Weights) -> Float[Array, " sites"]:
    """The log of the mean of the evidence `found`, over the combinations of species."""
    pairs = _pair_weights(log_odds, len(alone[0]))
    return jnp.log(_total(pairs, weighted(alone, found)) / _total(pairs, alone))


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
    return jnp.exp((present[:, first] & present[:, second]).astype(float) @ log_odds)


def _total(weights: Float[Array, "combinations #sites"], alone: Weights) -> Float[Array, " #sites"]:
    """Summing out one species at a time halves the work that is left."""
    for absent, present in zip(*alone, strict=True):
        without, within = jnp.split(weights, 2)
        weights = without * absent + within * present
    return weights[0]
