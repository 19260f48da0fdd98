"""A table's rows, laid out by independent unit and by occasion."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from ecojax.core import EcojaxError
from ecojax.tables import Table, TableSource, read_table
from ecojax.tables.limits import check_table_size


@dataclass(frozen=True, eq=False)
class Grid:
    """Which row of a table lies behind each cell of an array. Make one with `Grid.of`.

    Attributes:
        rows: By unit, such as a site or an animal, and then by occasion. -1 where there is none.
        labels: The user's names along each axis.
    """

    table: Table
    rows: Int[np.ndarray, "units *occasions"]
    labels: tuple[pd.Index, ...]
    # All the rows of each unit, where `rows` stands for them.
    _merged: Int[np.ndarray, "units occasions"] | None = None
    # The user's table, and its columns behind each of those that `stack` made.
    _wide: Table | None = None
    _stacked: Mapping[str, Sequence[str]] = field(default_factory=dict)

    @staticmethod
    def of(data: TableSource, unit: str | None = None, occasion: str | None = None) -> "Grid":
        """The rows by the labels in the column `unit`, and then by the numbers in `occasion`.

        With neither, each row is a unit.
        """
        table = read_table(data)
        if unit is None:
            if occasion is not None:
                raise EcojaxError("Occasions belong to units. Name the column of units too.")
            return Grid(table, np.arange(len(table)), (pd.RangeIndex(len(table)),))
        names = [unit] if occasion is None else [unit, occasion]
        codes = [table.labels(unit).codes]
        if occasion is not None:  # text has no order that could be trusted
            codes.append(np.unique(table.numbers(occasion, required=True), return_inverse=True)[1])
        firsts = [np.unique(each, return_index=True)[1] for each in codes]
        check_table_size(table.source, int(np.prod(list(map(len, firsts)))), 1)
        rows, places = np.full(list(map(len, firsts)), -1), np.arange(len(table))
        cells, earliest = np.unique(np.ravel_multi_index(codes, rows.shape), return_index=True)
        rows.flat[cells] = earliest
        table.refuse(
            rows[tuple(codes)] != places,
            names[-1],
            f"an earlier row has the same {' and '.join(names)}. Give each one row.",
        )
        labels = (
            pd.Index(_column(table, n, first)) for n, first in zip(names, firsts, strict=True)
        )
        return Grid(table, rows, tuple(labels))

    def stack(
        self,
        occasion: str,
        labels: Sequence[object],
        columns: Mapping[str, Sequence[str]] | None = None,
    ) -> "Grid":
        """Occasions for a table that has one row for each unit.

        Args:
            occasion: The name by which formulas know the occasion.
            labels: Its value on each.
            columns: New columns, each with the table's column for every occasion.
        """
        table, columns = self.table, dict(columns or {})
        if self.rows.shape != (len(table),):
            raise EcojaxError("Only a grid with one row for each unit can be stacked.")
        for name in filter(table.has, [occasion, *columns]):
            raise table.error(None, name, "the model makes a column of this name. Rename it.")
        long = table.stack(table.columns, columns, {occasion: list(labels)})
        rows = self.rows[:, None] + len(table) * np.arange(len(labels))
        names = *self.labels, pd.Index(labels, name=occasion)
        return Grid(long, rows, names, _wide=table, _stacked=columns)

    def by_unit(self) -> "Grid":
        """One cell for each unit. Any of its rows may hold a value, and those must agree."""
        if self.rows.ndim == 1:
            return self
        return Grid(self.table, _first(self.rows, self.rows >= 0), self.labels[:1], self.rows)

    def where(self, wanted: Bool[np.ndarray, "#units *#occasions"]) -> "Grid":
        """Only these cells, or these units. A formula needs no covariates for the others."""
        return replace(self, rows=np.where(np.transpose(wanted), self.rows.T, -1).T)

    def numbers(self, column: str) -> Float[np.ndarray, "units *occasions"]:
        """A column's numbers, with NaN for an empty cell and where there is no row."""
        grid = self.settled([column])
        return np.append(grid.table.numbers(column), np.nan)[grid.rows]

    def counts(self, column: str, most: float = np.inf) -> Float[np.ndarray, "units *occasions"]:
        """As `numbers`, for whole numbers from 0 to `most`."""
        values = self.table.numbers(column)
        wanted = "of 0 or more" if np.isinf(most) else f"from 0 to {most:g}"
        self.table.refuse(
            (values < 0) | (values > most) | (values % 1 > 0),
            column,
            f"{{}} is not a whole number {wanted}. Correct it, or leave the cell empty.",
        )
        return self.numbers(column)

    def settled(self, columns: Collection[str]) -> "Grid":
        """This grid with one row behind each cell, which holds its values of these columns."""
        if self._merged is None:
            return self
        table, rows = self.table, self._merged
        own, filled = _first(rows, rows >= 0).clip(0), {}
        for name in columns:
            if table.is_numeric(name):
                values = table.numbers(name)
            else:
                values = table.labels(name, required=False).codes
            present = (rows >= 0) & ~table.missing(name)[rows]
            first = np.where(present.any(1), _first(rows, present), own)
            differs = np.zeros(len(table), dtype=bool)
            differs[rows[present & (values[rows] != values[first, None])]] = True
            unit = self.labels[0].name or "unit"
            table.refuse(
                differs,
                name,
                f"{{}} differs from another row of the same {unit}, but this part of the model "
                f"takes one value for each {unit}. Correct it, or add a column with their mean.",
            )
            if (first != own).any():
                filled[table.resolve(name)] = _column(table, name, first)
        places = np.where(self.rows < 0, -1, np.arange(len(own)))
        return Grid(table.take(own).assign(filled), places, self.labels)

    def index(self) -> pd.Index:
        """The labels of the cells that have a row, in the order of `rows[rows >= 0]`."""
        keys = [
            names[at] for names, at in zip(self.labels, np.nonzero(self.rows >= 0), strict=True)
        ]
        return keys[0] if len(keys) == 1 else pd.MultiIndex.from_arrays(keys)

    def frame(self, columns: Mapping[str, Float[np.ndarray, "units *occasions"]]) -> pd.DataFrame:
        """The user's table, with these values in place of its own."""
        table = self.table if self._wide is None else self._wide
        changed: dict[str, np.ndarray] = {}
        for name, values in columns.items():
            by_row = np.full(len(self.table), np.nan)
            by_row[self.rows[self.rows >= 0]] = values[self.rows >= 0]
            headers = map(table.resolve, self._stacked.get(name, [name]))
            changed |= dict(zip(headers, by_row.reshape(-1, len(table)), strict=False))
        return table.assign(changed).unchecked_frame()


def _first(
    rows: Int[np.ndarray, "units occasions"], among: Bool[np.ndarray, "units occasions"]
) -> Int[np.ndarray, " units"]:
    return rows[np.arange(len(rows)), among.argmax(1)]


def _column(table: Table, name: str, rows: Int[np.ndarray, " taken"]) -> pd.Series:
    return table.select([name]).take(rows).to_frame().iloc[:, 0]
