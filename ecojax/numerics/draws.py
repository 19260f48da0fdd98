"""Random draws for whole columns of values.

JAX's gamma sampler loops over the rows on a CPU, and its Poisson sampler works in float32.
"""

from collections.abc import Callable
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray

from ecojax.numerics.special import log_gamma

_FEW = 10.0  # below this rate a count is found by inversion

Rows: TypeAlias = Float[Array, " rows"]
Proposal = Callable[[Float[Array, "uniforms rows"]], tuple[Rows, Bool[Array, " rows"]]]


def gamma(key: PRNGKeyArray, shape: ArrayLike, like: Rows) -> Rows:
    """Gamma draws of unit scale (Marsaglia and Tsang 2000)."""
    small = shape < 1  # type: ignore[operator]
    centre = shape + small - 1 / 3

    def propose(uniforms: Array) -> tuple[Rows, Array]:
        normal = jnp.sqrt(-2 * jnp.log(uniforms[0])) * jnp.cos(2 * np.pi * uniforms[1])
        cube = (1 + normal / jnp.sqrt(9 * centre)) ** 3
        room = normal**2 / 2 + centre * (1 - cube + jnp.log(cube)) - jnp.log(uniforms[2])
        # Given acceptance, what is left of the test's margin is a new exponential draw.
        return centre * cube * jnp.exp(-room * small / shape), room > 0

    return _first_accepted(key, propose, 3, like)


def poisson(key: PRNGKeyArray, rate: Rows) -> Rows:
    """By inversion, or for large rates by transformed rejection (Hormann 1993)."""
    few, large = ~(rate >= _FEW), jnp.maximum(rate, _FEW)
    b = 0.931 + 2.53 * jnp.sqrt(large)
    a, hat = 0.02483 * b - 0.059, 1.1239 + 1.1328 / (b - 3.4)

    def propose(uniforms: Array) -> tuple[Rows, Array]:
        edge = 0.5 - jnp.abs(uniforms[0] - 0.5)
        count = jnp.floor((2 * a / edge + b) * (uniforms[0] - 0.5) + large + 0.43)
        log_chance = count * jnp.log(large) - large - log_gamma(count + 1)
        accepted = (count >= 0) & (jnp.log(uniforms[1] * hat / (a / edge**2 + b)) <= log_chance)
        return jnp.where(few, uniforms[0], count), few | accepted

    def add_term(k: Array, state: tuple[Rows, Rows, Rows]) -> tuple[Rows, Rows, Rows]:
        count, term, left = state
        return count + (left > term), term * rate / k, left - term

    drawn = _first_accepted(key, propose, 2, rate)
    inverted = jax.lax.fori_loop(1, 45, add_term, (0 * rate, jnp.exp(-rate), drawn))[0]
    return jnp.where(few, inverted, drawn)


def negative_binomial(key: PRNGKeyArray, mean: Rows, size: Array) -> Rows:
    mixing, counting = jax.random.split(key)
    return poisson(counting, mean / size * gamma(mixing, size, mean))


def _first_accepted(key: PRNGKeyArray, propose: Proposal, uniforms: int, like: Rows) -> Rows:
    """Infinite in any row that accepts nothing, as one with an infinite parameter does."""

    def attempt(state: tuple[Array, Rows]) -> tuple[Array, Rows]:
        tries, values = state
        drawn = jax.random.uniform(jax.random.fold_in(key, tries), (uniforms, len(values)))
        proposed, accepted = propose(1 - drawn)
        return tries + 1, jnp.where(jnp.isinf(values) & accepted, proposed, values)

    first = jnp.zeros((), int), jnp.full_like(like, jnp.inf)
    return jax.lax.while_loop(lambda s: (s[0] < 100) & jnp.isinf(s[1]).any(), attempt, first)[1]
