"""Occupancy of sites that are visited repeatedly, by a species that may be missed."""

import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from ecojax.likelihoods.calls import Arrays, Call, Numbers, Size
from ecojax.likelihoods.domains import BINARY, PROBABILITY, known
from ecojax.likelihoods.sites import two_states, visits
from ecojax.likelihoods.sites.visits import MISSING
from ecojax.numerics import hmm


def dynamic_occupancy(
    y: Numbers, occupancy: Numbers, colonization: Numbers, extinction: Numbers, detection: Numbers
) -> Float[Array, "..."]:
    """The log-likelihood of each site's detections, summed over its hidden states.

    Args:
        y: (..., seasons, visits). 1 for a detection, 0 for none, and NaN for no visit.
        occupancy: (...). P(occupied in the first season).
        colonization: (..., seasons - 1). P(occupied in the next season | empty in this one).
        extinction: (..., seasons - 1). P(empty in the next season | occupied in this one).
        detection: (..., seasons, visits). P(detection | occupied). Unused where `y` is NaN.
    """
    call = Call("dynamic_occupancy")
    visited = known(call.observed("y", y, "seasons visits", BINARY))
    _take_states(call, occupancy, colonization, extinction)
    call.given("detection", detection, "seasons visits", PROBABILITY, used=visited)
    return call.together(_log_likelihood)


def single_season_occupancy(
    y: Numbers, occupancy: Numbers, detection: Numbers
) -> Float[Array, "..."]:
    """The log-likelihood of each site's detections in one season.

    Args:
        y: (..., visits). 1 for a detection, 0 for none, and NaN for no visit.
        occupancy: (...). P(occupied).
        detection: (..., visits). P(detection | occupied). Unused where `y` is NaN.
    """
    call = Call("single_season_occupancy")
    visited = known(call.observed("y", y, "visits", BINARY))
    call.given("occupancy", occupancy, "", PROBABILITY)
    call.given("detection", detection, "visits", PROBABILITY, used=visited)
    return call.together(_log_likelihood)


def simulate_dynamic_occupancy(
    key: PRNGKeyArray,
    occupancy: Numbers,
    colonization: Numbers,
    extinction: Numbers,
    detection: Numbers,
    *,
    size: Size | None = None,
) -> Float[Array, "... seasons visits"]:
    """Draw `y` for `dynamic_occupancy`. `size` is its shape, by default that of `detection`."""
    call = Call("simulate_dynamic_occupancy")
    take_design(call, detection, size, "seasons visits")
    _take_states(call, occupancy, colonization, extinction)
    return call.together(_simulate, call.key(key))


def simulate_single_season_occupancy(
    key: PRNGKeyArray, occupancy: Numbers, detection: Numbers, *, size: Size | None = None
) -> Float[Array, "... visits"]:
    """Draw `y` for `single_season_occupancy`. `size` is its shape, by default `detection`'s."""
    call = Call("simulate_single_season_occupancy")
    take_design(call, detection, size, "visits")
    call.given("occupancy", occupancy, "", PROBABILITY)
    return call.together(_simulate, call.key(key))


def _take_states(
    call: Call, occupancy: Numbers, colonization: Numbers, extinction: Numbers
) -> None:
    call.given("occupancy", occupancy, "", PROBABILITY)
    call.given("colonization", colonization, "seasons-1", PROBABILITY)
    call.given("extinction", extinction, "seasons-1", PROBABILITY)


def take_design(call: Call, detection: Numbers, size: Size | None, axes: str) -> None:
    if size is not None:
        call.sized(size, axes)
    elif len(shape := call.numbers("detection", detection).shape) < len(axes.split()):
        wanted = ", ".join(axes.split())
        raise call.error(
            f"detection has shape {shape}, but needs (..., {wanted}) unless you give "
            f"size=(sites, {wanted})."
        )
    call.given("detection", detection, axes, PROBABILITY)


def _by_season(values: Array) -> Float[Array, "seasons visits #sites"]:
    return values if values.ndim == 3 else values[None]


def _changes(given: Arrays) -> list[Array]:
    """A single season has none."""
    return [given[name] for name in ("colonization", "extinction") if len(given.get(name, ()))]


def _log_likelihood(given: Arrays, sites: int) -> hmm.PerSite:
    y, detection = _by_season(given["y"]), _by_season(given["detection"])
    y = jnp.broadcast_to(jnp.nan_to_num(y, nan=MISSING), (*y.shape[:2], sites)).astype(jnp.int8)
    runs, chances = hmm.runs(y, MISSING), jnp.where(y == 1, detection, 1 - detection)
    emission = two_states.emission(two_states.if_occupied(hmm.runs(chances, 1), runs), runs)
    chain = two_states.chain(*([1 - p, p] for p in (given["occupancy"], *_changes(given))))
    return visits.log_likelihood(chain, *emission)


def _simulate(given: Arrays, sites: int, key: PRNGKeyArray) -> Array:
    detection = _by_season(given["detection"])
    blank = jnp.zeros((*detection.shape[:2], sites), jnp.int8)
    y = two_states.simulate(key, blank, given["occupancy"], detection, *_changes(given))
    return y.reshape(*given["detection"].shape[:-1], sites).astype(float)
