"""Predictions for rows of a table."""

from dataclasses import dataclass
from typing import Literal

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from ecojax.core import EcojaxError, Params, one_of
from ecojax.core.constraints import Constraint
from ecojax.core.intervals import COLUMNS
from ecojax.core.verbs import PREDICT
from ecojax.inference import Fit, Fitted, model_of
from ecojax.predictors import Predictor
from ecojax.regression.glm.model import Regression
from ecojax.regression.shared.families import FAMILIES, Binomial
from ecojax.tables import TableSource, read_table

_UNSEEN = (
    "Correct it, or pass new_groups=True to give it an effect of zero. To forecast with ar(), "
    "add the later times to the fitted data with empty responses."
)


@PREDICT.register(Regression, first="data")
def predict(
    fit: Fitted[Regression],
    what: Literal["mean", "link", "conditional", "zero"] = "mean",
    data: TableSource | None = None,
    *,
    level: float = 0.95,
    effects: bool = True,
    new_groups: bool = False,
) -> pd.DataFrame:
    """The covariates of each row, with an estimate and its interval; NaN if any is missing.

    Args:
        fit: A regression fit, or a posterior.
        what: "mean" is the mean response, which for a binomial is a chance; "link" its linear
            predictor; "conditional" the mean without extra zeros; "zero" the chance of one.
        data: A table of covariates. The default is the fitted one.
        level: The coverage of the intervals.
        effects: Use each group's own effects. Otherwise, or if the table lacks the column of
            groups, predict for a typical group.
        new_groups: Treat groups that were not fitted as typical, instead of refusing them.
    """
    one_of(what, "what", ("mean", "link", "conditional", "zero"))
    model, specs = fit.model, fit.model.predictor_specs()
    if what == "zero" and "zero" not in specs:
        raise EcojaxError("This model has no extra zeros to predict. Fit it with zero='~ 1'.")
    table = model.info.details.table if data is None else read_table(data)
    strict = effects and not new_groups and data is not None
    needed = [name for spec in specs.values() for name in spec.formula.terms.covariates]
    complete = np.ones(len(table), dtype=bool)
    for name in needed:
        complete &= ~table.missing(name)
    values = np.full((len(table), len(COLUMNS)), np.nan)
    if complete.any():
        rows, remedy = np.flatnonzero(complete), _UNSEEN if strict else None
        predictors = {name: spec.predictor(table, rows, remedy)[0] for name, spec in specs.items()}
        if not effects:
            predictors = {name: each.without_effects() for name, each in predictors.items()}
        scale, ones = Scale(what), np.ones(len(rows))
        limits = scale.constraint(model)
        values[complete] = fit.delta(scale, predictors, ones, constraint=limits, level=level)
    variables = [name for spec in specs.values() for name in spec.formula.variables]
    frame = table.select([name for name in variables if table.has(name)]).to_frame()
    frame[COLUMNS] = values
    if isinstance(data, pd.DataFrame) and len(data) == len(frame):
        return frame.set_axis(data.index)
    return frame


def regression_model(fit: object, function: str, *, or_posterior: bool = False) -> Regression:
    refusal = f"{function} takes the fit of a regression, as in ej.fit(ej.regression.glm(...))."
    return model_of(fit if or_posterior or isinstance(fit, Fit) else None, Regression, refusal)


@dataclass(frozen=True)
class Scale:
    """What to predict, times `sizes`. Equal scales share their compiled code."""

    what: str = "mean"

    def __call__(
        self, model: Regression, params: Params, predictors: dict[str, Predictor], sizes: Array
    ) -> Array:
        linear = {n: jnp.broadcast_to(p(params), sizes.shape) for n, p in predictors.items()}
        response = model.response(params, linear)
        if self.what == "link":
            return sizes * linear["mean"]
        names = {"mean": "mean", "conditional": "conditional_mean", "zero": "extra_zero"}
        return sizes * getattr(response, names[self.what])

    def constraint(self, model: Regression) -> Constraint:
        if self.what == "link" or model.link == "identity":
            return "real"
        chance = FAMILIES[model.family] is Binomial
        if chance and model.hurdle and self.what in ("mean", "conditional"):
            raise EcojaxError(
                "The mean of a binomial hurdle model depends on the number of trials. "
                "Use what='link' and what='zero'."
            )
        return "unit" if chance or self.what == "zero" else "positive"
