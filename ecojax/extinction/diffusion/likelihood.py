"""The likelihoods of a series of population sizes. Arrays only."""

import jax.numpy as jnp
from jax.scipy.special import log_ndtr, ndtr
from jaxtyping import Array, Float

from ecojax.core import Params


def linearised(
    params: Params, sizes: Float[Array, " times"], gaps: Float[Array, " gaps"]
) -> Float[Array, " times"]:
    """Each size given the last, under the Ornstein-Uhlenbeck process that holds near K."""
    r, K = params["r"], params["K"]
    stationary = (params["variance"] * K**2 + K) / (2 * r)
    memory = jnp.exp(-r * gaps)
    mean = K + jnp.append(0.0, memory * (sizes[:-1] - K))
    return _normal(sizes, mean, stationary * jnp.append(1.0, -jnp.expm1(-2 * r * gaps)))


def drifting(
    params: Params, sizes: Float[Array, " times"], gaps: Float[Array, " gaps"]
) -> Float[Array, " gaps"]:
    """Each size given the last, when its log is a Brownian motion with drift r."""
    logs = jnp.log(sizes)
    return _normal(jnp.diff(logs), params["r"] * gaps, params["variance"] * gaps) - logs[1:]


def drifting_probability(params: Params, distance: Array, horizon: Array) -> Array:
    """The probability that the log size has fallen by `distance` at some time within `horizon`."""
    r, variance = params["r"], params["variance"]
    sd = jnp.sqrt(variance * horizon)
    returned = log_ndtr((r * horizon - distance) / sd) - 2 * r * distance / variance
    return ndtr(-(distance + r * horizon) / sd) + jnp.exp(returned)


def _normal(x: Array, mean: Array, variance: Array) -> Array:
    return -((x - mean) ** 2 / variance + jnp.log(2 * jnp.pi * variance)) / 2
