"""Tables of numbers with names down the side and along the top."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Int

from ecojax.tables.names import Names
from ecojax.tables.table import Table

Positions = Sequence[int] | Int[np.ndarray, "entries ..."]


@dataclass(frozen=True, eq=False)
class NamedMatrix:
    """A matrix as the user laid it out. Its errors name the user's own rows and columns."""

    table: Table
    side: str | None  # the column that names the rows, if one does
    labels: Sequence[str]
    headers: Sequence[str]

    @cached_property
    def cells(self) -> Float[np.ndarray, "labels headers"]:
        """The numbers, with NaN for empty cells."""
        columns = [self.table.numbers(header) for header in self.headers]
        return np.column_stack(columns) if columns else np.empty((len(self.labels), 0))

    def without(self, names: Collection[str]) -> "NamedMatrix":
        """The rest, when the rows and columns of these names, such as totals, are left out."""
        kept = [row for row, label in enumerate(self.labels) if label not in names]
        labels = [self.labels[row] for row in kept]
        headers = [header for header in self.headers if header not in names]
        return NamedMatrix(self.table.take(kept), self.side, labels, headers)

    def squared(self, what: str, remedy: str) -> "NamedMatrix":
        """The matrix with its columns in the order of its rows. Each `what` must have both."""
        headers = Names(self.headers)
        for row, label in enumerate(self.labels):
            if not headers.matches(label):
                message = f"the {what} '{label}' has no column. {remedy}"
                raise self.table.error(row, self.side, message)
        order = [headers.locate(label, "column", self.table.source) for label in self.labels]
        self.refuse_repeats(order, ())
        for column in sorted({*range(len(self.headers))} - {*order}):
            raise self.table.error(None, self.headers[column], f"this {what} has no row. {remedy}")
        return NamedMatrix(self.table, self.side, self.labels, [self.headers[j] for j in order])

    def refuse_repeats(self, rows: Positions, columns: Positions) -> None:
        """Raise if two rows, or two columns, were matched to one position among known names."""
        for row in repeats(rows):
            raise self.table.error(row, self.side, f"{self.labels[row]} has two rows. Keep one.")
        for column in repeats(columns):
            raise self.table.error(
                None, self.headers[column], "this name has two columns. Keep one."
            )

    def refuse(self, wrong: Bool[np.ndarray, "labels headers"], message: str) -> None:
        """Raise at the first wrong cell. The message may hold {row}, {column} and {value}."""
        for row, column in np.argwhere(wrong).tolist():
            header, value = self.headers[column], self.cells[row, column]
            filled = message.format(row=self.labels[row], column=header, value=value)
            raise self.table.error(row, header, filled)


def read_matrix(table: Table, side: str | None = None, *, layouts: str = "") -> NamedMatrix:
    """Find the names on both margins. The numbers are checked when `cells` is first read.

    Args:
        table: The table.
        side: The column that names the rows. By default it is the first, and the rest must hold
            numbers; or the table is a square of numbers, with its rows in its columns' order.
        layouts: What to tell a user whose table is neither of those.
    """
    if side is None:
        side, *rest = table.columns
        if table.is_mostly_numeric(side) and len(table) == len(table.columns):
            return NamedMatrix(table, None, table.columns, table.columns)
        worded = next((header for header in rest if not table.is_mostly_numeric(header)), None)
        if worded or not rest:
            hint = f" A matrix would have numbers in '{worded}'." if worded else ""
            raise table.error(None, None, f"the layout is not known.{hint} {layouts}")
    side = table.resolve(side)
    return NamedMatrix(table, side, table.texts(side), [h for h in table.columns if h != side])


def repeats(keys: Positions) -> list[int]:
    """The positions of entries that came before."""
    return sorted({*range(len(keys))} - {*np.unique(keys, axis=0, return_index=True)[1].tolist()})
