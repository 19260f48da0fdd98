"""A table of catches and abundance indices, checked and laid out by year."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from jaxtyping import Float, Int

from ecojax.core import EcojaxError, listing
from ecojax.fisheries.shared.columns import runs
from ecojax.tables import Table
from ecojax.tables.checks import row_name
from ecojax.tables.lookalikes import lookalikes, words
from ecojax.tables.names import Names
from ecojax.tables.times import check_times, gap_notes

ByIndex: TypeAlias = str | Sequence[str] | Mapping[str, str] | None

_INDEX = re.compile(r"index[ _.-]?\d*", re.IGNORECASE)
_MOST_YEARS = 5000


@dataclass(frozen=True)
class Columns:
    """The user's headers. `se` and `cv` map an index to the column of its known errors."""

    year: str
    catch: str
    indices: tuple[str, ...]
    se: Mapping[str, str]
    cv: Mapping[str, str]
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Series:
    """Every year from the first to the last with data. Missing values are NaN."""

    table: Table
    columns: Columns
    years: Int[np.ndarray, " years"]
    rows: Int[np.ndarray, " years"]  # of the table; -1 for a year that has none
    catch: Float[np.ndarray, " years"]
    index: Float[np.ndarray, "indices years"]
    cv: Float[np.ndarray, "indices years"]  # zero where no error is given
    planned: bool
    notes: tuple[str, ...]


def find_columns(
    table: Table,
    year: str,
    catch: str,
    index: ByIndex,
    index_se: ByIndex,
    index_cv: ByIndex,
    planned: bool,
) -> Columns:
    year, catch = table.resolve(year), table.resolve(catch)
    unnamed = index is None
    if index is None:
        index = [name for name in table.columns if _INDEX.fullmatch(name.strip())] or ["index"]
    wanted = [index] if isinstance(index, str) else list(index)
    indices = tuple(n if planned and not table.has(n) else table.resolve(n) for n in wanted)
    if not indices or len({year, catch, *indices}) < len(indices) + 2:
        raise EcojaxError(
            "year, catch and index must name different columns, with at least one index, not "
            f"{listing([year, catch, *indices])}."
        )
    se = _error_columns(table, indices, index_se, "index_se")
    cv = _error_columns(table, indices, index_cv, "index_cv")
    for name in se.keys() & cv.keys():
        raise EcojaxError(f"'{name}' has both index_se and index_cv. Give it one of them.")
    if planned and se:
        raise EcojaxError("A planned index has no scale yet. Give index_cv in place of index_se.")
    taken = [year, catch, *indices, *se.values(), *cv.values()]
    notes = _unread(table, taken, indices=unnamed, errors=index_se is None and index_cv is None)
    return Columns(year, catch, indices, se, cv, notes)


def _unread(table: Table, taken: list[str], *, indices: bool, errors: bool) -> tuple[str, ...]:
    """Notes on columns that resemble indices or their errors, where the user named none."""
    spreads = [h for h in table.columns if h not in taken and {"cv", "se"} & {*words(h)}]
    alike = lookalikes(table, "index", "cpue", "survey", taken=[*taken, *spreads])
    alike += [h for h in table.columns if words(h)[0] == "index" and h not in (*taken, *spreads)]
    notes = []
    if indices and alike:
        unread = listing(map(repr, dict.fromkeys(alike)))
        notes.append(f"{unread} is not fitted. If it is an index, list them all with index=[...].")
    if errors and spreads:
        unread = listing(map(repr, spreads))
        notes.append(f"{unread} is not used. If it is an index's error, give index_cv or index_se.")
    return tuple(notes)


def read_series(table: Table, columns: Columns, planned: bool) -> Series:
    years = _years(table, columns.year)
    catch = table.numbers(columns.catch)
    table.refuse(catch < 0, columns.catch, "a catch cannot be negative ({}). Correct it.")
    if not (catch > 0).any():
        raise table.error(None, columns.catch, "no catch is above zero, so nothing sets the scale.")
    index = np.array([_index(table, name, planned) for name in columns.indices])
    cv = np.array([_cv(table, columns, *pair) for pair in zip(columns.indices, index, strict=True)])

    used = years[~np.isnan(catch) | ~np.isnan(index).all(0)]
    span = np.arange(used.min(), used.max() + 1)
    inside = (span[0] <= years) & (years <= span[-1])
    rows = np.full(len(span), -1)
    rows[years[inside] - span[0]] = np.flatnonzero(inside)
    notes = [*table.notes, *gap_notes(table, columns.year, years), *columns.notes]
    if not inside.all():
        notes.append(f"Left out, as they hold no data: {runs(years[~inside])}.")

    def by_year(values: np.ndarray) -> np.ndarray:
        return np.where(rows >= 0, values[..., rows], np.nan)

    catch, index, cv = by_year(catch), by_year(index), np.nan_to_num(by_year(cv))
    for name, values in zip(columns.indices, index, strict=True):
        if np.isnan(values).any():
            notes.append(f"'{name}' is missing, and masked, in {runs(span[np.isnan(values)])}.")
    return Series(table, columns, span, rows, catch, index, cv, planned, tuple(notes))


def index_timing(given: object, indices: Sequence[str]) -> tuple[float, ...]:
    """When each index is taken, as a fraction of the year."""
    if isinstance(given, Real):
        given = [given] * len(indices)
    chosen = _by_index(given, indices, "index_timing")
    for value in chosen.values():
        if not (isinstance(value, Real) and 0 <= float(value) < 1):
            raise EcojaxError(
                f"index_timing is a fraction of the year, from 0 up to but not including 1, not "
                f"{value!r}. Mid-year is 0.5."
            )
    return tuple(float(chosen.get(name, 0)) for name in indices)


def _years(table: Table, column: str) -> Int[np.ndarray, " rows"]:
    years = table.numbers(column, required=True)
    if not len(years):
        raise table.error(None, None, "there are no rows. Give one for each year.")
    message = "{} is not a whole year. For an index taken within the year, use index_timing."
    table.refuse(years % 1 != 0, column, message)
    far = (np.abs(years - np.sort(years)[len(years) // 2]) > _MOST_YEARS) | (np.abs(years) > 1e9)
    table.refuse(far, column, "{} is too far from the other years. Correct it.")
    check_times(table, column, years)
    first: dict[float, int] = {}
    for row, year in enumerate(years.tolist()):
        if (earlier := first.setdefault(year, row)) != row:
            raise table.error(
                row,
                column,
                f"year {year:.0f} is repeated from {row_name(table, earlier)}. Give one row a "
                "year, with the total catch and a column for each index.",
            )
    return years.astype(np.int64)


def _index(table: Table, column: str, planned: bool) -> Float[np.ndarray, " rows"]:
    if planned and (not table.has(column) or table.missing(column).all()):
        return np.ones(len(table))
    values = table.numbers(column)
    message = (
        "an index must be above zero, as its log is fitted, but this is {}. "
        "Leave the cell empty if there was no observation."
    )
    table.refuse(values <= 0, column, message)
    if (count := int((~np.isnan(values)).sum())) < 2:
        raise table.error(
            None,
            column,
            f"an index needs at least two values, and this has {count}. Leave it out, or pass "
            "planned=True to simulate one.",
        )
    return values


def _cv(table: Table, columns: Columns, name: str, index: np.ndarray) -> Float[np.ndarray, " rows"]:
    column = columns.se.get(name) or columns.cv.get(name)
    if column is None:
        return np.zeros(len(table))
    values = table.numbers(column)
    message = "the index has a value in this row, so its error must be given, as zero or more."
    table.refuse(~np.isnan(index) & ~(values >= 0), column, message)
    return values / index if name in columns.se else values


def _error_columns(
    table: Table, indices: Sequence[str], given: ByIndex, argument: str
) -> dict[str, str]:
    if given is None:
        return {}
    chosen = _by_index([given] if isinstance(given, str) else given, indices, argument)
    return {name: table.resolve(column) for name, column in chosen.items() if column is not None}


def _by_index(given: Any, indices: Sequence[str], argument: str) -> dict:
    """Values by index, from a mapping or from one value for each."""
    if isinstance(given, Mapping):
        known = Names(indices)
        return {indices[known.locate(key, "index", argument)]: one for key, one in given.items()}
    if np.ndim(given) != 1 or len(given) != len(indices):
        raise EcojaxError(
            f"{argument} needs one entry for each index ({listing(indices)}), or a mapping from "
            f"their names, not {given!r}."
        )
    return dict(zip(indices, given, strict=True))
