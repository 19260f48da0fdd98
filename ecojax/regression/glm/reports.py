"""Predictions for rows of a table."""

from typing import Literal

import numpy as np
import pandas as pd

from ecojax.core import EcojaxError, one_of
from ecojax.core.intervals import COLUMNS
from ecojax.core.verbs import PREDICT
from ecojax.inference import Fit, Fitted, model_of
from ecojax.regression.glm.model import Regression
from ecojax.regression.glm.scales import Scale
from ecojax.regression.glm.totals import totals
from ecojax.tables import TableSource, read_table

_UNSEEN = (
    "Correct it, or pass new_groups=True to give it an effect of zero. To forecast with ar(), "
    "add the later times to the fitted data with empty responses."
)


@PREDICT.register(Regression, first="data")
def predict(
    fit: Fitted[Regression],
    what: Literal["mean", "link", "conditional", "zero", "total", "dispersion"] = "mean",
    data: TableSource | None = None,
    *,
    level: float = 0.95,
    effects: bool = True,
    new_groups: bool = False,
    area: float | str | None = None,
    by: str | None = None,
    bias_correct: bool | None = None,
) -> pd.DataFrame:
    """The covariates of each row, with an estimate and its interval; NaN if any is missing.

    Args:
        fit: A regression fit, or a posterior.
        what: "mean" is the mean response, which for a binomial is a chance; "link" its linear
            predictor; "conditional" the mean without extra zeros; "zero" the chance of one;
            "total" the sum over `data` of `area` times the mean for one unit of the offset;
            "dispersion" the family's sd, shape, precision or dispersion.
        data: A table of covariates. The default is the fitted one.
        level: The coverage of the intervals.
        effects: Use each group's own effects. Otherwise, or if the table lacks the column of
            groups, predict for a typical group. False also leaves out any field.
        new_groups: Treat groups that were not fitted as typical, instead of refusing them.
        area: For a total, the area of a cell or its column. The default is the column `area`.
        by: A column with a total for each level. A field's times each have their own too.
        bias_correct: Give means over the random effects, and not values at their mode. By
            default only totals are corrected.
    """
    one_of(what, "what", ("mean", "link", "conditional", "zero", "total", "dispersion"))
    model, specs = fit.model, fit.model.predictor_specs()
    if what == "zero" and "zero" not in specs:
        raise EcojaxError("This model has no extra zeros to predict. Fit it with zero='~ 1'.")
    table = model.info.details.table if data is None else read_table(data)
    remedy = _UNSEEN if effects and not new_groups and data is not None else None
    if what == "total":
        if data is None:
            raise EcojaxError("A total needs a grid, as in fit.predict('total', grid, area=4).")
        return totals(
            fit,
            table,
            "area" if area is None else area,
            by,
            level=level,
            effects=effects,
            unseen=remedy,
            bias_correct=bias_correct is None or bias_correct,
        )
    if area is not None or by is not None:
        raise EcojaxError("area and by are for a total. Use fit.predict('total', grid, ...).")
    variables = [name for spec in specs.values() for name in spec.formula.variables]
    if not effects:
        specs = {name: spec.without_fields() for name, spec in specs.items()}
    needed = [name for spec in specs.values() for name in spec.formula.terms.covariates]
    complete = np.ones(len(table), dtype=bool)
    for name in needed:
        complete &= ~table.missing(name)
    values = np.full((len(table), len(COLUMNS)), np.nan)
    if complete.any():
        rows = np.flatnonzero(complete)
        predictors = {name: spec.predictor(table, rows, remedy)[0] for name, spec in specs.items()}
        if not effects:
            predictors = {name: each.without_effects() for name, each in predictors.items()}
        scale, ones = Scale(what), np.ones(len(rows))
        limits = scale.constraint(model)
        values[complete] = fit.delta(
            scale, predictors, ones, constraint=limits, level=level, bias_correct=bool(bias_correct)
        )
    frame = table.select([name for name in variables if table.has(name)]).to_frame()
    frame[COLUMNS] = values
    if isinstance(data, pd.DataFrame) and len(data) == len(frame):
        return frame.set_axis(data.index)
    return frame


def regression_model(fit: object, function: str, *, or_posterior: bool = False) -> Regression:
    refusal = f"{function} takes the fit of a regression, as in ej.fit(ej.regression.glm(...))."
    return model_of(fit if or_posterior or isinstance(fit, Fit) else None, Regression, refusal)
