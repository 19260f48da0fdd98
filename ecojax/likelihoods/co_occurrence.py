"""Occupancy by several species, each of which makes the others more or less likely."""

from math import comb

import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from ecojax.likelihoods.calls import Arrays, Call, Numbers, Size
from ecojax.likelihoods.domains import BINARY, POSITIVE, PROBABILITY, known
from ecojax.likelihoods.sites import species


def co_occurrence(
    y: Numbers, occupancy: Numbers, interaction: Numbers, detection: Numbers
) -> Float[Array, "..."]:
    """The log-likelihood of each site's detections of 2 to 8 species, summed over their presence.

    Args:
        y: (..., species, visits). 1 for a detection, 0 for none, and NaN for no visit.
        occupancy: (..., species). P(present | every other species is absent).
        interaction: (..., pairs). The factor by which each of a pair multiplies the other's odds,
            so that 1 is independence. The order is (0, 1), (0, 2), ..., (1, 2) and so on.
        detection: (..., species, visits). P(detection | present). Unused where `y` is NaN.
    """
    call = Call("co_occurrence")
    visited = known(call.observed("y", y, "species visits", BINARY))
    _take_presence(call, occupancy, interaction)
    call.given("detection", detection, "species visits", PROBABILITY, used=visited)
    return call.together(_log_likelihood)


def simulate_co_occurrence(
    key: PRNGKeyArray,
    occupancy: Numbers,
    interaction: Numbers,
    detection: Numbers,
    *,
    size: Size | None = None,
) -> Float[Array, "... species visits"]:
    """Draw `y` for `co_occurrence`. `size` is its shape, by default that of `detection`."""
    call = Call("simulate_co_occurrence")
    if size is not None:
        call.sized(size, "species visits")
    call.given("detection", detection, "species visits", PROBABILITY, stretch=size is not None)
    _take_presence(call, occupancy, interaction)
    return call.together(_simulate, call.key(key))


def _take_presence(call: Call, occupancy: Numbers, interaction: Numbers) -> None:
    if not 2 <= (count := call.lengths["species"]) <= species.MOST_SPECIES:
        raise call.error(
            f"it takes 2 to {species.MOST_SPECIES} species, but the axis before the visits has "
            f"length {count}."
        )
    call.lengths["pairs"] = comb(count, 2)
    call.given("occupancy", occupancy, "species", PROBABILITY)
    call.given("interaction", interaction, "pairs", POSITIVE)


def _presence(given: Arrays) -> tuple[species.Weights, species.LogOdds]:
    return (1 - given["occupancy"], given["occupancy"]), jnp.log(given["interaction"])


def _log_likelihood(given: Arrays, sites: int) -> Float[Array, " sites"]:
    y, detection = given["y"], given["detection"]
    chances = jnp.where(y == 1, detection, jnp.where(y == 0, 1 - detection, 1))
    seen = (y == 1).any(1)
    recorded = jnp.log(jnp.where(seen[:, None], chances, 1)).sum((0, 1))
    found = species.evidence(seen, chances.prod(1))
    return jnp.broadcast_to(recorded + species.log_chance(*_presence(given), found), sites)


def _simulate(given: Arrays, sites: int, key: PRNGKeyArray) -> Array:
    chances, detection = species.joint(*_presence(given)), given["detection"].swapaxes(0, 1)
    return species.simulate(key, chances, detection, sites).swapaxes(0, 1).astype(float)
