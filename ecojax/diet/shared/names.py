"""Names of species and foods, and tables that have them on both margins."""

from collections.abc import Iterable, Sequence

import numpy as np
from jaxtyping import Int

from ecojax.tables import Table
from ecojax.tables.cells import fold
from ecojax.tables.checks import first_column
from ecojax.tables.named_matrix import NamedMatrix, read_matrix
from ecojax.tables.names import Names

_TOTALS = ("total", "totals", "sum")


class DietNames(Names):
    """Names in the order met. R turns a hyphen in a header into a dot, so it does not count."""

    def __init__(self, names: Iterable[str] = ()) -> None:
        super().__init__(names, lambda name: fold(name.replace("-", " ")))

    def add_columns(self, table: Table, *columns: str) -> Int[np.ndarray, "columns rows"]:
        """The position of every cell, read row by row."""
        cells = [[*map(self.add, row)] for row in zip(*map(table.texts, columns), strict=True)]
        return np.array(cells, dtype=int).reshape(-1, len(columns)).T

    def add_matrix(
        self, table: Table, notes: list[str], layouts: str
    ) -> tuple[NamedMatrix, Int[np.ndarray, " rows"], Int[np.ndarray, " columns"]]:
        """The table as a matrix without its totals, and the positions of its rows and columns."""
        matrix = read_matrix(table, layouts=layouts)
        totals = [name for name in (*matrix.labels, *matrix.headers) if fold(name) in _TOTALS]
        if totals and matrix.side is not None:
            notes.append(f"{table.source}: the totals in the margins were not used.")
            matrix = matrix.without(totals)
        rows = np.array([*map(self.add, matrix.labels)], dtype=int)
        columns = np.array([*map(self.add, matrix.headers)], dtype=int)
        matrix.refuse_repeats(rows, columns)
        return matrix, rows, columns


def companion(table: Table, stems: Sequence[str], word: str) -> str | None:
    """A column named by one of `stems` and by `word`, in either order, as d13C_sd is."""
    return first_column(table, [n for s in stems for n in (f"{s} {word}", f"{word} {s}")])


def reachable(edges: np.ndarray) -> np.ndarray:
    """Whether a chain of edges leads from each row to each column. A node reaches itself."""
    reach = edges | np.eye(len(edges), dtype=bool)
    for _ in range(len(edges).bit_length()):
        reach = reach.astype(float) @ reach > 0
    return reach
