"""Names of species and foods, and tables that have them on both margins."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ecojax.core.errors import EcojaxError, suggestion
from ecojax.tables import Table
from ecojax.tables.cells import fold

_MARGINS = ("total", "totals", "sum")


class Names:
    """Names in the order met. Case, spaces and the dots that R puts in headers do not count."""

    def __init__(self, names: Iterable[str] = ()) -> None:
        self._positions: dict[str, int] = {}
        self.spellings: list[str] = []
        for name in names:
            self.add(name)

    def add(self, name: str) -> int:
        position = self._positions.setdefault(_key(name), len(self.spellings))
        if position == len(self.spellings):
            self.spellings.append(name)
        return position

    def find(self, name: str) -> int | None:
        return self._positions.get(_key(name))

    def locate(self, name: str, what: str, where: str) -> int:
        position = self.find(name)
        if position is None:
            remedy = suggestion(name, self.spellings)
            raise EcojaxError(f"{where}: there is no {what} '{name}'. {remedy}")
        return position

    def add_columns(self, table: Table, *columns: str) -> Int[np.ndarray, "columns rows"]:
        """The position of every cell, read row by row."""
        for column in columns:
            if (empty := table.missing(column)).any():
                raise table.error(int(empty.argmax()), column, "the name is missing. Fill it in.")
        cells = [[self.add(table.cell(row, c)) for c in columns] for row in range(len(table))]
        return np.array(cells, dtype=int).reshape(-1, len(columns)).T

    def chosen(self, mask: Iterable[bool]) -> list[str]:
        return [name for name, wanted in zip(self.spellings, mask, strict=True) if wanted]


class Matrix(NamedTuple):
    """A table of numbers with names down its side and along its top. Empty cells are NaN."""

    table: Table
    rows: Int[np.ndarray, " rows"]  # positions among the names
    columns: Int[np.ndarray, " columns"]
    headers: list[str]
    cells: Float[np.ndarray, "rows columns"]

    def refuse(self, wrong: np.ndarray, message: str) -> None:
        for row, column in np.argwhere(wrong).tolist():
            raise self.table.error(row, self.headers[column], message)


def read_matrix(table: Table, names: Names, notes: list[str], layouts: str) -> Matrix:
    """Read a matrix. A square one may leave out the names of its rows."""
    side, *headers = table.columns
    if table.is_mostly_numeric(side) and len(table) == len(table.columns):
        headers = [side, *headers]
        rows = np.array([names.add(header) for header in headers])
    else:
        worded = next((header for header in headers if not table.is_mostly_numeric(header)), None)
        if worded or not headers:
            hint = f" A matrix would have numbers in '{worded}'." if worded else ""
            raise table.error(None, None, f"the layout is not known.{hint} {layouts}")
        summed = [fold(table.cell(row, side)) in _MARGINS for row in range(len(table))]
        if any(summed) or any(fold(header) in _MARGINS for header in headers):
            notes.append(f"{table.source}: the totals in the margins were not used.")
            table = table.take(np.logical_not(summed))
            headers = [header for header in headers if fold(header) not in _MARGINS]
        (rows,) = names.add_columns(table, side)
    columns = np.array([names.add(header) for header in headers])
    for row in repeats(rows):
        raise table.error(row, None, f"{names.spellings[rows[row]]} has two rows. Keep one.")
    for column in repeats(columns):
        raise table.error(None, headers[column], "this name has two columns. Keep one.")
    cells = np.column_stack([table.numbers(header) for header in headers])
    return Matrix(table, rows, columns, headers, cells)


def repeats(keys: np.ndarray) -> list[int]:
    """The positions of entries that came before."""
    return sorted({*range(len(keys))} - {*np.unique(keys, axis=0, return_index=True)[1].tolist()})


def first_column(table: Table, spellings: Sequence[str]) -> str | None:
    return next((spelling for spelling in spellings if table.has(spelling)), None)


def companion(table: Table, stems: Sequence[str], word: str) -> str | None:
    """A column named by one of `stems` and by `word`, in either order, as d13C_sd is."""
    return first_column(table, [n for s in stems for n in (f"{s} {word}", f"{word} {s}")])


def refuse_rows(table: Table, column: str | None, wrong: np.ndarray, message: str) -> None:
    if wrong.any():
        raise table.error(int(wrong.argmax()), column, message)


def reachable(edges: np.ndarray) -> np.ndarray:
    """Whether a chain of edges leads from each row to each column. A node reaches itself."""
    reach = edges | np.eye(len(edges), dtype=bool)
    for _ in range(len(edges).bit_length()):
        reach = reach.astype(float) @ reach > 0
    return reach


def _key(name: str) -> str:
    return fold(str(name).replace("-", " "))
