"""The parts of a `FormulaModel`, with intervals, for the fitted cells or for new rows."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Array
from numpy.typing import ArrayLike

from ecojax.core import EcojaxError, Model, Params, one_of
from ecojax.core.constraints import Constraint
from ecojax.core.intervals import COLUMNS
from ecojax.core.verbs import PREDICT
from ecojax.inference import Fitted
from ecojax.predictors.linear import Predictor
from ecojax.predictors.model import FormulaModel
from ecojax.predictors.parts import inverse_link, link_range
from ecojax.tables import TableSource, read_table

_UNSEEN = "Correct it, or pass new_groups=True to give it an effect of zero."


@PREDICT.register(FormulaModel)
def predict(
    fit: Fitted[FormulaModel],
    what: str | None = None,
    data: TableSource | Mapping[str, ArrayLike] | None = None,
    *,
    linear: bool = False,
    effects: bool = True,
    new_groups: bool = False,
    level: float = 0.95,
) -> pd.DataFrame:
    """Estimates of one part, with errors and intervals. A row that lacks a covariate gets NaN.

    Args:
        fit: A fit or a posterior.
        what: The part's name. By default, the first.
        data: A row of covariates for each prediction. By default, the fitted cells.
        linear: Give the linear predictor itself.
        effects: Use each group's own effects. Otherwise, or if `data` lacks the column of
            groups, predict for a typical group. False also leaves out any field.
        new_groups: Treat groups that were not fitted as typical, instead of refusing them.
        level: The coverage of the intervals.
    """
    links = dict(fit.model.links)
    first = next(iter(links))
    if not isinstance(what, str | None):
        raise EcojaxError(f"Say what to predict first, as in fit.predict('{first}', data).")
    name = one_of(first if what is None else what, "what", links)
    link = "identity" if linear else links[name]
    options = {"effects": effects, "new_groups": new_groups}
    return estimates(fit, name, data, _Inverse(link), link_range(link), level=level, **options)


def estimates(
    fit: Fitted[FormulaModel],
    name: str,
    data: TableSource | Mapping[str, ArrayLike] | None,
    function: Callable[..., Array],
    constraint: Constraint,
    *,
    effects: bool,
    new_groups: bool,
    level: float,
) -> pd.DataFrame:
    """As `predict`, for `function(model, params, predictor)` of the part's predictor."""
    spec, grid, _ = fit.model.info.details.parts[name]
    if data is None:
        table, index = grid.table.take(grid.rows[grid.rows >= 0]), grid.index()
    else:
        frame = _frame(data) if isinstance(data, Mapping) else data
        table = read_table(frame, name="new data")
        index = frame.index if isinstance(frame, pd.DataFrame) else pd.RangeIndex(len(table))
    remedy = None if new_groups or not effects else _UNSEEN
    spec = spec if effects else spec.without_fields()
    predictor, complete = spec.predictor(table, None, remedy)
    values = np.full((len(table), len(COLUMNS)), np.nan)
    if complete.any():
        chosen = predictor if effects else predictor.without_effects()
        if not complete.all():
            chosen = chosen.take(np.flatnonzero(complete))
        found = fit.delta(function, chosen, constraint=constraint, level=level)
        values[complete] = found[COLUMNS]  # one row, if the formula gives all the same
    return pd.DataFrame(values, index=index, columns=COLUMNS)


@dataclass(frozen=True)
class _Inverse:
    """Equal links share their compiled code."""

    link: str

    def __call__(self, model: Model, params: Params, predictor: Predictor) -> Array:
        return inverse_link(self.link, predictor(params))


def _frame(columns: Mapping[str, ArrayLike]) -> pd.DataFrame:
    try:
        return pd.DataFrame(columns, None if any(np.ndim(one) for one in columns.values()) else [0])
    except ValueError:
        raise EcojaxError("Give each column of data one value, or equally many.") from None
