"""Randomised quantile residuals of occupancy and of detection (Warton et al. 2017)."""

from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from ecojax.core import Params, checked_seed, one_of
from ecojax.core.tiers import tiered
from ecojax.core.verbs import RESIDUALS
from ecojax.inference import Fitted
from ecojax.likelihoods.sites.visits import MISSING
from ecojax.numerics import hmm
from ecojax.occupancy.shared.grid import typed
from ecojax.occupancy.shared.model import SiteModel


@RESIDUALS.register(SiteModel)
def residuals(
    fit: Fitted[SiteModel], what: Literal["occupancy", "detection"] = "occupancy", *, seed: int = 0
) -> pd.DataFrame:
    """For each site and season, given its earlier seasons. A right model's are standard normal.

    Args:
        fit: A fit or a posterior.
        what: "occupancy", of whether anything was detected; or "detection", of the number of
            visits with a detection where there was one.
        seed: Seeds the jitter that makes them continuous.
    """
    from scipy.special import ndtri

    one_of(what, "what", ("occupancy", "detection"))
    y, grid = np.asarray(fit.model.y), fit.model.info.details.grid
    chances = np.asarray(_chances_of_counts(fit.model.bare(), fit.params))
    count, used = (y > 0).sum(1), (y != MISSING).any(1)
    if what == "occupancy":
        chances, count = np.stack([chances[0], chances[1:].sum(0)]), np.minimum(count, 1)
    else:
        chances, used = np.concatenate([0 * chances[:1], chances[1:]]), count > 0
    site, season = np.nonzero(used.T)
    chances, count = chances[:, season, site], count[season, site]
    chances, counts = chances / chances.sum(0), np.arange(len(chances))[:, None]
    jitter = np.random.default_rng(checked_seed(seed)).random(len(count))
    below = (chances * ((counts < count) + jitter * (counts == count))).sum(0)
    above = (chances * ((counts > count) + (1 - jitter) * (counts == count))).sum(0)
    keys = {"site": typed(grid.sites)[site]}
    keys |= {"season": typed(grid.seasons)[season]} if len(grid.seasons) > 1 else {}
    columns = {"observed": count, "expected": (chances * counts).sum(0)}
    residual = np.where(below < above, ndtri(below), -ndtri(above))  # each tail keeps its digits
    return pd.DataFrame({**keys, **columns, "residual": residual}).set_index(list(keys))


@tiered
def _chances_of_counts(model: SiteModel, params: Params) -> Float[Array, "counts seasons sites"]:
    """P(so many of a season's visits have a detection | the site's earlier seasons)."""
    process, y = model.process, model.y
    ahead = hmm.predict_states(process.chain_given(params, y), process.emission(params, y)[0])
    none = jnp.stack(
        [jnp.where(y == MISSING, 1, own.get(0, 0.0)) for own in process.visit_chances(params)]
    )
    counts = jnp.zeros((y.shape[1] + 1, len(ahead), *ahead[0].shape)).at[0].set(jnp.stack(ahead))

    def visit(counts: Array, blank: Array) -> tuple[Array, None]:
        return counts * blank + jnp.roll(counts, 1, 0) * (1 - blank), None

    return jax.lax.scan(visit, counts, jnp.moveaxis(none, 2, 0))[0].sum(1)
