"""Effective widths and detection probabilities for given covariates."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from ecojax.core import EcojaxError, Params
from ecojax.core.arguments import one_of
from ecojax.distance.shared.assembly import Details, crossed
from ecojax.distance.shared.model import DistanceModel
from ecojax.inference import Fit, Posterior
from ecojax.predictors import Predictor
from ecojax.tables import Table, TableSource, read_table


def predict(
    fit: Fit,
    data: TableSource | None = None,
    *,
    what: str | None = None,
    distances: Sequence[float] | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """Estimates with intervals for each row of `data`, or for each set of covariates fitted.

    Args:
        fit: A distance-sampling fit.
        data: A table of the covariates.
        what: "effective_width" (for points, "effective_area"), "detection_probability", or
            another of the model's averages, such as "g0".
        distances: Give the detection function at these distances instead.
        level: The coverage of the intervals.
    """
    model = distance_model(fit, "predict", or_posterior=True)
    details: Details = model.info.details
    table = details.sheet.table.take(details.rows) if data is None else read_table(data)
    covariates = table.select(details.variables).to_frame()
    predictors = predictors_for(model, table)
    if distances is None:
        what = what or ("effective_area" if model.point else "effective_width")
        constraint = model.quantities().get(what)
        found = fit.delta(
            _Averaged(what),
            predictors,
            np.ones(len(table)),
            constraint=constraint.constraint if constraint else "real",
            level=level,
        )
        return pd.concat([covariates, found], axis=1)
    x = np.atleast_1d(np.asarray(distances, dtype=float))
    if what is not None or x.ndim > 1 or not ((x >= 0) & (x <= model.truncation)).all():
        raise EcojaxError("Give distances from zero to the truncation distance, and omit what.")
    grid = np.repeat(x[:, None], len(table), axis=1)
    bounded = model.quantities()["detection_probability"].constraint == "unit"
    found = fit.delta(
        _detection, predictors, grid, constraint="unit" if bounded else "real", level=level
    )
    rows = covariates.iloc[np.tile(np.arange(len(table)), len(x))].reset_index(drop=True)
    return pd.concat([rows.assign(distance=grid.ravel()), found], axis=1)


def predictors_for(model: DistanceModel, table: Table) -> dict[str, Predictor]:
    """The model's predictors with one profile for each row of the table.

    `model.replace(predictors=...).effective(params)` is then differentiable in `params`.
    """
    details: Details = model.info.details
    for name in details.variables:
        if (missing := table.missing(name)).any():
            raise table.error(int(missing.argmax()), name, "the value is missing. Fill it in.")
    return {
        name: spec.predictor(*crossed(table, crossing))[0]
        for name, (spec, crossing) in details.specs.items()
    }


def distance_model(fit: Fit, function: str, *, or_posterior: bool = False) -> DistanceModel:
    if not (
        isinstance(fit, Fit | Posterior if or_posterior else Fit)
        and isinstance(fit.model, DistanceModel)
    ):
        raise EcojaxError(
            f"{function} takes the fit of a distance-sampling model, as in "
            "ej.fit(ej.distance.conventional(data))."
        )
    return fit.model


class _Averaged(str):
    """A function that equals its name, so that each quantity compiles once."""

    def __call__(
        self, model: DistanceModel, params: Params, predictors: dict[str, Predictor], ones: Array
    ) -> Array:
        found = model.replace(predictors=predictors).averaged(params)
        return found[one_of(str(self), "what", found)] * ones


def _detection(
    model: DistanceModel, params: Params, predictors: dict[str, Predictor], x: Array
) -> Array:
    return jnp.broadcast_to(model.replace(predictors=predictors).detection(params, x), x.shape)
