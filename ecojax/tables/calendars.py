"""The calendar of an autoregressive term: every step from the first time to the last."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Int

from ecojax.tables import limits
from ecojax.tables.dates import is_date_or_time
from ecojax.tables.special_terms import SeriesTerm
from ecojax.tables.table import Table
from ecojax.tables.times import check_times
from ecojax.tables.variables import Evaluator, find_levels


@dataclass(frozen=True, eq=False)
class Calendar:
    """`length` steps from `first`. Dates are counted in days."""

    first: int
    length: int
    dated: bool

    @staticmethod
    def of(table: Table, column: str, series: int = 1) -> "Calendar":
        """The calendar that spans the column, with room for `series` values in each step."""
        example = table.cell(int(table.missing(column).argmin()), column)
        dated = not table.is_numeric(column) and (
            is_date_or_time(example) or not table.is_mostly_numeric(column)
        )
        times = _times(table, column, dated)
        if np.isnan(times).all():
            raise table.error(None, column, "no row has a time. Fill in the column.")
        first, last = int(np.nanmin(times)), int(np.nanmax(times))
        if not dated and 18000101 <= first <= last <= 22001231:
            message = "these look like dates. Write them as 2024-05-31, or count the days."
            raise table.error(int(np.nanargmin(times)), column, message)
        if first == last:
            raise table.error(None, column, "every row has the same time, so there is no series.")
        steps, rows = last - first + 1, int((~np.isnan(times)).sum())
        if steps * series > limits.SERIES_STEPS or steps > 1000 * rows:
            row = int(np.nanargmax(np.abs(times - np.nanmedian(times))))
            raise table.error(
                row,
                column,
                f"{table.cell(row, column)} makes a calendar of {steps:,} steps for {rows:,} rows. "
                "Correct it, or count time in longer steps.",
            )
        if not dated:
            check_times(table, column, times)
        return Calendar(first, steps, dated)

    def steps(self, table: Table, column: str) -> Int[np.ndarray, " rows"]:
        """The step of each row: -1 if its time is missing, or outside the calendar."""
        steps = _times(table, column, self.dated) - self.first
        return np.where((steps >= 0) & (steps < self.length), steps, -1).astype(np.int32)

    @cached_property
    def times(self) -> np.ndarray:
        times = self.first + np.arange(self.length)
        return times.astype("datetime64[D]") if self.dated else times


@dataclass(frozen=True, eq=False)
class Series:
    """One autoregressive term. Codes count through the steps of each series in turn."""

    term: SeriesTerm
    calendar: Calendar
    levels: tuple[str, ...] | None
    codes: Int[np.ndarray, " rows"]  # -1: the row is incomplete, or its time was not fitted


def build_series(
    term: SeriesTerm, table: Table, evaluator: Evaluator, complete: Bool[np.ndarray, " rows"]
) -> Series:
    """The calendar spans all of `table`, so that rows without a response are forecast."""
    counted = evaluator.table
    if evaluator.learning:
        levels = None if term.by is None else counted.labels(term.by).levels
        calendar = Calendar.of(table, term.time, len(levels or [None]))
        evaluator.memory[term.name] = calendar, levels
    calendar, levels = evaluator.memory[term.name]
    codes = np.full(len(complete), -1, dtype=np.int32)
    if all(map(counted.has, term.columns)):
        steps = calendar.steps(counted, term.time)
        if term.by is not None:
            found = counted.labels(term.by, required=False)
            series = np.append(find_levels(found.levels, levels), -1)[found.codes]
            steps = np.where((steps < 0) | (series < 0), -1, series * calendar.length + steps)
        codes[complete] = steps
    if evaluator.learning and len(np.unique(codes[complete] % calendar.length)) <= term.order + 1:
        message = f"{term.name} needs over {term.order + 1} different times. Remove the term."
        raise evaluator.error(None, term.time, message)
    return Series(term, calendar, levels, codes)


def _times(table: Table, column: str, dated: bool) -> Float[np.ndarray, " rows"]:
    if dated:
        days = table.dates(column)
        return np.where(np.isnat(days), np.nan, days.astype(np.int64))
    times = table.numbers(column)
    if (wrong := (times % 1 > 0) | (np.abs(times) > 2**53)).any():
        row = int(wrong.argmax())
        message = "is not a whole number of steps. Count time in days, months or years."
        raise table.error(row, column, f"{table.cell(row, column)} {message}")
    return times
