"""The true sizes of schools, and the sizes that are recorded from a passing ship."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ecojax.core import Scalar


def log_sizes(
    log_mean: Float[Array, " profiles"], dispersion: Scalar, largest: int
) -> Float[Array, "sizes profiles"]:
    """The chances of 1 to `largest` animals, where those beyond the first are negative binomial.

    Their variance is mean + dispersion mean^2. As a product it stays exact near the Poisson.
    """
    extra, spread = np.arange(largest), jnp.log1p(dispersion * jnp.exp(log_mean))
    steps = jnp.log1p(dispersion * extra[:-1]) - np.log1p(extra[:-1])
    ways = jnp.append(0, jnp.cumsum(steps))
    return ways[:, None] + extra[:, None] * (log_mean - spread) - spread / dispersion


def undercounts(
    recorded: Float[Array, " sightings"], logit: Float[Array, "#sizes #sightings"], largest: int
) -> Float[Array, "sizes sightings"]:
    """The chance of the recorded size, if each animal beyond the first is counted or not."""
    extra, counted = np.arange(largest)[:, None], recorded.astype(int) - 1
    missed, log_factorial = jnp.maximum(extra - counted, 0), np.cumsum(np.log(extra.clip(1)))
    ways = log_factorial[:, None] - sum(
        jnp.take(log_factorial, count, mode="clip") for count in (counted, missed)
    )
    log_chance = ways + counted * logit + (counted + missed) * jax.nn.log_sigmoid(-logit)
    return jnp.where(extra >= counted, jnp.exp(log_chance), 0)
