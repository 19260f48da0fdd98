"""The number of animals at sites that are visited repeatedly, when each animal may be missed."""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from ecojax.likelihoods.calls import Arrays, Call, Numbers, Size
from ecojax.likelihoods.domains import BINARY, NONNEGATIVE, POSITIVE, PROBABILITY, known, whole
from ecojax.likelihoods.occupancy import take_design
from ecojax.likelihoods.sites import counts, encounters
from ecojax.likelihoods.sites.counts import Animals, Visits
from ecojax.likelihoods.sites.windows import PerSite


def n_mixture(
    y: Numbers,
    abundance: Numbers,
    detection: Numbers,
    *,
    dispersion: Numbers | None = None,
    zero_inflation: Numbers | None = None,
) -> Float[Array, "..."]:
    """The log-likelihood of each site's counts, summed over its number of animals, N.

    Args:
        y: (..., visits). The counts, and NaN for no visit.
        abundance: (...). The mean of N, apart from any extra zeros.
        detection: (..., visits). P(a given animal is counted). Unused where `y` is NaN.
        dispersion: (...). Makes N negative binomial, of variance mean + mean^2 / dispersion.
            By default it is Poisson.
        zero_inflation: (...). P(N is an extra zero).
    """
    call = Call("n_mixture")
    visited = known(call.observed("y", y, "visits", whole(0)))
    _take_animals(call, abundance, dispersion, zero_inflation)
    call.given("detection", detection, "visits", PROBABILITY, used=visited)
    return call.together(_of_counts)


def royle_nichols(y: Numbers, abundance: Numbers, detection: Numbers) -> Float[Array, "..."]:
    """The log-likelihood of each site's detections, summed over its Poisson number of animals.

    Args:
        y: (..., visits). 1 if any animal was detected, 0 if none was, and NaN for no visit.
        abundance: (...). The mean number of animals.
        detection: (..., visits). P(a given animal is detected). Unused where `y` is NaN.
    """
    call = Call("royle_nichols")
    visited = known(call.observed("y", y, "visits", BINARY))
    _take_animals(call, abundance)
    call.given("detection", detection, "visits", PROBABILITY, used=visited)
    return call.together(_of_detections)


def simulate_n_mixture(
    key: PRNGKeyArray,
    abundance: Numbers,
    detection: Numbers,
    *,
    dispersion: Numbers | None = None,
    zero_inflation: Numbers | None = None,
    size: Size | None = None,
) -> Float[Array, "... visits"]:
    """Draw `y` for `n_mixture`. `size` is its shape, by default that of `detection`."""
    call = Call("simulate_n_mixture")
    take_design(call, detection, size, "visits")
    _take_animals(call, abundance, dispersion, zero_inflation)
    return call.together(_simulate, call.key(key), draw=counts.simulate)


def simulate_royle_nichols(
    key: PRNGKeyArray, abundance: Numbers, detection: Numbers, *, size: Size | None = None
) -> Float[Array, "... visits"]:
    """Draw `y` for `royle_nichols`. `size` is its shape, by default that of `detection`."""
    call = Call("simulate_royle_nichols")
    take_design(call, detection, size, "visits")
    _take_animals(call, abundance)
    return call.together(_simulate, call.key(key), draw=encounters.simulate)


def _take_animals(
    call: Call,
    abundance: Numbers,
    dispersion: Numbers | None = None,
    zero_inflation: Numbers | None = None,
) -> None:
    call.given("abundance", abundance, "", NONNEGATIVE)
    if dispersion is not None:
        call.given("dispersion", dispersion, "", POSITIVE)
    if zero_inflation is not None:
        call.given("zero_inflation", zero_inflation, "", PROBABILITY)


def _animals(given: Arrays, sites: int) -> Animals:
    log_mean = jnp.broadcast_to(jnp.log(given["abundance"]), sites)
    return Animals(log_mean, given.get("dispersion"), given.get("zero_inflation"))


def _visits(given: Arrays, sites: int) -> tuple[Visits, Visits]:
    """The records, and a detection that has finite logs wherever it is not used."""
    y = jnp.broadcast_to(given["y"], (len(given["y"]), sites))
    return y, jnp.where(jnp.isnan(y), 0.5, given["detection"])


def _of_counts(given: Arrays, sites: int) -> PerSite:
    y, chance = _visits(given, sites)
    logs = jnp.log(jnp.where(y > 0, chance, 1)), jnp.log1p(-chance)
    return counts.log_likelihood(y, counts.tally(y, counts.ROOMS[1]), _animals(given, sites), *logs)


def _of_detections(given: Arrays, sites: int) -> PerSite:
    y, chance = _visits(given, sites)
    return encounters.log_likelihood(y, _animals(given, sites), jnp.log1p(-chance))


def _simulate(
    given: Arrays,
    sites: int,
    key: PRNGKeyArray,
    draw: Callable[[PRNGKeyArray, Animals, Visits], Visits],
) -> Visits:
    return draw(key, _animals(given, sites), given["detection"])
