"""Simulation of the stochastic logistic model, by splitting it into growth and noise."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from ecojax.core import Params, Scalar
from ecojax.extinction.shared.dynamics import Shape

_STEPS = 3  # of growth between two censuses
_SETTLING = 3  # unrecorded censuses before the first
_MEMORY = 4.0  # return times after which the starting size is forgotten


def grow(
    x: Array, growth: Array | float, crowding: Array, time: Array, shape: Shape | None = None
) -> Array:
    """The exact curve, for growth of either sign. The size that is felt is always logistic."""
    if shape is not None:
        return shape.size(grow(shape.felt(x), growth, crowding, shape.theta * time))
    exponent = jnp.where(growth * time == 0, 1e-100, growth * time)
    return x / (jnp.exp(-exponent) - crowding * x * time * jnp.expm1(-exponent) / exponent)


def births_and_deaths(x: Array, time: Array, normal: Array, uniform: Array) -> Array:
    """Demographic noise with the exact mean and variance, which can reach zero but not pass it.

    Large populations take Andersen's (2008) squared normal, and small ones one of two values.
    """
    large = jnp.maximum(x, time)
    part = time / (2 + 2 * jnp.sqrt(1 - time / (2 * large)))
    many = (jnp.sqrt(large - part) + jnp.sqrt(part) * normal) ** 2
    return jnp.where(x >= time, many, jnp.where(uniform * (x + time) < x, x + time, 0))


def noises(key: PRNGKeyArray, shape: tuple[int, ...]) -> tuple[Array, Array, Array]:
    """Two normal arrays and a uniform one. Single precision is ample, and much cheaper."""
    uniform = jax.random.uniform(key, (3, *shape), jnp.float32) + np.float32(2**-24)
    normal = np.sqrt(2) * jax.lax.erf_inv(2 * uniform[:2] - 1).astype(float)
    return normal[0], normal[1], uniform[2].astype(float)


def censuses(
    params: Params, gaps: Float[Array, " gaps"], key: PRNGKeyArray, theta: Scalar | None = None
) -> Array:
    """One series at these intervals, which ends in zeros if the population dies out.

    It begins at K, earlier than the first census by the series' length or four return times.
    """
    r, K, variance = params["r"], params["K"], params["variance"]
    shape = None if theta is None else Shape(theta, K)
    # The rate of return and the variance of the size that is felt.
    pull, noise = (r, variance) if theta is None else (r * theta, variance * theta**2)
    settling = jnp.minimum(gaps.sum(), _MEMORY / pull) / _SETTLING
    step = jnp.concatenate([jnp.full(_SETTLING, settling), gaps])[:, None] / _STEPS
    # These two make the mean, variance and autocorrelation right for small noise at any step.
    exposure = jnp.tanh(pull * step) / pull
    crowding = r / K * jnp.exp(noise * jnp.tanh(pull * step / 2) * exposure / 4)
    growing = step * np.append(0, np.ones(_STEPS))
    exposure = exposure * np.concatenate([[0.5], np.ones(_STEPS - 1), [0.5]])
    weather, normal, uniform = noises(key, (growing.size,))
    shocks = jnp.exp(jnp.sqrt(variance * exposure.ravel()) * weather)

    def advance(x: Array, inputs: tuple[Array, ...]) -> tuple[Array, Array]:
        crowding, time, shock, *demography = inputs
        x = births_and_deaths(grow(x, r, crowding, time, shape) * shock, *demography)
        return x, x

    crowding = jnp.broadcast_to(crowding, growing.shape).ravel()
    inputs = crowding, growing.ravel(), shocks, exposure.ravel(), normal, uniform
    sizes = jax.lax.scan(advance, jnp.asarray(K, float), inputs)[1]
    return sizes.reshape(growing.shape)[_SETTLING - 1 :, -1]
