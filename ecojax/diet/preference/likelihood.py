"""The Bradley-Terry model, on shares of the amount eaten and on wins.

A food with rating a is chosen over one with rating b in the proportion a / (a + b).
"""

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, Float

from ecojax.core import Scalar

Rows = Float[Array, " rows"]


def normal(share: Rows, trials: Rows, advantage: Rows, sigma: Scalar) -> Rows:
    """Each share stands for its number of trials. `advantage` is the log of a over b."""
    variance = sigma**2 / trials
    residual = share - jax.nn.sigmoid(advantage)
    return -(residual**2 / variance + jnp.log(2 * jnp.pi * variance)) / 2


def binomial(share: Rows, trials: Rows, advantage: Rows) -> Rows:
    """`share` is the proportion of the trials won."""
    wins, losses = trials * share, trials * (1 - share)
    ways = gammaln(trials + 1) - gammaln(wins + 1) - gammaln(losses + 1)
    return ways + wins * jax.nn.log_sigmoid(advantage) + losses * jax.nn.log_sigmoid(-advantage)


def firth_penalty(
    design: Float[Array, "rows ratings"], trials: Rows, advantage: Rows, *, wins: bool
) -> Scalar:
    """The log of Jeffreys' prior for the log ratings, which keeps them finite (Firth 1993)."""
    slope = jax.nn.sigmoid(advantage) * jax.nn.sigmoid(-advantage)
    information = design.T * (trials * (slope if wins else slope**2)) @ design
    return jnp.log(jnp.diagonal(jnp.linalg.cholesky(information))).sum()
