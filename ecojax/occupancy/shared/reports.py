"""Probabilities with intervals, at the surveyed sites or for new covariate values."""

import warnings
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from functools import cache
from typing import NamedTuple, TypeAlias

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool

from ecojax.core import EcojaxError, Params, one_of
from ecojax.inference import Fitted
from ecojax.occupancy.shared.grid import Grid, typed
from ecojax.occupancy.shared.model import Details, SiteModel
from ecojax.predictors import Predictor
from ecojax.tables import Table, TableSource, read_table
from ecojax.tables.lookalikes import words

_TIMES = ("season", "year", "yr", "period")

NewRows: TypeAlias = TableSource | Mapping[str, object]
Places: TypeAlias = tuple[np.ndarray, ...]


class Target(NamedTuple):
    """Something to predict.

    Attributes:
        request: What `HiddenStates.predict` takes.
        predictors: Those that it needs.
        used: Where the fitted data have it. If there are `outcomes`, they are the first axis.
        outcomes: The labels of several probabilities that belong together.
    """

    request: Hashable
    predictors: tuple[str, ...]
    used: Bool[np.ndarray, "*cells"]
    outcomes: pd.MultiIndex | None = None


def probabilities(
    fit: Fitted[SiteModel],
    targets: Mapping[str, Target],
    what: str,
    data: NewRows | None,
    level: float,
) -> pd.DataFrame:
    if not isinstance(what, str):
        raise EcojaxError("Say what to predict first, as in fit.predict('occupancy', data).")
    target = targets[one_of(what, "what", targets)]
    if data is None:
        return _fitted(fit, target, level)
    if what == "smoothed":
        raise EcojaxError("Only surveyed sites have smoothed occupancy. Leave out data.")
    table, rows = new_rows(data)
    return _new(fit, target, table, rows, level)


def new_rows(data: NewRows) -> tuple[Table, pd.Index]:
    frame = _frame(data) if isinstance(data, Mapping) else data
    table = read_table(frame, name="new data")
    return table, frame.index if isinstance(frame, pd.DataFrame) else pd.RangeIndex(len(table))


def _frame(columns: Mapping[str, object]) -> pd.DataFrame:
    try:
        arrays = np.broadcast_arrays(*(np.atleast_1d(np.asanyarray(v)) for v in columns.values()))
        return pd.DataFrame(dict(zip(columns, arrays, strict=True)))
    except ValueError:
        raise EcojaxError("Give each column of the new data one value, or equally many.") from None


def _fitted(fit: Fitted[SiteModel], target: Target, level: float) -> pd.DataFrame:
    used = target.used[None] if target.outcomes is None else target.used
    places = _by_site(used)
    values = _estimates(fit, target, None, used.shape, places, level)
    keys = keys_of(fit.model.info.details.grid, places[1:])
    return values.set_axis(_index(keys, target, places[0]))


def _new(
    fit: Fitted[SiteModel], target: Target, table: Table, rows: pd.Index, level: float
) -> pd.DataFrame:
    """A row with a missing covariate gets NaN."""
    details, projected = fit.model.info.details, target.request == "projected"
    predictors, complete = {}, np.ones(len(table), dtype=bool)
    for name in target.predictors:
        own, cells = table, None
        if projected and details.used[name].ndim > 1:
            own, cells = _by_step(details, name, table)
        predictors[name], present = details.specs[name].predictor(own, cells)
        complete &= present.reshape(-1, len(table)).all(0)
    seasons = details.grid.seasons if projected else details.grid.seasons[:1]
    shape = 1 if target.outcomes is None else len(target.outcomes), len(seasons), len(table)
    places = outcome, season, row = _by_site(np.ones(shape, dtype=bool))
    values = _estimates(fit, target, predictors, shape, places, level)
    values.loc[~complete[row]] = np.nan
    if shape[:2] == (1, 1) and target.outcomes is None:
        return values.set_axis(rows)
    keys = [rows.get_level_values(depth)[row] for depth in range(rows.nlevels)]
    keys += [typed(seasons)[season].rename("season")] if len(seasons) > 1 else []
    return values.set_axis(_index(keys, target, outcome))


def _by_step(details: Details, name: str, table: Table) -> tuple[Table, np.ndarray]:
    """New rows for each step of a trajectory, and the row of each step and site.

    A row keeps its own covariates. Time itself, and what the row lacks of the seasons' own
    covariates, take each season's fitted value.
    """
    fitted, used = details.samples[name][0], details.used[name]
    steps, sites = used.shape
    firsts = fitted.take(np.arange(steps) * sites + used.argmax(1))
    columns = {}
    for column in details.specs[name].formula.variables:
        codes = fitted.labels(column, required=False).codes.reshape(used.shape)
        by_season = np.take_along_axis(codes, used.argmax(1, keepdims=True), 1)
        if ((codes != by_season) & used).any() or firsts.missing(column).any():
            continue
        is_time = fitted.resolve(column) == details.grid.columns.season or (
            words(column)[-1] in _TIMES and len(np.unique(by_season)) == steps
        )
        if is_time and table.has(column):
            warnings.warn(
                f"A trajectory runs through every season, so '{column}' of the data is not used.",
                stacklevel=2,
            )
        if is_time or not table.has(column):
            values = firsts.select([column]).to_frame().iloc[:, 0]
            columns[column] = values.repeat(len(table))
    if not columns:
        return table, np.arange(len(table))[None]
    long = table.take(np.tile(np.arange(len(table)), steps)).assign(columns)
    return long, np.arange(len(long)).reshape(steps, -1)


def _by_site(used: np.ndarray) -> Places:
    """The places of an array from outcomes to sites, in order of site and lastly of outcome."""
    site, *between, outcome = np.nonzero(used.swapaxes(0, -1))
    return outcome, *between, site


def keys_of(grid: Grid, cells: Places) -> list[pd.Index]:
    """The user's labels of these cells, whose last axis is the sites."""
    keys = {"site": typed(grid.sites)[cells[-1]]}
    if len(cells) > 1 and len(grid.seasons) > 1:
        keys["season"] = typed(grid.seasons)[cells[0]]
    if len(cells) > 2 and grid.columns.visit is None:
        keys["visit"] = pd.Index(cells[1] + 1)
    elif len(cells) > 2:
        visits = grid.table.labels(grid.columns.visit or "")
        keys["visit"] = typed(visits.levels)[visits.codes[grid.rows[cells]]]
    return [key.rename(name) for name, key in keys.items()]


def _index(keys: list[pd.Index], target: Target, outcome: np.ndarray) -> pd.Index:
    if target.outcomes is not None:
        keys = keys + [target.outcomes.get_level_values(n)[outcome] for n in target.outcomes.names]
    return keys[0] if len(keys) == 1 else pd.MultiIndex.from_arrays(keys)


def _estimates(
    fit: Fitted[SiteModel],
    target: Target,
    predictors: dict[str, Predictor] | None,
    shape: tuple[int, ...],
    places: Places,
    level: float,
) -> pd.DataFrame:
    """The table at `places` of an array of `shape`. Equal probabilities are computed once."""
    function = _probabilities(target.request)
    found = jax.eval_shape(function, fit.model.bare(), fit.params, predictors).shape
    if target.outcomes is not None:
        found = found[:1] + (1,) * (len(shape) - len(found)) + found[1:]
    table = fit.delta(function, predictors, constraint="unit", level=level)
    rows = np.broadcast_to(np.arange(len(table)).reshape(found), shape)[places]
    return table.iloc[rows].reset_index(drop=True)


@cache
def _probabilities(request: Hashable) -> Callable[..., Array]:
    def function(model: SiteModel, params: Params, new: dict[str, Predictor] | None) -> Array:
        process = model.process if new is None else replace(model.process, predictors=new)
        return process.predict(request, params, model.y)

    return function
