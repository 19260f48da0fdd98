"""Draws from the Laplace approximation's Gaussian, and checks it by importance sampling."""

from functools import partial
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from ecojax.core import EcojaxError, Scalar, checked_seed, whole_number
from ecojax.core.runtime import compiled
from ecojax.inference.laplace import laplace_value
from ecojax.inference.modes import coloured, mode_at
from ecojax.inference.problem import Inner, Problem
from ecojax.inference.solver import Estimate

if TYPE_CHECKING:
    from ecojax.inference.fits import Fit


def check_laplace(fit: "Fit", draws: int, seed: int) -> pd.Series:
    if not fit._unknowns.inner.size:
        raise EcojaxError("This model has no random effects, so its likelihood is exact.")
    pairs = whole_number(draws, "draws", 4) // 2
    found = _ratios(fit._problem, fit.estimate, checked_seed(seed), pairs)
    value, log_ratios = jax.device_get(found)
    laplace = fit.loglik + fit.objective - float(value)
    largest = log_ratios.max()
    weights = np.exp(log_ratios - largest).mean(1)
    difference = largest + np.log(weights.mean())
    return pd.Series(
        {
            "laplace": laplace,
            "sampled": laplace + difference,
            "difference": difference,
            "mcse": weights.std(ddof=1) / weights.mean() / np.sqrt(pairs),
            "effective_draws": 2 * weights.sum() ** 2 / (weights**2).sum(),
            "draws": 2 * pairs,
        },
        name="loglik",
    )


def draw_effects(fit: "Fit", seed: int) -> dict[str, np.ndarray]:
    if not fit._unknowns.inner.size:
        return fit.params
    noise = np.random.default_rng(checked_seed(seed)).normal(size=fit._unknowns.inner.size)
    effects = np.asarray(_drawn(fit._problem, fit.estimate, noise))
    return fit.params | fit._unknowns.inner.values(effects)


@compiled
def _drawn(problem: Problem, estimate: Estimate, noise: Inner) -> Inner:
    mode = mode_at(problem, estimate.free, estimate.effects)
    return mode.effects + coloured(problem, mode, noise)


@partial(compiled, static_argnums=3)
def _ratios(
    problem: Problem, estimate: Estimate, seed: int, pairs: int
) -> tuple[Scalar, Float[Array, "pairs 2"]]:
    """The Laplace objective, and log ratios of the true density to the Gaussian one."""
    mode = mode_at(problem, estimate.free, estimate.effects)

    def pair(key: Array) -> Array:
        # Mirrored draws cancel the odd terms, which are the largest.
        noise = jax.random.normal(key, mode.effects.shape)
        shift = coloured(problem, mode, noise)
        mirrored = mode.effects + jnp.stack([shift, -shift])
        values = jax.vmap(partial(problem.joint, estimate.free))(mirrored)
        return jnp.where(jnp.isnan(values), -jnp.inf, mode.value - values + noise @ noise / 2)

    return laplace_value(mode), jax.lax.map(pair, jax.random.split(jax.random.key(seed), pairs))
