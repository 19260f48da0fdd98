"""Effective widths and detection probabilities for given covariates."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from ecojax.core import EcojaxError, Params, one_of
from ecojax.core.verbs import PREDICT
from ecojax.distance.shared.assembly import crossed
from ecojax.distance.shared.model import DistanceModel
from ecojax.inference import Fit, Fitted, Posterior
from ecojax.predictors import Predictor
from ecojax.tables import Table, TableSource, read_table


@PREDICT.register(DistanceModel, first="data")
def predict(
    fit: Fitted[DistanceModel],
    what: str | None = None,
    data: TableSource | None = None,
    *,
    level: float = 0.95,
    distances: Sequence[float] | None = None,
) -> pd.DataFrame:
    """Estimates with intervals for each row of `data`, or for each set of covariates fitted.

    Args:
        fit: A distance-sampling fit, or a posterior.
        what: "effective_width" (for points, "effective_area"), which is the default; "detection",
            for g(x); "detection_probability"; or another of the model's averages, such as "g0".
        data: A table of the covariates, and for "detection" of the distance. With closing and
            passing modes, a column of true sizes may be added; otherwise sizes are averaged over.
        level: The coverage of the intervals.
        distances: Give "detection" at each of these distances, for every row.
    """
    model, details = fit.model, fit.model.info.details
    table = details.sheet.table.take(details.rows) if data is None else read_table(data)
    shown = list(details.variables)
    if model.sums_sizes:  # a size in new data is a true one, and those fitted were not
        shown += [details.sheet.name("size")] * (
            data is not None and details.sheet.over(table).has("size")
        )
        table = table.select(shown) if data is None else table
    rows = table.select(shown).to_frame()
    predictors, quantities = predictors_for(model, table), model.quantities()
    if distances is None and what != "detection":
        what = what or ("effective_area" if model.point else "effective_width")
        constraint = quantities[what].constraint if what in quantities else "real"
        ones = np.ones(len(table))
        found = fit.delta(_Averaged(what), predictors, ones, constraint=constraint, level=level)
        return pd.concat([rows, found], axis=1)
    if what not in (None, "detection"):
        raise EcojaxError("distances gives the detection function. Omit what, or omit distances.")
    if distances is not None:
        x = np.atleast_1d(np.asarray(distances, dtype=float))[..., None].repeat(len(table), -1)
    elif data is not None:
        x = table.numbers(details.sheet.name("distance"), required=True)[None]
    else:
        raise EcojaxError("Say where to predict detection: give distances=, or a table of them.")
    if x.ndim > 2 or not ((x >= 0) & (x <= model.truncation)).all():
        raise EcojaxError("Give distances from zero to the truncation distance.")
    bounded = quantities["detection_probability"].constraint == "unit"
    found = fit.delta(
        _detection, predictors, x, constraint="unit" if bounded else "real", level=level
    )
    rows = rows.iloc[np.tile(np.arange(len(table)), len(x))].reset_index(drop=True)
    return pd.concat([rows.assign(distance=x.ravel()), found], axis=1)


def predictors_for(model: DistanceModel, table: Table) -> dict[str, Predictor]:
    """The model's predictors with one profile for each row of the table.

    `model.replace(predictors=...).effective(params)` is then differentiable in `params`.
    """
    details = model.info.details
    for name in details.variables:
        table.refuse(table.missing(name), name, "the value is missing. Fill it in.")
    table = model.with_covariates(table)
    return {
        name: spec.predictor(*crossed(table, crossing))[0]
        for name, (spec, crossing) in details.specs.items()
    }


def distance_model(fit: Fitted, function: str, *, or_posterior: bool = False) -> DistanceModel:
    kinds = Fit | Posterior if or_posterior else Fit
    if isinstance(fit, kinds) and isinstance(fit.model, DistanceModel):
        return fit.model
    raise EcojaxError(
        f"{function} takes the fit of a distance-sampling model, as in "
        "ej.fit(ej.distance.conventional(data))."
    )


class _Averaged(str):
    """A function that equals its name, so that each quantity compiles once."""

    def __call__(
        self, model: DistanceModel, params: Params, predictors: dict[str, Predictor], ones: Array
    ) -> Array:
        found = model.replace(predictors=predictors).averaged(params)
        return found[one_of(str(self), "what", [*found, "detection"])] * ones


def _detection(
    model: DistanceModel, params: Params, predictors: dict[str, Predictor], x: Array
) -> Array:
    return jnp.broadcast_to(model.replace(predictors=predictors).detection(params, x), x.shape)
