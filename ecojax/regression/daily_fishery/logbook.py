"""A table of days, checked and laid out on the calendar."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real

import numpy as np
from jaxtyping import Float, Int, PyTree

from ecojax.core import EcojaxError
from ecojax.regression.shared.columns import Checked
from ecojax.tables import Calendar, Table

_MOST_BOATS = 10_000


@dataclass(frozen=True, eq=False)
class Logbook:
    """`rows` has the table's row for each day, or -1."""

    table: Table
    calendar: Calendar
    rows: Int[np.ndarray, " days"]

    @staticmethod
    def of(table: Table, day: str) -> "Logbook":
        calendar = Calendar.of(table, day)
        steps = calendar.steps(table, day)
        table.refuse(steps < 0, day, "the day is missing. Fill it in.")
        rows = np.full(calendar.length, -1)
        rows[steps[::-1]] = np.arange(len(table))[::-1]
        message = "{} is repeated. Give one row a day, with its totals."
        table.refuse(rows[steps] != np.arange(len(table)), day, message)
        return Logbook(table, calendar, rows)

    def by_day(self, values: np.ndarray) -> Float[np.ndarray, " days"]:
        return np.append(values, np.nan)[self.rows]

    def column(self, name: str) -> Checked:
        return Checked(self.table, name, self.table.numbers(name))

    def positive(self, given: float | str, argument: str) -> Checked:
        """A column, or one number for every row."""
        if isinstance(given, str):
            column = self.column(given)
            column.refuse(column.values <= 0, f"{argument} must be above zero. Correct it.")
            return column
        if isinstance(given, bool) or not (isinstance(given, Real) and 0 < given < np.inf):
            raise EcojaxError(f"{argument} must be a column or a number above 0, not {given!r}.")
        return Checked(self.table, argument, np.full(len(self.table), float(given)))

    def licensed(self, given: float | str) -> np.ndarray:
        column = self.positive(given, "licensed").counts("binomial")
        column.refuse(
            column.values > _MOST_BOATS, f"at most {_MOST_BOATS:,} boats can be licensed."
        )
        if not (column.values > 1).any():
            raise EcojaxError("With one licensed boat there is no fleet to model. Give boats=None.")
        return column.values

    def records(self, names: Mapping[str, str], licensed: np.ndarray) -> dict[str, PyTree]:
        """The closures, boats and catches by day. A closed day needs no boats or catch."""
        catch = self.column(names["catch"])
        catch.refuse(catch.values < 0, "a catch cannot be negative. Correct it.")
        closed = np.zeros(len(self.table))
        if "closed" in names:
            column = self.column(names["closed"])
            closed = column.values
            wrong = (closed != 0) & (closed != 1) & ~np.isnan(closed)
            column.refuse(wrong, "it must be 1 (closed) or 0 (open).")
            catch.refuse((closed == 1) & (catch.values > 0), "the day was closed. Correct either.")
        boats = np.sign(catch.values)
        if "boats" in names:
            fleet = self.column(names["boats"]).counts("binomial")
            boats = fleet.values
            fleet.refuse((closed == 1) & (boats > 0), "the day was closed. Correct either.")
            fleet.refuse(boats > licensed, "that is more boats than were licensed. Correct either.")
            fleet.refuse((boats == 0) & (catch.values > 0), "there was a catch. Correct either.")
            fleet.refuse(
                (boats > 0) & (catch.values == 0),
                "there was no catch. Count only the boats that landed something.",
            )
        if not (catch.values > 0).any():
            raise self.table.error(
                None, names["catch"], "no catch is above zero. Check the column."
            )
        idle = (closed == 1) | (boats == 0) | (catch.values == 0)
        if not (idle & (closed == 0)).any():
            raise self.table.error(
                None,
                names["catch"],
                "every open day has a catch. Add a row with a catch of 0 for each day without "
                "fishing, or model the catches alone with regression.glm.",
            )
        boats, landed = np.where(idle, 0, boats), np.where(idle, 0, catch.values)
        found = {"closed": closed, "boats": boats, "catch": landed}
        return {name: self.by_day(values) for name, values in found.items()}
