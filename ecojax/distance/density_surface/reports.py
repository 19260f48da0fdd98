"""Densities from a fitted surface."""

from typing import Literal

import numpy as np
import pandas as pd

from ecojax.core import EcojaxError
from ecojax.core.verbs import PREDICT
from ecojax.distance.density_surface.model import SEARCHED, DensitySurface
from ecojax.inference import Fit, Fitted, model_of
from ecojax.regression.glm.reports import predict as predict_counts
from ecojax.tables import Table, TableSource, read_table


def density_map(
    fit: Fit, grid: TableSource | None = None, *, by: str | None = None, level: float = 0.95
) -> pd.DataFrame:
    """The density in each cell with its interval, its `cv` and its `standardised` value.

    That is the log density less its mean over the cells, divided by their standard deviation.

    Args:
        fit: The fit of a density surface.
        grid: The cells and their covariates. The default is the model's grid, or its segments.
        by: A column, such as the month, within whose levels to standardise. The default is the
            model's, if the grid is.
        level: The coverage of the intervals.
    """
    refusal = "density_map takes a fit, as in ej.fit(ej.distance.density_surface(...))."
    model = model_of(fit, DensitySurface, refusal)
    by = by or (model.layout.by if model.layout and grid is None else None)
    table, found = cells_of(model, grid), fit.predict(data=grid, level=level)
    logs = np.log(found["estimate"])
    within = logs.groupby(table.labels(by).codes if by else np.zeros(len(table)))
    if by and table.resolve(by) not in found:
        found.insert(0, table.resolve(by), table.select([by]).to_frame().iloc[:, 0].to_numpy())
    return found.assign(
        cv=found["se"] / found["estimate"],
        standardised=(logs - within.transform("mean")) / within.transform("std"),
    )


@PREDICT.register(DensitySurface, first="data")
def predict(
    fit: Fitted[DensitySurface],
    what: Literal["mean", "link", "conditional", "zero", "total"] = "mean",
    data: TableSource | None = None,
    *,
    level: float = 0.95,
    effects: bool = True,
    new_groups: bool = False,
    area: float | str | None = None,
    by: str | None = None,
    bias_correct: bool | None = None,
) -> pd.DataFrame:
    """The regression's predictions for one unit of area.

    Args:
        fit: The fit of a density surface, or a posterior.
        what: "mean" is the density; "link" its linear predictor; "conditional" the density without
            extra zeros; "zero" the chance of one; "total" the abundance over a grid.
        data: The cells and their covariates. The default is the model's grid, or its segments.
        level: The coverage of the intervals.
        effects: Use each group's own effects. Otherwise predict for a typical group.
        new_groups: Treat groups that were not fitted as typical, instead of refusing them.
        area: For a total, the area of a cell or its column. By default, that of the model's grid.
        by: A column with a total for each level. By default, that of the model's grid.
        bias_correct: Give means over the random effects, and not values at their mode. By
            default only totals are corrected.
    """
    cells = cells_of(fit.model, data).assign({SEARCHED: 1.0})
    if what == "total" and data is None:
        if (layout := fit.model.layout) is None:
            raise EcojaxError("A total needs a grid, as in fit.predict('total', grid, area=4).")
        area, by = layout.area if area is None else area, by or layout.by
    found = predict_counts(
        fit,
        what,
        cells,
        level=level,
        effects=effects,
        new_groups=new_groups,
        area=area,
        by=by,
        bias_correct=bias_correct,
    )
    if what == "total":
        return found
    found = found.drop(columns=SEARCHED)
    aligned = isinstance(data, pd.DataFrame) and len(data) == len(found)
    return found.set_axis(data.index) if aligned else found  # type: ignore[union-attr]


def cells_of(model: DensitySurface, data: TableSource | None = None) -> Table:
    if data is not None:
        return read_table(data, name="grid")
    return model.layout.table if model.layout else model.info.details.table
