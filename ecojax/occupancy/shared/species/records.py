"""A table of detections of several species, laid out by site, species and visit."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from ecojax.core import EcojaxError, listing
from ecojax.likelihoods.sites.visits import MISSING
from ecojax.occupancy.shared import grid as visits
from ecojax.occupancy.shared.assembly import detections
from ecojax.occupancy.shared.covariates import first_and_clashes
from ecojax.occupancy.shared.grid import Columns, typed
from ecojax.occupancy.shared.layouts import long_layout
from ecojax.predictors.grid import Grid
from ecojax.tables import Formula, Table
from ecojax.tables.checks import check_distinct, check_names, named_column, row_name
from ecojax.tables.limits import check_table_size


@dataclass(frozen=True, eq=False)
class Records:
    """The rows by site, species and visit, and what they recorded.

    Attributes:
        y: NaN where there was no visit. A planned survey has zero at every visit.
        species: The column that names them.
    """

    grid: Grid
    y: Float[np.ndarray, "sites species visits"]
    columns: Columns
    species: str
    names: tuple[str, ...]
    planned: bool
    notes: tuple[str, ...] = ()

    def with_covariates(self, formulas: Sequence[Formula]) -> "Records":
        """Without the visits that lack a covariate of their own species' detection formula."""
        table, rows, y, notes = self.grid.table, self.grid.rows, self.y, list(self.notes)
        read = [self.read_by(formula) for formula in formulas]
        for column in dict.fromkeys(name for names in read for name in names):
            needed = np.array([column in names for names in read])[:, None]
            if (lost := table.missing(column)[rows] & needed & ~np.isnan(y)).any():
                y = np.where(lost, np.nan, y)
                notes.append(
                    f"Visits masked because detection lacks '{column}': {lost.sum():,}, the first "
                    f"in {row_name(table, int(rows[lost].min()))}."
                )
        found = replace(self, y=y, notes=tuple(notes))
        found.refuse_unsurveyed(np.ones(len(y), dtype=bool))
        return found

    def refuse_unsurveyed(self, sites: Bool[np.ndarray, " sites"]) -> None:
        table = self.grid.table
        table.refuse(
            np.isnan(self.y[sites]).all((0, 2))[table.labels(self.species).codes],
            self.species,
            "'{}' has no visit with a value and all its covariates. Fill them in, or remove the "
            "rows of this species.",
        )

    def read_by(self, formula: Formula) -> list[str]:
        try:
            return list(dict.fromkeys(map(self.grid.table.resolve, formula.required)))
        except EcojaxError as error:
            raise EcojaxError(f"{error} It is needed by the {formula.name} formula.") from None

    def by_site(self) -> Grid:
        rows = self.grid.rows
        return Grid(self.grid.table, rows.reshape(len(rows), -1), self.grid.labels).by_unit()

    def by_species(self, formulas: Collection[Formula]) -> Grid:
        """A cell for every species at every site, whether it was surveyed there or not."""
        table, rows = self.grid.table, self.grid.rows
        last = np.where((rows >= 0).any(2), rows.max(2), rows.max((1, 2))[:, None])
        cells = table.select([self.columns.site]).take(last.ravel())
        notes: list[str] = []
        for column in dict.fromkeys(name for one in formulas for name in self.read_by(one)):
            sources = np.broadcast_to(self._sources(column, notes), last.shape).ravel()
            values = table.select([column]).take(sources).to_frame().iloc[:, 0]
            cells = cells.assign({column: values.where(sources >= 0)})
        places = np.arange(last.size).reshape(last.shape)
        return Grid(cells.noting(notes), places, self.grid.labels[:2])

    def traits(self, columns: Collection[str]) -> dict[str, pd.Series]:
        """Each species' value of those columns that describe the species itself."""
        table, found = self.grid.table, {}
        for column in columns:
            if (sources := self._shared_sources(column)) is not None and len(sources) == 1:
                values = table.select([column]).take(sources[0]).to_frame().iloc[:, 0]
                found[column] = values.where(sources[0] >= 0)
        return found

    def _shared_sources(self, column: str) -> Int[np.ndarray, "#sites #species"] | None:
        """The row that holds each site's value, or each species', if the column has only those."""
        values, rows, options = self._values(column), self.grid.rows, []
        for axis in (1,) if column == self.species else (0, 1):
            first, clashes = first_and_clashes(
                values, np.moveaxis(rows, axis, -1).reshape(-1, rows.shape[axis])
            )
            options += [] if clashes.any() else [np.expand_dims(first, 1 - axis)]
        return max(options, key=lambda first: (first >= 0).mean(), default=None)

    def _sources(self, column: str, notes: list[str]) -> Int[np.ndarray, "#sites #species"]:
        if (shared := self._shared_sources(column)) is not None:
            return shared
        table, rows = self.grid.table, np.moveaxis(self.grid.rows, 2, 0)
        first, clashes = first_and_clashes(self._values(column), rows)
        table.refuse(
            np.isin(np.arange(len(table)), rows[clashes]),
            column,
            "{} differs from another row of the same site and species, but occupancy takes one "
            "value for them. Correct it, or add a column with their mean.",
        )
        differing = first.T[first_and_clashes(self._values(column), first.T)[1]]
        notes.append(
            f"'{column}' differs between the species at a site, as in "
            f"{row_name(table, int(differing.min()))}, so each has its own value there."
        )
        return first

    def _values(self, column: str) -> np.ndarray:
        """Numbers that are equal where the cells are, and a last NaN for row -1."""
        table = self.grid.table
        read = table.numbers if table.is_numeric(column) else None
        values = read(column) if read else table.labels(column, required=False).codes
        return np.append(np.where(table.missing(column), np.nan, values), np.nan)


def read_records(
    table: Table,
    species: str | Sequence[str],
    names: Columns,
    covariates: Collection[str],
    planned: bool,
) -> Records:
    """`species` is the column that names them, or a column of detections for each."""
    check_names(names._asdict())
    named_column(table, names.site, "site")
    if not isinstance(species, str):
        table, species = _stacked(table, species, names.y), "species"
    species = named_column(table, species, "species")
    table, columns, _ = long_layout(
        table, names, dynamic=False, covariates=[*covariates, species], planned=planned
    )
    roles = {"site": columns.site, "species": species, "visit": columns.visit, "y": columns.y}
    check_distinct(table, roles)
    if columns.season not in (None, *roles.values()):
        seasons = table.labels(columns.season or "")
        message = "{} is another season than the first row's. Keep the rows of one season."
        table.refuse(seasons.codes != seasons.codes[0], columns.season, message)
    sites, kinds = table.labels(columns.site), table.labels(species)
    if len(kinds.levels) < 2:
        message = f"there is only one species, '{kinds.levels[0]}'. Use occupancy.single_season."
        raise table.error(None, species, message)
    pair = sites.codes.astype(np.int64) * len(kinds.levels) + kinds.codes
    slots = _slots(table, pair, columns, species)
    shape = len(sites.levels), len(kinds.levels), int(slots.max()) + 1
    check_table_size(table.source, int(np.prod(shape)), 1)
    rows = np.full(shape, -1)
    rows[sites.codes, kinds.codes, slots] = np.arange(len(table))
    placed = visits.Grid(table, columns, rows, sites.levels, kinds.levels, ())
    if not ((y := detections(placed)) == 0).any():
        message = "there is no 0, and an absent row means no survey. Add a 0 for each miss."
        raise table.error(None, columns.y, message)
    labels = (
        typed(sites.levels).rename("site"),
        typed(kinds.levels).rename("species"),
        pd.RangeIndex(1, shape[2] + 1, name="visit"),
    )
    note = "There is no visit column, so each row is taken to be another visit."
    return Records(
        Grid(table, rows, labels),
        np.where(y == MISSING, np.nan, y),
        columns,
        species,
        kinds.levels,
        placed.is_planned,
        () if columns.visit else (note,),
    )


def _stacked(table: Table, species: Sequence[str], y: str) -> Table:
    if not isinstance(species, list | tuple) or not species:
        raise EcojaxError(
            "species must name the column of species, or list a column of detections for each, "
            f"not {species!r}."
        )
    headers = [named_column(table, str(name), "species") for name in species]
    if repeated := {header for header in headers if headers.count(header) > 1}:
        raise EcojaxError(f"species lists {listing(sorted(repeated))} twice. Keep one.")
    for name in filter(table.has, ("species", y)):
        message = "with a column for each species, the model makes this one itself. Rename it."
        raise table.error(None, name, message)
    kept = [name for name in table.columns if name not in headers]
    return table.stack(kept, {y: headers}, {"species": headers})


def _slots(
    table: Table, pair: Int[np.ndarray, " rows"], columns: Columns, species: str
) -> Int[np.ndarray, " rows"]:
    """Each row's place among the visits of its site and species, whatever their labels."""
    order = table.labels(columns.visit).codes if columns.visit else np.arange(len(table))
    keys = pd.DataFrame({"pair": pair, "order": order})
    if (repeats := keys.duplicated().to_numpy()).any():
        row = int(repeats.argmax())
        first = int(((pair == pair[row]) & (order == order[row])).argmax())
        cells = zip(("site", "species", "visit"), (columns.site, species, columns.visit or ""))  # noqa: B905
        visit = ", ".join(f"{role} {table.cell(row, name)}" for role, name in cells)
        remedy = "Remove one of the rows, or give it another visit number."
        raise table.error(
            row, None, f"{visit} is a duplicate of {row_name(table, first)}. {remedy}"
        )
    return keys.sort_values("order").groupby("pair").cumcount().sort_index().to_numpy()
