"""Sums of the mean response over the cells of a grid."""

import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int

from ecojax.core import EcojaxError, Params, positive
from ecojax.inference import Fitted
from ecojax.predictors import Predictor
from ecojax.regression.glm.model import Regression
from ecojax.regression.glm.scales import Scale
from ecojax.tables import Table


def totals(
    fit: Fitted[Regression],
    grid: Table,
    area: float | str,
    by: str | None,
    *,
    level: float,
    effects: bool,
    unseen: str | None,
    bias_correct: bool,
) -> pd.DataFrame:
    """A row for each time of any field and each level of `by`. Offsets are left out."""
    model = fit.model
    if not len(grid):
        raise grid.error(None, None, "the grid has no cells. Give it a row for each.")
    grid, times = _at_every_time(model, grid)
    keys = list(dict.fromkeys(map(grid.resolve, times + ([] if by is None else [by]))))
    levels = np.array([np.zeros(len(grid), int), *(grid.labels(key).codes for key in keys)])
    _, first, codes = np.unique(levels, axis=1, return_index=True, return_inverse=True)
    found = fit.delta(
        _summed,
        model.per_unit_effort(grid, effects=effects, unseen=unseen),
        _areas(grid, area),
        codes.ravel(),
        np.zeros(len(first)),
        constraint="real" if Scale().constraint(model) == "real" else "positive",
        level=level,
        bias_correct=bias_correct,
    )
    if keys:
        labels = grid.select(keys).take(first).to_frame().reset_index(drop=True)
        found = pd.concat([labels, found.reset_index(drop=True)], axis=1)
    return found


def _at_every_time(model: Regression, grid: Table) -> tuple[Table, list[str]]:
    """A grid that lacks a field's time is repeated for each time that has data."""
    fitted = model.info.details.table.take(np.flatnonzero(~np.isnan(model.y)))
    fields = (term for s in model.predictor_specs().values() for term in s.formula.terms.fields)
    times = list(dict.fromkeys(fitted.resolve(term.time) for term in fields if term.time))
    if not (absent := [name for name in times if not grid.has(name)]):
        return grid, times
    if len(times) > 1:
        raise grid.error(None, None, f"the grid has no column '{absent[0]}'. Add it.")
    first = np.unique(fitted.labels(times[0]).codes, return_index=True)[1]
    values = fitted.select(times).take(first).to_frame().iloc[:, 0].to_numpy()
    repeated = grid.take(np.tile(np.arange(len(grid)), len(values)))
    return repeated.assign({times[0]: np.repeat(values, len(grid))}), times


def _areas(grid: Table, area: float | str) -> Float[np.ndarray, " cells"]:
    if not isinstance(area, str):
        return np.full(len(grid), positive(area, "area"))
    try:
        grid.resolve(area)
    except EcojaxError as error:
        raise EcojaxError(f"{error} Give area= the area of one cell, or its column.") from None
    areas = grid.numbers(area, required=True)
    grid.refuse(areas < 0, area, "{} is below zero. Correct it, or remove the row.")
    return areas


def _summed(
    model: Regression,
    params: Params,
    predictors: dict[str, Predictor],
    areas: Float[Array, " cells"],
    codes: Int[Array, " cells"],
    zeros: Float[Array, " totals"],
) -> Float[Array, " totals"]:
    return zeros.at[codes].add(Scale()(model, params, predictors, areas))
