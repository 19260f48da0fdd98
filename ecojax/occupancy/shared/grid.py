"""Places the rows of a long table by season, visit and site."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass
from numbers import Number
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int

from ecojax.core import EcojaxError, whole_number
from ecojax.occupancy.shared.seasons import read_seasons
from ecojax.tables import Labels, Table, cells
from ecojax.tables.checks import row_name

_SPARSEST = 50  # cells for each row, in a grid too large to ignore
_SMALL_GRID = 10**7


class Columns(NamedTuple):
    """The names of the columns that are not covariates. None means that there is no such column."""

    site: str
    season: str | None
    visit: str | None
    y: str


@dataclass(frozen=True, eq=False)
class Grid:
    """A long table, and the row of each visit, or -1. It does not depend on any formula.

    Unlike the grid of `predictors`, it has two levels of occasion, and packs a season's visits
    together whatever their labels, so that dates do not make it sparse.
    """

    table: Table
    columns: Columns
    rows: Int[np.ndarray, "seasons visits sites"]
    sites: tuple[str, ...]
    seasons: tuple[str, ...]
    notes: tuple[str, ...]

    def spread(self, column: np.ndarray, blank: object) -> np.ndarray:
        """The column's values by cell, with `blank` where there is no row."""
        return np.append(column, np.array(blank, dtype=column.dtype))[self.rows]

    def gather(self, values: np.ndarray) -> np.ndarray:
        """The inverse of `spread`: each row's value."""
        column = np.empty(len(self.table) + 1, dtype=values.dtype)
        column[self.rows] = values
        return column[:-1]

    @property
    def is_planned(self) -> bool:
        return bool(self.table.missing(self.columns.y).all())

    def refuse_one_season(self, remedy: str) -> None:
        if len(self.seasons) == 1:
            message = f"there is only one season, so nothing can change. {remedy}"
            raise self.table.error(None, self.columns.season, message)


def place_rows(table: Table, columns: Columns, order: Sequence[str] | None = None) -> Grid:
    """`order` lists every season, in order of time."""
    sites = table.labels(columns.site)
    seasons = Labels(np.zeros(len(table), np.int8), ("1",), ordered=True)
    notes: list[str] = []
    if columns.season is not None:
        seasons, notes = read_seasons(table, columns.season, order)
    occasions = len(seasons.levels) * len(sites.levels)
    occasion = seasons.codes.astype(np.int64) * len(sites.levels) + sites.codes
    most = int(np.bincount(occasion).max())
    if occasions * most > max(_SMALL_GRID, _SPARSEST * len(table)):
        raise table.error(
            None,
            None,
            f"{len(table):,} rows are spread over {len(sites.levels):,} sites, "
            f"{len(seasons.levels):,} seasons and up to {most:,} visits, so nearly every visit is "
            "missing. Check that the site and season columns are the right ones.",
        )
    if columns.visit is None:
        slot = _ranks(occasion, np.argsort(occasion, kind="stable"))
        notes.append("There is no visit column, so each row is taken to be another visit.")
    else:
        visits = table.labels(columns.visit)
        slot = visits.codes
        if len(visits.levels) != most:  # dates, say, or a repeated visit
            key = occasion * len(visits.levels) + slot
            ordering = np.argsort(key, kind="stable")
            _refuse_repeats(table, columns, key, ordering)
            slot = _ranks(occasion, ordering)
    cell = (seasons.codes.astype(np.int64) * most + slot) * len(sites.levels) + sites.codes
    rows = np.full(most * occasions, -1, dtype=np.int32)
    rows[cell] = np.arange(len(table), dtype=np.int32)
    if (rows >= 0).sum() < len(table):
        _refuse_repeats(table, columns, cell, np.argsort(cell, kind="stable"))
    shape = len(seasons.levels), most, len(sites.levels)
    return Grid(table, columns, rows.reshape(shape), sites.levels, seasons.levels, tuple(notes))


def typed(labels: tuple[str, ...]) -> pd.Index:
    """Plain whole numbers become numbers again, so that the result joins the user's table."""
    plain = all(label.isdecimal() and str(int(label)) == label for label in labels)
    return pd.Index([int(label) for label in labels] if plain else labels)


def declared(given: int | Sequence[str] | None, argument: str, most: int) -> tuple[str, ...] | None:
    """Labels from a list of them, or from a count."""
    if given is None:
        return None
    if isinstance(given, int | Number):
        return tuple(map(str, range(whole_number(given, argument, 2, most))))
    if isinstance(given, Set | Mapping) or not pd.api.types.is_list_like(given):
        raise EcojaxError(
            f"{argument} must be a count, or a list in order such as ['empty', 'present'], "
            f"not {given!r}."
        )
    labels = tuple(cells.tidy(cells.as_text(label)) for label in given)
    whole_number(len(labels), f"The number of {argument}", 2, most)
    folded = ["".join(label.casefold().split()) for label in labels]
    for label, plain in zip(labels, folded, strict=True):
        if plain in ("", "*") or folded.count(plain) > 1:
            message = f"{argument} cannot have the label '{label}'. Give each its own name."
            raise EcojaxError(message)
    return labels


def _ranks(groups: np.ndarray, ordering: np.ndarray) -> Int[np.ndarray, " rows"]:
    """Each row's position in its group, given an ordering that sorts by group."""
    counts = np.bincount(groups)
    ranks = np.empty(len(groups), dtype=np.int32)
    ranks[ordering] = np.arange(len(groups)) - np.repeat(counts.cumsum() - counts, counts)
    return ranks


def _refuse_repeats(table: Table, columns: Columns, key: np.ndarray, ordering: np.ndarray) -> None:
    repeats = np.flatnonzero(np.diff(key[ordering]) == 0)
    if not len(repeats):
        return
    earliest = repeats[ordering[repeats + 1].argmin()]
    first, second = int(ordering[earliest]), int(ordering[earliest + 1])
    keys = zip(("site", "season", "visit"), columns, strict=False)
    visit = ", ".join(f"{role} {table.cell(second, name)}" for role, name in keys if name)
    extent = f" ({len(repeats):,} rows are duplicates)" if len(repeats) > 1 else ""
    advice = (
        " If these are different seasons, keep only one of them, or model several with season=."
    )
    seasons = "" if columns.season else advice
    raise table.error(
        second,
        None,
        f"{visit} is a duplicate of {row_name(table, first)}{extent}. "
        f"Remove one of the rows, or give it another visit number.{seasons}",
    )
