"""Covariates of sites and of seasons, gathered from the rows of their visits."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from ecojax.core import EcojaxError
from ecojax.occupancy.shared.grid import Grid
from ecojax.tables import Formula, Table
from ecojax.tables.checks import row_name


class Covariates(NamedTuple):
    """A table for one formula, its row for each cell, and the cells that have every covariate."""

    table: Table
    cells: Int[np.ndarray, "*cells"]
    present: Bool[np.ndarray, "*cells"]
    notes: tuple[str, ...] = ()

    def rows_in(self, used: Bool[np.ndarray, "*cells"]) -> Bool[np.ndarray, " rows"]:
        rows = np.zeros(len(self.table), dtype=bool)
        rows[self.cells[used]] = True
        return rows


def of_visits(grid: Grid, formula: Formula) -> Covariates:
    present = np.ones(len(grid.table), dtype=bool)
    for name in _variables(grid, formula):
        present &= ~grid.table.missing(name)
    return Covariates(grid.table, grid.rows, grid.spread(present, False))


def of_sites(grid: Grid, formula: Formula) -> Covariates:
    """Any row of a site may hold its value, but those that do must agree."""
    rows = grid.rows.reshape(-1, len(grid.sites))
    remedy = (
        f"The {formula.name} formula takes one value for each site. Correct the value, or add a "
        "column with the site's mean or first value."
    )
    sources = {
        name: _agreed(grid, name, rows, "site", remedy) for name in _variables(grid, formula)
    }
    return _gathered(grid.table, sources, (len(grid.sites),))


def of_steps(grid: Grid, formula: Formula) -> Covariates:
    """The row of season t drives the step from t to t + 1, so the last season's is not used."""
    remedy = (
        f"The {formula.name} formula takes one value for each site and season. Correct the value, "
        "or add a column with the season's mean."
    )
    sources, notes = {}, []
    timed = [name for name in _variables(grid, formula) if name == grid.columns.season]
    for name in _variables(grid, formula):
        if name not in timed:
            rows = _agreed(grid, name, grid.rows.swapaxes(0, 1), "site and season", remedy)
            sources[name], note = _completed(grid, name, rows)
            notes += note
    shape = len(grid.seasons) - 1, len(grid.sites)
    table, cells, present, _ = _gathered(grid.table, sources, shape)
    for name in timed:
        labels = np.array(grid.seasons[:-1], dtype=object)
        table = table.assign({name: np.repeat(labels, len(grid.sites))})
    return Covariates(table, cells, present, tuple(notes))


def _variables(grid: Grid, formula: Formula) -> list[str]:
    try:
        names = list(dict.fromkeys(map(grid.table.resolve, formula.required)))
    except EcojaxError as error:
        raise EcojaxError(f"{error} It is needed by the {formula.name} formula.") from None
    if grid.columns.y in names:
        message = (
            f"the detections cannot be a covariate. Remove them from the {formula.name} formula."
        )
        raise grid.table.error(None, grid.columns.y, message)
    return names


def _values(table: Table, name: str) -> np.ndarray:
    """Numbers that are equal where the cells are. Missing cells and row -1 give NaN."""
    if table.is_numeric(name):
        return np.append(table.numbers(name, copy=False), np.nan)
    codes = table.labels(name, required=False).codes
    return np.append(np.where(codes < 0, np.nan, codes), np.nan)


def first_and_clashes(values: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Along the first axis: the first row with a value, or -1, and the rows that differ from it."""
    held = values[rows]
    present = ~np.isnan(held)
    first = np.take_along_axis(rows, present.argmax(0, keepdims=True), 0)[0]
    return np.where(present.any(0), first, -1), present & (held != values[first])


def _agreed(grid: Grid, name: str, rows: np.ndarray, unit: str, remedy: str) -> np.ndarray:
    table = grid.table
    first, clashes = first_and_clashes(_values(table, name), rows)
    if clashes.any():
        earliest = rows[clashes].argmin()
        row, other = int(rows[clashes][earliest]), np.broadcast_to(first, rows.shape)[clashes]
        other = int(other[earliest])
        raise table.error(
            row,
            name,
            f"the value varies within a {unit}: site {table.cell(row, grid.columns.site)} has "
            f"{table.cell(row, name)} here but {table.cell(other, name)} in "
            f"{row_name(table, other)}. {remedy}",
        )
    return first


def _completed(grid: Grid, name: str, rows: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """The steps' rows. A column that belongs to the site, or to the season, fills its own gaps."""
    gaps = rows[:-1] < 0
    if gaps.any():
        values = _values(grid.table, name)
        for axis, unit in enumerate(("site", "season")):
            first, clashes = first_and_clashes(values, np.moveaxis(rows, axis, 0))
            if not clashes.any():
                filled = np.where(rows < 0, np.expand_dims(first, axis), rows)[:-1]
                count = int((gaps & (filled >= 0)).sum())
                note = (
                    f"'{name}' never varies within a {unit}, so the {unit}'s value is used for "
                    f"{count:,} site-seasons that have none."
                )
                return filled, [note] if count else []
    return rows[:-1], []


def _gathered(table: Table, sources: dict[str, np.ndarray], shape: tuple[int, ...]) -> Covariates:
    """A table with a row for each cell, whose columns come from their own `sources`."""
    present = np.ones(shape, dtype=bool)
    for rows in sources.values():
        present &= rows >= 0
    base = next(iter(sources.values()), np.zeros(shape, dtype=np.int32))
    gathered = table.select(list(sources)).take(base.ravel())
    for name, rows in sources.items():
        if (rows != base)[present].any():
            column = table.select([name]).take(rows.ravel()).to_frame()[name]
            gathered = gathered.assign({name: column})
    return Covariates(gathered, np.arange(present.size, dtype=np.int32).reshape(shape), present)
