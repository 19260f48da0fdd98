"""What a model of abundance predicts: at each site or visit, or for new covariates."""

from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from ecojax.core import EcojaxError, Params, one_of
from ecojax.core.intervals import total_variance_table
from ecojax.core.verbs import PREDICT
from ecojax.inference import Fitted
from ecojax.occupancy.n_mixture.model import Abundance, animals_of
from ecojax.occupancy.shared.reports import keys_of
from ecojax.predictors import Predictor, reports
from ecojax.tables import TableSource

_TARGETS = "abundance", "smoothed", "occupancy", "detection"


@PREDICT.register(Abundance)
def predict(
    fit: Fitted[Abundance],
    what: str = "abundance",
    data: TableSource | Mapping[str, ArrayLike] | None = None,
    *,
    linear: bool = False,
    effects: bool = True,
    new_groups: bool = False,
    level: float = 0.95,
) -> pd.DataFrame:
    """Estimates, with standard errors and intervals. A row that lacks a covariate gets NaN.

    Args:
        fit: A fit or a posterior.
        what: "abundance", the mean number at sites with these covariates; "smoothed", the number
            at each surveyed site, given its records too; "occupancy", the chance of at least one
            animal; or "detection", the chance that a visit finds a given animal.
        data: A row of covariates for each prediction. By default, the fitted sites or visits.
        linear: Give the linear predictor of abundance or of detection.
        effects: Use each group's own effects. Otherwise, or if `data` lacks the column of
            groups, predict for a typical group.
        new_groups: Treat groups that were not fitted as typical, instead of refusing them.
        level: The coverage of the intervals.
    """
    if not isinstance(what, str):
        raise EcojaxError("Say what to predict first, as in fit.predict('abundance', data).")
    what = one_of(what, "what", _TARGETS)
    if linear and what not in fit.model.predictors:
        raise EcojaxError("Only abundance and detection have a linear predictor. Leave out linear.")
    if what == "smoothed":
        if data is not None or not effects:
            raise EcojaxError(
                "Only surveyed sites have smoothed abundance. Leave out data and effects."
            )
        return _smoothed(fit, level)
    options = {"effects": effects, "new_groups": new_groups}
    if what == "detection" or linear:
        table = reports.predict(fit, what, data, linear=linear, level=level, **options)
    elif what == "abundance":
        table = reports.estimates(fit, what, data, _mean, "positive", level=level, **options)
    else:
        table = reports.estimates(
            fit, "abundance", data, _occupancy, "unit", level=level, **options
        )
    if what == "detection" and data is None:  # visits by their own labels, such as dates
        details = fit.model.info.details
        site, visit = np.nonzero(details.parts[what].grid.rows >= 0)
        table.index = pd.MultiIndex.from_arrays(keys_of(details.extra, (0 * site, visit, site)))
    return table


def _mean(model: Abundance, params: Params, predictor: Predictor) -> Array:
    return animals_of(predictor(params), params).mean


def _occupancy(model: Abundance, params: Params, predictor: Predictor) -> Array:
    return animals_of(predictor(params), params).occupancy


def _unseen(model: Abundance, params: Params) -> Float[Array, "2 sites"]:
    return jnp.stack(model.unseen(model.values(params)))


def _smoothed(fit: Fitted[Abundance], level: float) -> pd.DataFrame:
    """The error is that of N given the parameters, and that of the parameters."""
    model = fit.model
    sites, used = model.info.details.grid.labels[0], np.asarray(model.used)
    table = total_variance_table(fit.delta(_unseen), sites, level)[used]
    mean, most = table["estimate"].to_numpy(), np.nanmax(np.asarray(model.y)[used], axis=1)
    lower, upper = most + _whole_interval(mean, table["se"].to_numpy() ** 2, level)
    return table.assign(estimate=most + mean, lower=lower, upper=upper)


def _whole_interval(
    mean: Float[np.ndarray, " sites"], variance: Float[np.ndarray, " sites"], level: float
) -> Float[np.ndarray, "2 sites"]:
    """The quantiles of a binomial or negative binomial count that has these moments."""
    from scipy.stats import binom, nbinom

    tails, mean = np.array([[1 - level], [1 + level]]) / 2, mean.clip(1e-12)
    ratio = variance / mean
    wide, trials = ratio.clip(1 + 1e-6), np.ceil(mean / (1 - ratio.clip(0, 1 - 1e-6)))
    return np.where(
        ratio < 1,
        binom.ppf(tails, trials, mean / trials),
        nbinom.ppf(tails, mean / (wide - 1), 1 / wide),
    )
