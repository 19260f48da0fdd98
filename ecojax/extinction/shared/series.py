"""A table of counts, or of catch and effort, checked and put in order of time."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from ecojax.core import EcojaxError, listing, positive
from ecojax.tables import Table
from ecojax.tables.checks import amount_column
from ecojax.tables.lookalikes import Role, lookalike_notes
from ecojax.tables.times import check_times, gap_notes

_DAYS_A_YEAR = 365.2425


@dataclass(frozen=True, eq=False)
class Series:
    """The censuses that have a value, earliest first. A size is its cell times its `factor`."""

    table: Table
    year: str
    column: str
    rows: Int[np.ndarray, " times"]
    times: Float[np.ndarray, " times"]
    sizes: Float[np.ndarray, " times"]
    factor: Float[np.ndarray, " times"]
    notes: tuple[str, ...]
    planned: bool

    def describe(self) -> str:
        return f"{len(self.times)} censuses from {self.times[0]:g} to {self.times[-1]:g}"

    def frame(self, sizes: Float[np.ndarray, " times"]) -> pd.DataFrame:
        """The user's table with these sizes in place of its own."""
        cells = np.full(len(self.table), np.nan)
        cells[self.rows] = sizes / self.factor
        return self.table.assign({self.column: cells}).unchecked_frame()


def read_series(
    table: Table,
    year: str,
    count: str,
    catch: str | None,
    effort: str | None,
    scale: float | None,
    *,
    planned: bool,
    least: int,
) -> Series:
    """`least` is the number of censuses that the model needs."""
    times, notes = _times(table, year)
    unnamed = count == "count" and not table.has(count) and table.has("catch")
    fished = catch is not None or effort is not None or (unnamed and table.has("effort"))
    if fished and scale is None:
        raise EcojaxError(
            "Catch per effort gives the population only up to a factor, and the risk depends on "
            "its true size. Give scale, the individuals per unit of catch per effort (1 / q)."
        )
    factor = np.full(len(table), 1.0 if scale is None else positive(scale, "scale"))
    column = (catch or "catch") if fished else count
    if fished and catch is None and effort is None:
        role = Role("count", "catch per effort is fitted", (), "give count='{}'")
        notes += lookalike_notes(table, role)
    empty = planned and (not table.has(column) or bool(table.missing(column).all()))
    column = column if empty and not table.has(column) else table.resolve(column)
    if column == table.resolve(year):
        raise table.error(None, column, "this cannot hold both the years and the sizes.")
    values = np.ones(len(table)) if empty else amount_column(table, column)
    if fished:
        factor /= _effort(table, effort or "effort", values)
    sizes = values * factor
    zero = (
        "the size is zero, which in this model is extinction. Leave the cell empty if the "
        "population was missed or not counted; if it died out, end the series before this row."
    )
    table.refuse(sizes == 0, column, zero)

    order = np.argsort(times)
    masked = np.isnan(sizes[order])
    rows = order[~masked]
    if len(rows) < least:
        message = f"the model needs at least {least} censuses, and there are {len(rows)}."
        raise table.error(None, column, message)
    if masked.any():
        missing = listing(table.cell(row, year) for row in order[masked])
        notes.append(f"The size is missing, and masked, in {missing}.")
    if not empty and sizes[rows].mean() < 2:
        notes.append(
            f"The mean size is {sizes[rows].mean():.3g} individuals. If these are an index or a "
            "density, give scale to turn them into individuals."
        )
    found = rows, times[rows], sizes[rows], factor[rows]
    return Series(table, table.resolve(year), column, *found, (*table.notes, *notes), empty)


def _times(table: Table, year: str) -> tuple[Float[np.ndarray, " rows"], list[str]]:
    if not len(table):
        raise table.error(None, None, "there are no rows. Give one for each census.")
    table.refuse(table.missing(year), year, "the time is missing. Fill it in, or remove the row.")
    notes = []
    if table.is_mostly_numeric(year):
        times = table.numbers(year)
        check_times(table, year, times)
    else:
        times = 1970 + table.dates(year).astype(float) / _DAYS_A_YEAR
        notes.append(f"'{table.resolve(year)}' holds dates, so time is measured in years.")
    again = pd.Series(times).duplicated().to_numpy()
    table.refuse(again, year, "{} is repeated. Give one row a census, for one population.")
    return times, notes + gap_notes(table, year, times)


def _effort(table: Table, effort: str, catch: np.ndarray) -> Float[np.ndarray, " rows"]:
    """NaN where there was no fishing, and so no observation."""
    values = table.numbers(effort)
    table.refuse(values < 0, effort, "an effort cannot be negative ({}). Correct it.")
    message = "there is a catch but no effort. Correct it, or leave the cell empty if unknown."
    table.refuse((values == 0) & (catch > 0), effort, message)
    return np.where(values > 0, values, np.nan)
