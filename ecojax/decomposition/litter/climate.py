"""Each site's temperature and rain, month by month."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from ecojax.core import listing, suggestion
from ecojax.decomposition.litter import times
from ecojax.decomposition.litter.bags import Bags
from ecojax.tables import Table
from ecojax.tables.lookalikes import Role, lookalike_notes
from ecojax.tables.times import check_years

_RANGES = {
    "temperature": (-70, 50, "a monthly mean in degrees Celsius"),
    "rain": (0, 10_000, "a month's rain in millimetres"),
}
ROUNDING = 1e-9  # months
_CALENDAR = (("date", ()), ("year", ("yr",)), ("month", ("mon", "mo")))


@dataclass(frozen=True, eq=False)
class Climate:
    """Drivers by site and month, where `needed`.

    Attributes:
        kind: One value for a site, its twelve normals, or a record of actual months.
        origin: The month that each site's first column stands for.
    """

    kind: Literal["constant", "normals", "record"]
    origin: Int[np.ndarray, " sites"]
    needed: Bool[np.ndarray, "sites months"]
    drivers: dict[str, Float[np.ndarray, "sites months"]]


def read_climate(
    table: Table | None, bags: Bags, site: str, names: dict[str, str | None], carryover: float
) -> tuple[Climate, list[str]]:
    """`names` has the column of each driver. `carryover` is the weight of last month's rain."""
    count = len(bags.sites.levels)
    climate = Climate("constant", np.zeros(count, int), np.ones((count, 1), bool), {})
    if table is None:
        unread = [name for name in names.values() if name and bags.table.has(name)]
        note = f"No climate= table is given, so the rate ignores {listing(unread)}."
        return climate, [note] if unread else []
    if not len(table):
        raise table.error(None, None, "there are no rows. Add a row for each site and month.")
    months = np.zeros(len(table), int)
    if table.has("date") or (table.has("year") and table.has("month")):
        climate = _record(bags)
        if table.has("date"):
            months = times.dated(table, "date").astype(int)
        else:
            years = table.numbers("year", required=True).astype(int)
            check_years(table, "year", years)
            months = 12 * years + times.calendar_months(table, "month")
    elif table.has("month"):
        if bags.placed is None:
            message = "the climate has seasons, so say when the litter was put out, as in placed=10"
            raise bags.table.error(None, None, f"{message} for October, or with a column.")
        climate = Climate("normals", climate.origin, np.ones((count, 12), bool), {})
        months = times.calendar_months(table, "month")
    rows = _rows_of_sites(table, site, bags, months)
    for driver, name in names.items():
        if name is not None:
            known = _values(table, driver, name, rows, months)
            values = _gathered(table, name, known, climate, bags, 0)
            if driver == "rain" and carryover:
                values += carryover * (_gathered(table, name, known, climate, bags, 1) - values)
            climate.drivers[driver] = values
    roles = [Role(site, "every site has the same climate")] if count > 1 else []
    if climate.kind != "record":
        roles += [Role(name, "it does not date the rows", short) for name, short in _CALENDAR]
    notes = [*table.notes, *lookalike_notes(table, *roles, taken=names.values())]
    if climate.kind == "constant":
        notes.append("The climate has no months, so its temperature and rain are every month's.")
    return climate, notes


def _record(bags: Bags) -> Climate:
    """The months in which each site had litter out."""
    if bags.placed is None or not bags.with_year:
        message = "the climate has years, so give the date of placement, as in placed='2021-10-15'."
        raise bags.table.error(None, None, message)
    first = np.floor(bags.placed + ROUNDING).astype(int)
    ends = np.ceil(bags.placed + bags.age - ROUNDING).astype(int)
    site = bags.sites.codes
    origin = pd.Series(first).groupby(site).min().to_numpy()
    needed = np.zeros((len(origin), (ends - origin[site]).max()), dtype=bool)
    for code, begin, end in np.unique(np.column_stack([site, first, ends]), axis=0):
        needed[code, begin - origin[code] : end - origin[code]] = True
    return Climate("record", origin, needed, {})


def _rows_of_sites(
    table: Table, name: str, bags: Bags, months: Int[np.ndarray, " rows"]
) -> list[Int[np.ndarray, " rows"]]:
    """A climate without a site column is that of every site."""
    if len(bags.sites.levels) > 1 and not table.has(name) and len(set(months)) < len(months):
        message = f"months repeat, but there is no column '{name}'. Name the sites as the bags do."
        raise table.error(None, None, message)
    if bags.columns.site is None or not table.has(name):
        return [np.arange(len(table))] * len(bags.sites.levels)
    found = table.labels(name)
    for code, level in enumerate(bags.sites.levels):
        if level not in found.levels:
            raise bags.table.error(
                int((bags.sites.codes == code).argmax()),
                bags.columns.site,
                f"site '{level}' is not in {table.source}. {suggestion(level, found.levels)} "
                "Add its climate, or remove its bags.",
            )
    return [np.flatnonzero(found.codes == found.levels.index(s)) for s in bags.sites.levels]


def _values(
    table: Table, driver: str, name: str, rows: list[np.ndarray], months: np.ndarray
) -> list[dict[int, float]]:
    """Each site's value in each month. Rows may repeat if they agree."""
    if not table.has(name):
        remedy = f"Name it with {driver}=, or leave its response out with {driver}=None."
        message = f"there is no column '{name}'. {suggestion(name, table.columns)} {remedy}"
        raise table.error(None, None, message)
    values, (low, high, meaning) = table.numbers(name), _RANGES[driver]
    known: list[dict[int, float]] = [{} for _ in rows]
    for found, own in zip(known, rows, strict=True):
        for row in own[~np.isnan(values[own])].tolist():
            if not low <= values[row] <= high:
                message = f"{table.cell(row, name)} cannot be {meaning}. Convert or correct it."
                raise table.error(row, name, message)
            if (earlier := found.setdefault(months[row], values[row])) != values[row]:
                raise table.error(
                    row,
                    name,
                    f"an earlier row gives {earlier:g} for the same site and month. Give one value "
                    "for each, in columns site, month and, for a record of actual months, year.",
                )
    return known


def _gathered(
    table: Table, name: str, known: list[dict[int, float]], climate: Climate, bags: Bags, lag: int
) -> Float[np.ndarray, "sites months"]:
    values, dated = np.zeros(climate.needed.shape), climate.kind == "record"
    for site, column in np.argwhere(climate.needed).tolist():
        month = climate.origin[site] + column - lag if dated else (column - lag) % len(values[site])
        if month not in known[site]:
            when = "" if climate.kind == "constant" else f" in {times.month_name(month, dated)}"
            message = f"site '{bags.sites.levels[site]}' has no value{when}. Add it."
            raise table.error(None, name, message)
        values[site, column] = known[site][month]
    return values
