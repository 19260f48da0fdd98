"""The likelihood of observed diets and preferences under Ecosim.

A diet is Dirichlet about the shares that the predator ate. Its preference for a prey, Manly's
(1974), is in proportion to the mortality that it causes; the logs of the ratios are normal.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from ecojax.likelihoods.domains import Values
from ecojax.likelihoods.webs.dynamics import Feeding

Shares = Float[Array, " shares"]
Ratios = Float[Array, " ratios"]


class Stomachs(NamedTuple):
    """What each share measures. The shares of one sample sum to one."""

    sample: Int[Values, " shares"]
    counted: Bool[Values, "shares watched"]  # the links that it pools
    months: Float[Values, "samples months"]  # one in those of the sample
    diet: Bool[Values, "samples watched"]  # all the links of its predator
    size: Float[Values, " samples"]
    precision: Int[Values, " samples"]  # the position of its parameter


class Trials(NamedTuple):
    """What each ratio of two ratings measures. A position of -1 means no such parameter."""

    months: Float[Values, "ratios months"]
    links: Int[Values, "2 ratios"]  # of the food, and of the one with which it is compared
    accessibility: Int[Values, "2 ratios"]
    root: Float[Values, "ratios ratios"]  # the Cholesky factor of the logs' covariance
    inverse_root: Float[Values, "ratios ratios"]


def concentrations(feeding: Feeding, stomachs: Stomachs, precisions: Array) -> Shares:
    """Dirichlet's parameters. They hold for any of the prey, pooled or taken among themselves."""
    eaten = stomachs.months @ feeding.consumption
    scale = stomachs.size * precisions[stomachs.precision] / (eaten * stomachs.diet).sum(1)
    return ((eaten * scale[:, None])[stomachs.sample] * stomachs.counted).sum(1)


def normalised(amounts: Shares, stomachs: Stomachs) -> Shares:
    return amounts / _sums(amounts, stomachs)[stomachs.sample]


def dirichlet_density(
    shares: Shares, alpha: Shares, stomachs: Stomachs
) -> Float[Array, " samples"]:
    terms = (alpha - 1) * jnp.log(shares) - gammaln(alpha)
    return gammaln(_sums(alpha, stomachs)) + _sums(terms, stomachs)


def draw_shares(key: PRNGKeyArray, alpha: Shares, stomachs: Stomachs) -> Shares:
    return normalised(jax.random.gamma(key, alpha), stomachs)


def log_ratios(feeding: Feeding, trials: Trials, accessibilities: Array) -> Ratios:
    mortality = (trials.months * feeding.mortality.T[trials.links]).sum(2)
    logs = jnp.log(mortality / jnp.append(accessibilities, 1)[trials.accessibility])
    return logs[0] - logs[1]


def ratio_density(ratios: Ratios, centre: Ratios, trials: Trials) -> Ratios:
    """Of each ratio, given those before it from the same trials."""
    logs = jnp.log(ratios)
    scores = trials.inverse_root @ (logs - centre)
    return -(scores**2 + jnp.log(2 * jnp.pi)) / 2 - jnp.log(jnp.diagonal(trials.root)) - logs


def draw_ratios(key: PRNGKeyArray, centre: Ratios, trials: Trials) -> Ratios:
    return jnp.exp(centre + trials.root @ jax.random.normal(key, centre.shape))


def _sums(values: Shares, stomachs: Stomachs) -> Float[Array, " samples"]:
    return jax.ops.segment_sum(values, stomachs.sample, len(stomachs.size))
