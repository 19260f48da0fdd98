"""Simulates surfacings one by one, and who sees each. Nothing here comes from the likelihood."""

from collections.abc import Callable
from functools import reduce

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from ecojax.core import Scalar
from ecojax.likelihoods.sightings.hazard import Hazard
from ecojax.likelihoods.sightings.patterns import UNSEEN
from ecojax.likelihoods.sightings.points import MOST_POINTS, poisson_points, uniforms

_FAINT = 16.0  # surfacings are not drawn where the chance of seeing one is below exp(-_FAINT)
_NOT_SEEN = -1.0


def farthest_sightings(
    hazard: Hazard,
    x: Float[Array, " animals"],
    count: Array,
    key: PRNGKeyArray,
    limit: Scalar | None = None,
    visible: Callable[[Array, Array], Bool[Array, " surfacings"]] | None = None,
) -> Float[Array, "observers animals"]:
    """How far ahead each observer first sees each of `count` animals: negative if never.

    Args:
        limit: Nothing is seen farther ahead than this.
        visible: Whether these animals can be seen at these forward distances.
    """
    # Chances are compared with random numbers of 24 bits, so they need no more precision than that.
    log_sigma, log_mu, near, across, ahead = (
        value.astype(jnp.float32)
        for value in (hazard.log_sigma, hazard.log_mu, x, hazard.across, hazard.ahead)
    )
    abeam = jnp.exp(log_mu - jnp.exp(across * (jnp.log(near) - log_sigma)))
    horizon = jnp.exp(hazard.log_sigma.max()) * _FAINT ** (1 / hazard.ahead)
    horizon = horizon if limit is None else jnp.minimum(horizon, limit)
    # The animals' paths lie end to end on one Poisson process, which is thinned to each one's rate.
    share = jnp.exp(hazard.log_k - hazard.log_k.max())
    each = jnp.exp(hazard.log_k.max()) * horizon
    total = jnp.where(each * count < MOST_POINTS, each * count, jnp.nan)

    def advance(state: tuple) -> tuple:
        number, after, farthest = state
        rows = 1 + hazard.observers + (len(share) > 1)
        draws = uniforms(jax.random.fold_in(key, number), rows)
        points = poisson_points(draws[0], after)
        animal = (points / each).astype(jnp.int32)
        y = (points / each - animal) * horizon

        def own(values: Array) -> Array:
            return values if values.shape[-1] == 1 else jnp.take(values, animal, -1, mode="clip")

        fading = jnp.exp(ahead * (jnp.log(y.astype(jnp.float32)) - own(log_sigma)))
        seen = draws[1 : 1 + hazard.observers] < own(abeam) * jnp.exp(-fading)
        if len(share) > 1:
            seen &= draws[-1] < own(share)
        if visible is not None:
            seen &= visible(animal, y)
        farthest = farthest.at[animal].max(jnp.where(seen, y, _NOT_SEEN).T, mode="drop")
        return number + 1, points[-1], farthest

    first = jnp.zeros((), int), jnp.zeros(()), jnp.full((len(x), hazard.observers), _NOT_SEEN)
    farthest = jax.lax.while_loop(lambda state: state[1] < total, advance, first)[2]
    return jnp.where(jnp.isnan(total), jnp.nan, farthest.T)


def as_events(
    farthest: Float[Array, "observers animals"], informed: bool
) -> tuple[Int[Array, "observers animals"], Float[Array, "events animals"]]:
    """The event at which each observer saw each animal, and the forward distance of each event."""
    left = list(farthest)
    if informed:  # once told of an animal, this observer cannot find it
        left[-1] = jnp.where(left[-1] >= reduce(jnp.maximum, left[:-1]), left[-1], _NOT_SEEN)
    order, forward = jnp.full(farthest.shape, UNSEEN), []
    for event in range(len(left)):
        y = jnp.maximum(reduce(jnp.maximum, left), 0)
        order = jnp.where(jnp.stack(left) == y, event, order)
        left = [jnp.where(own == y, _NOT_SEEN, own) for own in left]
        forward.append(y)
    return order, jnp.stack(forward)
