"""Sightings that were recorded only roughly: their exact densities, summed over what is unknown.

As in `histories`, each is still to be divided by the effective half-width.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ecojax.core import Scalar
from ecojax.likelihoods.domains import Values
from ecojax.likelihoods.sightings import histories
from ecojax.likelihoods.sightings.hazard import Hazard, log_distance
from ecojax.likelihoods.sightings.histories import Events, Forward, Histories
from ecojax.likelihoods.sightings.patterns import UNSEEN, distinct
from ecojax.numerics.quadrature import rule

_NODES_IN_BIN = 10


class Candidates(NamedTuple):
    """The patterns that each record may have had, on a first axis."""

    flags: tuple[Events, Events, Array]  # the last three fields of `Histories`
    allowed: Float[Array, "candidates sightings"]
    pooled: Bool[Array, " sightings"]  # whether its own pattern is unknown

    @staticmethod
    def of(
        order: Int[Values, "observers sightings"],
        untimed: Bool[Values, " sightings"] | None,
        closing: Bool[Values, " sightings"] | None,
        abeam: Bool[Values, " sightings"],
        team: str,
        merged: bool,
    ) -> "Candidates":
        """An `untimed` record says only who saw the group, and a `closing` one that B did not.

        A group first seen `abeam` cannot have been seen again.
        """
        numpy = order.__array_namespace__()
        every = np.array(list(distinct(team, merged).values())).T
        saw, last = every != UNSEEN, np.arange(len(team))[:, None] == len(team) - 1
        order = numpy.where(merged & last & (order[:-1].min(0) == 0), UNSEEN, order)
        fits = (order[:, None] == every[..., None]).all(0)
        pooled, most = numpy.zeros(order.shape[1], bool), 1
        if untimed is not None:
            alike = ((order != UNSEEN)[:, None] == saw[..., None]).all(0)
            fits, pooled = numpy.where(untimed, alike, fits), untimed
            most = int(np.unique(saw, axis=1, return_counts=True)[1].max())
        if closing is not None:
            without = ~saw[[name == "B" for name in team]].any(0)
            fits, pooled = numpy.where(closing, without[:, None], fits), pooled | closing
            most = max(most, int(without.sum()))
        fits = fits & ~(abeam & (every == 1).any(0)[:, None])
        # Spare places take the first pattern, A alone, whose gradient is always finite.
        places = fits & (fits.cumsum(0) == np.arange(1, most + 1)[:, None, None])
        chosen, zeros = places.argmax(1), np.zeros(every.shape)
        whole = Histories.of(zeros[0], zeros, every, team, merged)
        flags = jax.tree.map(
            lambda flag: numpy.moveaxis(numpy.asarray(flag)[..., chosen], -2, 0),
            (whole.events, whole.independent, whole.led),
        )
        return Candidates(flags, 1.0 * places.any(1), pooled)


def exact(hazard: Hazard, seen: Histories, team: str, forward: Forward) -> Array:
    if forward == "none":
        return histories.without_forward(hazard, seen, team)
    return jnp.exp(histories.log_density(hazard, seen, team, forward))


def pooled(
    hazard: Hazard, seen: Histories, candidates: Candidates, team: str, forward: Forward
) -> Float[Array, " sightings"]:
    """Summed over the candidates. A record that has several has only its first forward distance."""

    def one(events: Events, independent: Events, led: Array) -> Array:
        own = seen._replace(events=events, independent=independent, led=led)
        return exact(hazard, own, team, "first" if forward == "all" else forward)

    total = (candidates.allowed * jax.vmap(one)(*candidates.flags)).sum(0)
    if forward != "all":
        return total
    return jnp.where(candidates.pooled, total, exact(hazard, seen, team, forward))


def who_saw(hazard: Hazard, seen: Histories) -> Float[Array, " sightings"]:
    """For A and B with no timing or forward distances, the sum has a closed form.

    A duplicate's is g_A + g_B - g_either (Skaug and Schweder 1999), arranged not to cancel.
    """
    a, b, overlap = hazard.at(seen.log_x).whole()[:, 0]  # the last is negative
    both = jnp.expm1(-a) * jnp.expm1(-b) - jnp.exp(-a - b - overlap) * jnp.expm1(overlap)
    by_a, by_b = seen.events.saw.sum(1) > 0
    own, other = jnp.where(by_a, a, b), jnp.where(by_a, b, a)
    return jnp.where(by_a & by_b, both, -jnp.exp(-other) * jnp.expm1(-own - overlap))


def binned(
    density: Callable[[Histories], Array],
    hazard: Hazard,
    seen: Histories,
    x: Float[Array, " sightings"],
    across: Float[Array, " edges"] | None,
    ahead: Float[Array, " edges"] | None,
) -> Float[Array, " sightings"]:
    """`density` over the bins that hold the distance `x` and the first forward distance."""

    def along(seen: Histories) -> Array:
        def at_y(y: Array) -> Array:
            return density(seen._replace(y=y[None], log_y=log_distance(y[None])))

        if ahead is None:
            return density(seen)
        return _over_bin(at_y, seen.y[0], jnp.append(ahead, jnp.inf), hazard, hazard.ahead)

    def at_x(x: Array) -> Array:
        return along(seen._replace(log_x=log_distance(x[None])))

    return along(seen) if across is None else _over_bin(at_x, x, across, hazard, hazard.across)


def _over_bin(
    function: Callable[[Array], Array], at: Array, edges: Array, hazard: Hazard, shape: Scalar
) -> Array:
    """Bins are closed on the right. Nodes stop where the hazard has all but vanished."""
    place, shape = (at > edges[1:-1, None]).sum(0), jax.lax.stop_gradient(shape)
    low, high = jnp.take(edges, place), jnp.take(edges, place + 1)
    end = (low**shape + hazard.reach(shape) ** shape) ** (1 / shape)
    nodes, weights = rule(low, jnp.minimum(high, end), _NODES_IN_BIN)
    return (weights * jax.vmap(function)(nodes)).sum(0)
