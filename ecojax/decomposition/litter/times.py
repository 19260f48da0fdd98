"""When litter was placed and weighed, in months. Whole numbers are the starts of months."""

import calendar
import re
from numbers import Real

import numpy as np
from jaxtyping import Float, Int, Shaped

from ecojax.core import EcojaxError
from ecojax.tables import Table
from ecojax.tables.dates import parse_dates
from ecojax.tables.times import month_year_order

_DAYS = 365.25 / 12
_MONTHS_IN = {"day": 1 / _DAYS, "week": 7 / _DAYS, "month": 1.0, "year": 12.0}
_NAMES = {
    name.casefold(): index % 12
    for index, name in enumerate([*calendar.month_name[1:], *calendar.month_abbr[1:]])
} | {"sept": 8}
LONGEST = 1200  # months


def of_dates(days: Shaped[np.ndarray, " rows"]) -> Float[np.ndarray, " rows"]:
    """Months since the start of year 0. A date is as far through its month as its day is."""
    month = days.astype("datetime64[M]")
    first, following = ((month + np.timedelta64(n, "M")).astype("datetime64[D]") for n in (0, 1))
    return month.astype(np.int64) + 1970 * 12 + (days - first) / (following - first)


def dated(table: Table, name: str) -> Float[np.ndarray, " rows"]:
    table.labels(name)  # refuses empty cells
    return of_dates(table.dates(name))


def holds_dates(table: Table, name: str) -> bool:
    example = table.cell(int(table.missing(name).argmin()), name)
    return not table.is_numeric(name) and len(re.findall(r"\d+|[^\W\d_]{3,}", example)) >= 3


def calendar_months(table: Table, name: str) -> Int[np.ndarray, " rows"]:
    """January is 0. The column holds 1 to 12, or English names."""
    labels = table.labels(name)
    months = np.array([_calendar_month(level) for level in labels.levels], float)[labels.codes]
    message = "'{}' is not a month of the year. Write 1 to 12, or a name such as Oct."
    table.refuse(np.isnan(months), name, message)
    return months.astype(int)


def placement(table: Table, placed: str | int) -> tuple[np.ndarray | None, bool]:
    """When each row's litter was put out, if that is given, and whether the year is known."""
    if isinstance(placed, str) and table.has(placed):
        if holds_dates(table, placed):
            return dated(table, placed), True
        return calendar_months(table, placed).astype(float), False
    if placed == "placed":
        return None, False
    if (month := _calendar_month(str(placed))) is not None:
        return np.full(len(table), float(month)), False
    remedy = "Give a column's name, a month from 1 to 12, or a date such as '2021-10-15'."
    error = EcojaxError(f"placed cannot be {placed!r}. {remedy}")
    if isinstance(placed, Real):
        raise error
    return np.repeat(of_dates(parse_dates([str(placed)], lambda *_: error)), len(table)), True


def elapsed(table: Table, name: str, notes: list[str]) -> Float[np.ndarray, " rows"]:
    """The header says what the numbers count."""
    units = [unit for unit in _MONTHS_IN if unit in name.casefold()]
    unit = units[0] if len(units) == 1 else "month"
    if units != ["month"]:
        notes.append(f"'{name}' is taken to count {unit}s since placement. Rates are per month.")
    counts = table.numbers(name, required=True)
    if month_year_order(table.labels(name).levels):
        message = (
            "these look like months and years. Write dates as 2024-05-31, or count the months."
        )
        raise table.error(0, name, message)
    return counts * _MONTHS_IN[unit]


def check_ages(table: Table, name: str, ages: Float[np.ndarray, " rows"]) -> None:
    if (wrong := (ages < 0) | (ages > LONGEST)).any():
        row = int(wrong.argmax())
        when = "before" if ages[row] < 0 else "over a century after"
        raise table.error(
            row,
            name,
            f"{table.cell(row, name)} is {when} the litter was placed. Give the time since "
            "placement, or dates.",
        )


def month_name(month: int, with_year: bool) -> str:
    year, index = divmod(month, 12)
    return f"{year}-{index + 1:02}" if with_year else calendar.month_name[index + 1]


def _calendar_month(text: str) -> int | None:
    if text.isdecimal():
        return int(text) - 1 if 1 <= int(text) <= 12 else None
    return _NAMES.get(text.casefold().removesuffix("."))
