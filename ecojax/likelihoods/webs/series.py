"""The likelihood of biomass and catch series under Ecosim.

log(observed) ~ Normal(log(catchability * predicted), sigma), independently.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ecojax.core import Scalar
from ecojax.likelihoods.domains import Values
from ecojax.likelihoods.webs.arrays import Trajectory
from ecojax.likelihoods.webs.dynamics import STEP_TOLERANCE, by_year

Observed = Float[Array, " observations"]


class Sampling(NamedTuple):
    """What each observation measures. A position of -1 means that it has no such parameter."""

    group: Int[Values, " observations"]
    year: Int[Values, " observations"]
    month: Int[Values, " observations"]  # from 0; -1 for the whole year
    is_catch: Bool[Values, " observations"]
    catchability: Int[Values, " observations"]
    sigma: Int[Values, " observations"]
    known_sigma: Float[Values, " observations"]


def log_expected(run: Trajectory, sampling: Sampling, catchabilities: Array) -> Observed:
    group, year, month = sampling.group, sampling.year, sampling.month

    def measured(monthly: Float[Array, "months groups"], per_year: float) -> Observed:
        whole = by_year(monthly)[year, group] / per_year
        return jnp.where(month < 0, whole, monthly[12 * year + jnp.maximum(month, 0), group])

    value = jnp.where(
        sampling.is_catch, measured(run.catch.sum(2), 1), measured(run.mean_biomass, 12)
    )
    return jnp.log(value * jnp.append(catchabilities, 1)[sampling.catchability])


def log_sds(sampling: Sampling, sigmas: Array) -> Observed:
    """The standard deviation of each log observation."""
    return jnp.where(
        sampling.sigma < 0, sampling.known_sigma, jnp.append(sigmas, 1)[sampling.sigma]
    )


def lognormal_density(observed: Observed, centre: Observed, sd: Observed) -> Observed:
    logs = jnp.log(observed)
    return -(((logs - centre) / sd) ** 2) / 2 - jnp.log(sd) - logs - jnp.log(2 * jnp.pi) / 2


def unless_unstable(run: Trajectory) -> Scalar:
    """Zero, or NaN if the step was too long: an unstable run must not pass for a good fit."""
    return jnp.where(run.step_error.max() <= 10 * STEP_TOLERANCE, 0, jnp.nan)
