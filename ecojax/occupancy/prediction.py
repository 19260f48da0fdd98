"""Probabilities with intervals, at the surveyed sites or for new covariate values."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array

from ecojax.core import EcojaxError, Params
from ecojax.core.arguments import one_of
from ecojax.inference import Fit
from ecojax.occupancy.grid import Grid
from ecojax.occupancy.likelihood import MISSING, Process
from ecojax.occupancy.model import Occupancy
from ecojax.predictors import Predictor
from ecojax.tables import Table, TableSource, read_table

_STATES = ("projected", "smoothed")


def predict(
    fit: Fit,
    what: str = "occupancy",
    newdata: TableSource | Mapping[str, Any] | None = None,
    *,
    level: float = 0.95,
) -> pd.DataFrame:
    """Probabilities, with standard errors and intervals by the delta method.

    Args:
        fit: A fit of an occupancy model.
        what: "occupancy" (in the first season), "colonization", "extinction" or "detection"; or
            each site's occupancy by season, "projected" from its covariates or "smoothed" by its
            detections too.
        newdata: A row of covariates for each prediction. By default, the fitted sites and visits.
        level: The coverage of the intervals.
    """
    model = occupancy_model(fit, "predict")
    if not isinstance(what, str):
        raise EcojaxError("Say what to predict first, as in fit.predict('occupancy', newdata).")
    one_of(what, "what", [*model.info.details.specs, *_STATES])
    if newdata is None:
        return _fitted(fit, model, what, level)
    if what == "smoothed":
        raise EcojaxError("Only surveyed sites have smoothed occupancy. Leave out newdata.")
    frame = _frame(newdata) if isinstance(newdata, Mapping) else newdata
    table = read_table(frame, name="newdata")
    rows = frame.index if isinstance(frame, pd.DataFrame) else pd.RangeIndex(len(table))
    return _new(fit, model, what, table, rows, level)


def occupancy_model(fit: Any, purpose: str) -> Occupancy:
    if not (isinstance(fit, Fit) and isinstance(fit.model, Occupancy)):
        raise EcojaxError(f"{purpose} takes what ej.fit returns for an occupancy model.")
    return fit.model


def _frame(columns: Mapping[str, Any]) -> pd.DataFrame:
    try:
        arrays = np.broadcast_arrays(*map(np.atleast_1d, columns.values()))
        return pd.DataFrame(dict(zip(columns, arrays, strict=True)))
    except ValueError:
        raise EcojaxError("Give each column of newdata one value, or equally many.") from None


def _fitted(fit: Fit, model: Occupancy, what: str, level: float) -> pd.DataFrame:
    grid, known = model.info.details.grid, np.asarray(model.known)
    used = {"occupancy": known[0], "detection": np.asarray(model.y) != MISSING}.get(
        what, known if what in _STATES else known[1:]
    )
    cells = np.nonzero(np.moveaxis(used, -1, 0))  # in order of site
    cells = (*cells[1:], cells[0])
    values = _estimates(fit, what, None, used.shape, cells, level)
    return values.set_axis(_index(grid, cells))


def _index(grid: Grid, cells: tuple[np.ndarray, ...]) -> pd.Index:
    keys = {"site": _typed(grid.sites)[cells[-1]]}
    if len(cells) > 1 and len(grid.seasons) > 1:
        keys["season"] = _typed(grid.seasons)[cells[0]]
    if len(cells) > 2 and grid.columns.visit is None:
        keys["visit"] = pd.Index(cells[1] + 1)
    elif len(cells) > 2:
        visits = grid.table.labels(grid.columns.visit or "")
        keys["visit"] = _typed(visits.levels)[visits.codes[grid.rows[cells]]]
    if len(keys) == 1:
        return keys["site"].rename("site")
    return pd.MultiIndex.from_arrays(list(keys.values()), names=list(keys))


def _typed(labels: tuple[str, ...]) -> pd.Index:
    """Plain whole numbers become numbers again, so that the result joins the user's table."""
    plain = all(label.isdecimal() and str(int(label)) == label for label in labels)
    return pd.Index([int(label) for label in labels] if plain else labels)


def _new(
    fit: Fit, model: Occupancy, what: str, table: Table, rows: pd.Index, level: float
) -> pd.DataFrame:
    """A row with a missing covariate gets NaN. A projected row keeps its covariates throughout."""
    specs, seasons = model.info.details.specs, model.info.details.grid.seasons
    names = [name for name in specs if name != "detection"] if what == "projected" else [what]
    predictors, complete = {}, np.ones(len(table), dtype=bool)
    for name in names:
        stepped = what == "projected" and name != "occupancy"
        cells = np.arange(len(table))[None] if stepped else None
        predictors[name], present = specs[name].predictor(table, cells)
        complete &= present
    shape: tuple[int, ...] = (len(table),)
    places: tuple[np.ndarray, ...] = (np.arange(len(table)),)
    if what == "projected":
        shape = len(seasons), len(table)
        places = tuple(np.indices(shape[::-1]).reshape(2, -1)[::-1])
        if len(seasons) > 1:
            rows = pd.MultiIndex.from_product([rows, _typed(seasons)], names=[rows.name, "season"])
    values = _estimates(fit, what, predictors, shape, places, level)
    values.loc[~complete[places[-1]]] = np.nan
    return values.set_axis(rows)


def _estimates(
    fit: Fit,
    what: str,
    predictors: dict[str, Predictor] | None,
    shape: tuple[int, ...],
    cells: tuple[np.ndarray, ...],
    level: float,
) -> pd.DataFrame:
    """The table at `cells` of an array of `shape`. Equal probabilities are computed once."""
    function = _probabilities(what)
    found = jax.eval_shape(function, fit.model.bare(), fit.params, predictors)
    table = fit.delta(function, predictors, constraint="unit", level=level)
    places = np.broadcast_to(np.arange(len(table)).reshape(found.shape), shape)[cells]
    return table.iloc[places].reset_index(drop=True)


@cache
def _probabilities(what: str) -> Any:
    def function(model: Occupancy, params: Params, new: dict[str, Predictor] | None) -> Array:
        process = model.process if new is None else Process(new, model.process.links)
        if what == "smoothed":
            return process.smoothed(params, model.y)
        if what == "projected":
            return process.projected(params, len(model.y))
        return process.probability(what, params)

    return function
