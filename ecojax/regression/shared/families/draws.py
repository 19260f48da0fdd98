"""Random draws for whole columns of responses, among them counts that cannot be zero."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from ecojax.numerics.draws import gamma as gamma
from ecojax.numerics.draws import negative_binomial as negative_binomial
from ecojax.numerics.draws import poisson as poisson
from ecojax.regression.shared.families.base import Rows


def first_event(key: PRNGKeyArray, log_none: Rows) -> Rows:
    """The cumulative hazard at the first event, given that there is one.

    A positive count is that event and an ordinary count of the later ones. Rejecting zeros instead
    would never end where they are nearly certain.
    """
    return -jnp.log1p(jax.random.uniform(key, log_none.shape) * jnp.expm1(log_none))


def positive_poisson(key: PRNGKeyArray, rate: Rows) -> Rows:
    first, later = jax.random.split(key)
    return 1 + poisson(later, jnp.maximum(rate - first_event(first, -rate), 0))


def positive_negative_binomial(key: PRNGKeyArray, mean: Rows, size: Array) -> Rows:
    first, later = jax.random.split(key)
    spent = size * jnp.expm1(first_event(first, -size * jnp.log1p(mean / size)) / size)
    left = jnp.maximum(mean - spent, 0) * (size + 1) / (size + spent)
    return 1 + negative_binomial(later, left, size + 1)
