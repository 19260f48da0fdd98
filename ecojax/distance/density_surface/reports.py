"""Densities from a fitted surface, as tables and maps."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ecojax.core import EcojaxError
from ecojax.core.figures import literal, panels
from ecojax.distance.density_surface.model import SEARCHED, DensitySurface
from ecojax.inference import Fit, Posterior
from ecojax.regression import Regression
from ecojax.tables import Table, TableSource, read_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS = 12
_NORTHINGS = ("y", "lat", "latitude", "north", "northing")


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
    layout = _surface(fit).layout
    by = by or (layout.by if layout and grid is None else None)
    table, found = _cells(fit, grid), densities(fit, grid, {"level": level})
    logs = np.log(found["estimate"])
    within = logs.groupby(table.labels(by).codes if by else np.zeros(len(table)))
    if by and table.resolve(by) not in found:
        found.insert(0, table.resolve(by), table.select([by]).to_frame().iloc[:, 0].to_numpy())
    return found.assign(
        cv=found["se"] / found["estimate"],
        standardised=(logs - within.transform("mean")) / within.transform("std"),
    )


def densities(fit: Fit, data: TableSource | None, options: Mapping[str, Any]) -> pd.DataFrame:
    """The regression's predictions for one unit of area."""
    cells = _cells(fit, data).assign({SEARCHED: 1.0})
    found = Regression.predict(_surface(fit), fit, cells, **options).drop(columns=SEARCHED)
    aligned = isinstance(data, pd.DataFrame) and len(data) == len(found)
    return found.set_axis(data.index) if aligned else found  # type: ignore[union-attr]


def map_figure(fit: Fit) -> "Figure | None":
    """Standardised density over the first two-way smooth, if there is one."""
    model = _surface(fit)
    smooths = model.info.details.specs["mean"].formula.terms.smooths
    pair = next((term.columns[:2] for term in smooths if len(term.arguments) == 2), None)
    if pair is None:
        return None
    table, found, by = _cells(fit, None), density_map(fit), model.layout and model.layout.by
    x, y = pair[::-1] if pair[0].casefold() in _NORTHINGS else pair
    labels = table.labels(by) if by else None
    titles = labels.levels[:_MOST_PANELS] if labels else ("",)
    figure, all_axes = panels(len(titles), sharex=True, sharey=True)
    reach = np.nanmax(np.abs(found["standardised"]))
    for code, (title, axes) in enumerate(zip(titles, all_axes, strict=True)):
        cells = labels.codes == code if labels else np.ones(len(table), dtype=bool)
        drawn = axes.scatter(
            table.numbers(x)[cells],
            table.numbers(y)[cells],
            s=min(40_000 / cells.sum(), 100),
            c=found["standardised"][cells],
            marker="s",
            linewidths=0,
            vmin=-reach,
            vmax=reach,
        )
        axes.set(xlabel=literal(x), ylabel=literal(y), title=literal(f"{by} {title}" if by else ""))
    figure.colorbar(drawn, ax=all_axes, label="Standardised log density")
    return figure


def _cells(fit: Fit, data: TableSource | None) -> Table:
    model = _surface(fit)
    if data is not None:
        return read_table(data, name="grid")
    return model.layout.table if model.layout else model.info.details.table


def _surface(fit: Fit) -> DensitySurface:
    if not (isinstance(fit, Fit | Posterior) and isinstance(fit.model, DensitySurface)):
        raise EcojaxError(
            "density_map takes a fit, as in ej.fit(ej.distance.density_surface(...))."
        )
    return fit.model
