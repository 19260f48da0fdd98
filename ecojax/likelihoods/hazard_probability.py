"""Line transects on which two or three observers watch for animals that surface now and then."""

from math import inf
from typing import get_args

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from ecojax.core import Scalar, one_of
from ecojax.likelihoods.calls import Arrays, Call, Numbers, Size
from ecojax.likelihoods.domains import NONNEGATIVE, POSITIVE, Domain, Values, known, whole
from ecojax.likelihoods.sightings import histories
from ecojax.likelihoods.sightings.hazard import Hazard
from ecojax.likelihoods.sightings.histories import Forward, Histories
from ecojax.likelihoods.sightings.patterns import INFORMED, UNSEEN, Observers
from ecojax.likelihoods.sightings.surfacings import as_events, farthest_sightings

_CHANCE = Domain("a probability above 0 and up to 1", lambda x: (x > 0) & (x <= 1))
_LIMIT = Domain("above 0", lambda x: x > 0)


def hazard_probability(
    distance: Numbers,
    order: Numbers,
    forward: Numbers | None,
    sigma: Numbers,
    mu: Numbers,
    rate: Numbers,
    gamma: Numbers,
    truncation: Numbers = inf,
    *,
    observers: Observers = "AB",
    complete: bool = False,
) -> Float[Array, "..."]:
    """The log density of each sighting's distances and pattern, given that somebody saw it.

    An observer sees a surfacing at (x, y) with chance mu exp(-(x / sigma)^g1 - (y / sigma)^g2).

    Args:
        distance: (...). The perpendicular distance, or NaN for no sighting.
        order: (..., observers). 1 for those who saw the first sighted surfacing, 2 and 3 for those
            who first saw a later one, and 0 for those who never saw the group. So AxB is (1, 1),
            B>A is (2, 1) and A alone is (1, 0).
        forward: (..., observers). How far ahead the first, second and third sighted surfacings
            were, with NaN for those that did not happen. A sighting may have all of its forward
            distances, the first or none, and the rest are integrated out. None if none has any.
        sigma: (..., observers). The scale of detection.
        mu: (..., observers). The chance of seeing a surfacing beside the ship.
        rate: (...). Surfacings to a unit of track: those to a unit of time, over the speed.
        gamma: (..., 2). The exponents g1 and g2.
        truncation: (...). The largest perpendicular distance that is recorded.
        observers: "AB", "AC" or "ABC". A and B are independent. C is told of their sightings.
        complete: Demands every forward distance. Traced data then skip the integrals.
    """
    call = _call("hazard_probability", observers)
    x = call.observed("distance", distance, "", NONNEGATIVE)
    seen = known(x)
    events = _take_order(call, order, seen, observers)
    used = _take_forward(call, forward, events, seen, complete)
    limit = _take_hazard(call, seen, sigma, mu, rate, gamma, truncation, _LIMIT)
    rule = "distance must be at most truncation, or NaN to leave it out"
    call.require((x <= limit) | ~seen, 0, rule, x)
    return call.each(_log_density, team=observers, used=used)


def hazard_probability_width(
    sigma: Numbers,
    mu: Numbers,
    rate: Numbers,
    gamma: Numbers,
    truncation: Numbers = inf,
    *,
    observers: Observers = "AB",
) -> Float[Array, "..."]:
    """The effective half-width of all of `hazard_probability`'s observers together."""
    call = _call("hazard_probability_width", observers)
    _take_hazard(call, None, sigma, mu, rate, gamma, truncation, _LIMIT)
    return call.each(_width)


def simulate_hazard_probability(
    key: PRNGKeyArray,
    sigma: Numbers,
    mu: Numbers,
    rate: Numbers,
    gamma: Numbers,
    truncation: Numbers,
    *,
    observers: Observers = "AB",
    size: Size = (),
) -> tuple[Float[Array, "..."], Float[Array, "... observers"], Float[Array, "... observers"]]:
    """Place groups evenly within `truncation`, and draw their `distance`, `order` and `forward`.

    `size` is the shape of `distance`, which is NaN for a group that nobody sees. All groups share
    one `gamma`.
    """
    call = _call("simulate_hazard_probability", observers)
    call.sized(size, "")
    if len(shape := call.numbers("gamma", gamma).shape) > 1:
        raise call.error(
            f"gamma has shape {shape}, but needs () or (2,). Use jax.vmap for several."
        )
    _take_hazard(call, None, sigma, mu, rate, gamma, truncation, POSITIVE)
    return call.together(_simulate, call.key(key), team=observers)


def _call(function: str, observers: Observers) -> Call:
    team = one_of(observers, f"{function}: observers", get_args(Observers))
    return Call(function, observers=len(team), directions=2)


def _take_order(call: Call, order: Numbers, seen: Values, team: str) -> Values:
    """Returns how many surfacings of each group were sighted."""
    domain = whole(0, len(team))
    ranks = call.given("order", order, "observers", domain, used=seen[..., None], stretch=False)
    taken = (ranks[..., None] == np.arange(1, len(team) + 1)).any(-2)
    gapless = taken[..., 0] & (taken[..., :-1] | ~taken[..., 1:]).all(-1)
    rule = "order must count a sighting's surfacings from 1, and skip none"
    call.require(gapless | ~seen, 0, rule)
    if INFORMED in team:
        rule = "C is told of any sighting, so its order must be 0 or 1"
        call.require((ranks[..., -1] <= 1) | ~seen, 0, rule, ranks[..., -1])
    return taken.sum(-1)


def _take_forward(
    call: Call, forward: Numbers | None, events: Values, seen: Values, complete: bool
) -> tuple[Forward, ...]:
    """Returns the forms of the density that the sightings may need."""
    if forward is None and not complete:
        return ("none",)
    y = call.observed("forward", forward, "observers", NONNEGATIVE)
    count = known(y).sum(-1)
    falling = ((y[..., 1:] <= y[..., :-1]) | ~known(y[..., 1:])).all(-1)
    rule = "forward must start at the first sighted surfacing, and come nearer with each"
    call.require(falling | ~seen, 0, rule)
    rule = "forward must be NaN beyond the surfacings that order counts"
    call.require((count <= events) | ~seen, 0, rule)
    forms = _forms(count, events)
    if complete:
        call.require(forms["all"] | ~seen, 0, "with complete=True, forward must lack nothing")
        return ("all",)
    rule = "forward must have all of a sighting's distances, only its first or none"
    call.require(forms["all"] | (count <= 1) | ~seen, 0, rule)
    needed = {form: rows & seen for form, rows in forms.items()}
    return tuple(form for form, rows in needed.items() if isinstance(rows, jax.Array) or rows.any())


def _forms(count: Values, events: Values) -> dict[Forward, Values]:
    """Which sightings take each form, given their counts of forward distances and surfacings."""
    short = count < events
    return {"all": count == events, "first": short & (count == 1), "none": short & (count == 0)}


def _take_hazard(
    call: Call,
    seen: Values | None,
    sigma: Numbers,
    mu: Numbers,
    rate: Numbers,
    gamma: Numbers,
    truncation: Numbers,
    limits: Domain,
) -> Values:
    by_observer = None if seen is None else seen[..., None]
    call.given("sigma", sigma, "observers", POSITIVE, used=by_observer)
    call.given("mu", mu, "observers", _CHANCE, used=by_observer)
    call.given("rate", rate, "", POSITIVE, used=seen)
    call.given("gamma", gamma, "directions", POSITIVE)
    return call.given("truncation", truncation, "", limits)


def _hazard(given: Arrays) -> Hazard:
    # The stand-ins for unused values ignore the sightings, so that those can share an integral.
    rate, mu, sigma = (
        jnp.log(jnp.where(domain.holds(given[name]), given[name], 1))
        for name, domain in {"rate": POSITIVE, "mu": _CHANCE, "sigma": POSITIVE}.items()
    )
    mu, sigma = jnp.broadcast_arrays(mu.reshape(len(mu), -1), sigma.reshape(len(mu), -1))
    return Hazard(rate.ravel(), mu, sigma, *given["gamma"].ravel())


def _width(given: Arrays) -> Scalar:
    hazard = _hazard(given)
    x, weights = hazard.nodes(jnp.zeros(1), given["truncation"][None])
    return (weights * hazard.detection(x)).sum()


def _log_density(given: Arrays, team: str, used: tuple[Forward, ...]) -> Scalar:
    seen, hazard = ~jnp.isnan(given["distance"]), _hazard(given)
    y = given.get("forward", jnp.full(len(team), jnp.nan))
    forms = _forms(known(y).sum(), given["order"].max())
    order = jnp.where(given["order"] > 0, given["order"] - 1, UNSEEN).astype(int)
    total = jnp.zeros(())
    for form in used:
        # In the other forms it becomes a sighting beside the ship by all, whose gradient is finite.
        mine = seen & forms[form]
        records = (given["distance"], jnp.nan_to_num(y), order)
        x, ahead, who = (jnp.where(mine, values, 0)[..., None] for values in records)
        term = histories.log_density(hazard, Histories.of(x, ahead, who, team, False), team, form)
        total += jnp.where(mine, term[0], 0)
    return jnp.where(seen, total - jnp.log(_width(given)), 0)


def _simulate(
    given: Arrays, groups: int, key: PRNGKeyArray, team: str
) -> tuple[Array, Array, Array]:
    placing, watching = jax.random.split(key)
    x = given["truncation"] * jax.random.uniform(placing, (groups,))
    farthest = farthest_sightings(_hazard(given), x, jnp.asarray(groups), watching)
    order, forward = as_events(farthest, INFORMED in team)
    # Too many surfacings to draw leave NaN, and an order of NaN keeps that from passing as unseen.
    order = jnp.where(jnp.isnan(farthest), jnp.nan, jnp.where(order == UNSEEN, 0, order + 1))
    events = order.max(0)
    happened = np.arange(len(team))[:, None] < events
    return jnp.where(events == 0, jnp.nan, x), order, jnp.where(happened, forward, jnp.nan)
