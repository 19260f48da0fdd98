"""Turns the user's efforts, catches and forcing into monthly arrays."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from ecojax.core import EcojaxError, listing
from ecojax.foodweb.ecopath.result import Ecopath
from ecojax.foodweb.shared.names import locate, locate_all, locate_rows, match
from ecojax.likelihoods.webs.arrays import Drivers
from ecojax.tables import Table
from ecojax.tables.checks import find_column, need_column, optional_numbers
from ecojax.tables.names import letters
from ecojax.tables.times import check_years

# The field of `Drivers` that each argument, or each type of row in a table, sets.
_FIELDS = {
    "effort": "effort",
    "fishing_mortality": "fishing",
    "forced_catch": "catch",
    "forcing": "feeding",
    "mortality": "mortality",
    "recruitment": "recruitment",
}
SERIES = (*_FIELDS, "seasonal")
_TYPES = {**{name: name for name in _FIELDS}, "F": "fishing_mortality", "catch": "forced_catch"}


@dataclass(frozen=True)
class Period:
    """The years of a run, as the user counts them."""

    first: int
    years: int

    @property
    def labels(self) -> pd.Index:
        return pd.RangeIndex(self.first, self.first + self.years, name="year")

    def __str__(self) -> str:
        return f"years {self.first} to {self.first + self.years - 1}"


def build_drivers(
    web: Ecopath,
    period: Period,
    series: Mapping[str, object],
    table: Table | None,
    remove: Sequence[str],
    notes: list[str],
) -> Drivers:
    """`series` holds the arguments named in SERIES, which take precedence over the table."""
    names = web.names
    shape, fleets = (12 * period.years, len(names.groups)), len(names.fleets)
    drivers = Drivers(
        effort=np.ones((shape[0], fleets)),
        fleet_fishing=np.full((*shape, fleets), np.nan),
        fishing=np.full(shape, np.nan),
        catch=np.full(shape, np.nan),
        feeding=np.ones(shape),
        mortality=np.ones(shape),
        recruitment=np.ones(shape),
        present=np.ones(shape, dtype=bool),
    )
    if table is not None:
        _apply_table(web, period, table, drivers, notes)
    for argument in _FIELDS:
        for name, given in _items(series.get(argument), argument):
            by_fleet = argument == "fishing_mortality" and match(name, names.fleets) is not None
            parts = _items(given, f"{argument} of {name}") if by_fleet else [(None, given)]
            for group, part in parts:
                where = f"{argument} of {name}" + (f" on {group}" if by_fleet else "")
                target = _target(web, drivers, argument, name, argument, group)
                gaps = argument in ("fishing_mortality", "forced_catch")
                values = _monthly(part, period, where, notes, gaps=gaps)
                np.copyto(target, values, where=~np.isnan(values))
    for name, given in _items(series.get("seasonal"), "seasonal"):
        values = _numbers(given, f"seasonal of {name}", gaps=False)
        if values.shape != (12,):
            raise EcojaxError(f"seasonal of {name}: give 12 multipliers, one for each month.")
        _target(web, drivers, "forcing", name, "seasonal")[:] *= np.tile(values, period.years)
    drivers.present[:, locate_all(remove, names.living, "living group", "remove")] = False
    return drivers


def calendar(table: Table) -> tuple[Int[np.ndarray, " rows"], Float[np.ndarray, " rows"]]:
    """The year of each row, and its month from 1 to 12, which is NaN for the whole year."""
    year_column, month_column = need_column(table, "year"), find_column(table, "month")
    years = table.numbers(year_column, required=True)
    months = optional_numbers(table, month_column)
    wrong = (years % 1 != 0) | (np.abs(years) > 1e6)
    table.refuse(wrong, year_column, "give a whole year, and months in a column 'month'.")
    wrong = ~np.isin(months, np.arange(1, 13)) & ~np.isnan(months)
    table.refuse(wrong, month_column, "give a month from 1 to 12, or leave it empty.")
    check_years(table, year_column, years)
    return years.astype(int), months


def _items(given: object, argument: str) -> Iterator[tuple[object, object]]:
    """The entries of a mapping, or the columns of a frame with one row for each year."""
    if isinstance(given, pd.DataFrame):
        years = [column for column in given.columns if letters(column) == "year"]
        given = given.set_index(years[0]) if years else given
    if given is not None and not hasattr(given, "items"):
        raise EcojaxError(f"{argument} must map names to values, as in {{'name': 2}}.")
    return iter(() if given is None else given.items())


def _target(
    web: Ecopath, drivers: Drivers, argument: str, name: object, where: str, group: object = None
) -> Float[np.ndarray, " months"]:
    """A view of the months that a series sets."""
    names, ages = web.names, web.plan.ages
    array = getattr(drivers, _FIELDS[argument])
    if group is not None:
        fleet = locate(name, names.fleets, "fleet", where)
        return drivers.fleet_fishing[:, locate(group, names.groups, "group", where), fleet]
    if argument == "effort":
        return array[:, locate(name, names.fleets, "fleet", where)]
    if argument == "recruitment":
        species = locate(name, names.species, "species with stanzas", where)
        assert ages is not None
        return array[:, ages.group[ages.species == species][0]]
    if argument == "forcing":
        return array[:, locate(name, names.living, "living group", where)]
    return array[:, locate(name, names.groups, "group", where)]


def _monthly(
    given: object, period: Period, where: str, notes: list[str], *, gaps: bool
) -> Float[np.ndarray, " months"]:
    """One number, one for each year or month, or values by year. NaN leaves a month as it is."""
    if isinstance(given, Mapping):
        given = pd.Series(given, dtype=object)
    elif isinstance(given, pd.Series) and given.index.equals(pd.RangeIndex(len(given))):
        given = given.to_numpy()
    values = _numbers(given, where, gaps=gaps)
    if isinstance(given, pd.Series):
        years = pd.Index(pd.to_numeric(given.index, errors="coerce"))
        if years.has_duplicates or (years % 1 != 0).any() or not years.isin(period.labels).any():
            raise EcojaxError(
                f"{where}: the run has {period}, but the values are for {listing(given.index, 4)}. "
                "Give each year once, set first_year, or pass a plain list."
            )
        if len(unused := years.difference(period.labels)):
            notes.append(f"{where}: years outside the run are not used: {listing(unused, 4)}.")
        if len(absent := period.labels.difference(years)):
            notes.append(
                f"{where}: years with no value are as in the balance: {listing(absent, 4)}."
            )
        values = pd.Series(values, years).reindex(period.labels).to_numpy()
    if values.shape not in ((), (period.years,), (12 * period.years,)):
        raise EcojaxError(
            f"{where}: give one number, {period.years} (one for each year) or "
            f"{12 * period.years} (one for each month), not {values.size}."
        )
    return np.repeat(values, 12 * period.years // values.size)


def _numbers(given: object, where: str, *, gaps: bool) -> np.ndarray:
    try:
        values = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise EcojaxError(f"{where}: give numbers, not {str(given)[:60]}.") from None
    wrong = (values < 0) | np.isinf(values) | (np.isnan(values) & (not gaps))
    if wrong.any():
        raise EcojaxError(
            f"{where}: values must be finite and not negative, but one is {values[wrong][0]:g}."
        )
    return values


def _apply_table(
    web: Ecopath, period: Period, table: Table, drivers: Drivers, notes: list[str]
) -> None:
    """Rows of year, type, name and value, and optionally month."""
    notes.extend(table.notes)
    years, months = calendar(table)
    name_column = need_column(table, "name", "group", "fleet")
    value_column = need_column(table, "value")
    kinds = locate_rows(table, need_column(table, "type"), list(_TYPES), "type of series")
    values, seen = table.numbers(value_column), set()
    inside = np.isin(years, period.labels) & ~np.isnan(values)
    if not inside.any():
        raise table.error(None, None, f"no value is in the run's {period}. Set first_year.")
    if not inside.all():
        notes.append(f"{table.source}: {(~inside).sum()} rows are empty or outside {period}.")
    labels = table.texts(name_column)
    for row in map(int, np.argsort(~np.isnan(months), kind="stable")):  # months overrule years
        argument = list(_TYPES.values())[kinds[row]]
        target = _target(web, drivers, argument, labels[row], table.place(row, name_column))
        if values[row] < 0:
            raise table.error(row, value_column, f"{argument} of {labels[row]} cannot be negative.")
        key = (argument, letters(labels[row]), years[row], np.nan_to_num(months[row]))
        if key in seen:
            raise table.error(row, None, "an earlier row sets the same value. Keep one.")
        seen.add(key)
        if inside[row]:
            year = target.reshape(-1, 12)[years[row] - period.first]
            year[slice(None) if np.isnan(months[row]) else int(months[row]) - 1] = values[row]
