"""A table whose cells are checked when they are used, and which knows where each came from."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int, Shaped

from ecojax.core import EcojaxError, listing, suggestion
from ecojax.tables import cells, storage
from ecojax.tables.columns import Column, Labels, repeated, stacked_column, typed_column
from ecojax.tables.dates import parse_dates
from ecojax.tables.decimals import AMBIGUOUS, plain
from ecojax.tables.limits import check_table_size
from ecojax.tables.names import Names
from ecojax.tables.times import check_years

# Codes that would lose something as numbers: leading zeros, or more digits than a float holds.
_IDENTIFIER = re.compile(r"^(?:0\d+|\d{16,})$", re.MULTILINE)
_UNCALCULATED = (
    "the cell's formula has never been calculated. Open the workbook in a spreadsheet and save it."
)


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """An immutable table, made by `read_table`. Methods take rows as 0-based positions."""

    source: str
    columns: tuple[str, ...]
    notes: tuple[str, ...]
    _data: tuple[Column, ...]
    _row_names: Column  # lines of the file, or labels of the frame's index

    def __len__(self) -> int:
        return len(self._row_names.values)

    def __repr__(self) -> str:
        summary = f"Table from {self.source}: {len(self):,} rows of {listing(self.columns)}"
        return "\n".join([summary, *self.notes])

    def has(self, name: str) -> bool:
        """Whether a column has this name, without regard to case or spacing."""
        return bool(self._names.matches(name))

    def resolve(self, name: str) -> str:
        """The header that `name` refers to."""
        return self.columns[self._position(name)]

    def is_numeric(self, name: str) -> bool:
        """Whether every cell is a number or missing. A pandas categorical is not numeric."""
        return self._column(name).is_numeric()

    def is_mostly_numeric(self, name: str) -> bool:
        """Whether the column was meant to hold numbers, though some cells may be unreadable."""
        column = self._column(name)
        if column.is_numeric():
            return True
        if column.vocabulary is None or column.vocabulary.categorical:
            return False
        number_like = np.array([*map(cells.is_number_like, column.vocabulary.texts), False])
        return bool(2 * number_like[column.values].sum() > (column.values >= 0).sum())

    def missing(self, name: str) -> Bool[np.ndarray, " rows"]:
        """Which cells are empty or spell a missing value."""
        return self._column(name).missing()

    def numbers(
        self, name: str, *, required: bool = False, copy: bool = True
    ) -> Float[np.ndarray, " rows"]:
        """A float64 array, with NaN for missing cells unless they are `required`.

        With `copy=False` it may be a read-only view of the table.
        """
        column = self._column(name)
        values = column.numbers(copy=copy)
        usable = np.isfinite(values)
        if usable.all():
            return values
        unreadable = ~(usable | column.missing())
        if unreadable.any():
            row = int(unreadable.argmax())
            raise self.error(row, name, _why_not_a_number(column.text(row)))
        if required:
            self._refuse_missing(name)
        return values

    def readable_numbers(self, name: str) -> Float[np.ndarray, " rows"]:
        """As `numbers`, but with NaN in place of an error for a cell that is no number."""
        return self._column(name).numbers(copy=False)

    def labels(self, name: str, *, required: bool = True) -> Labels:
        """The column as categories, with only the levels that occur."""
        column = self._column(name)
        if required:
            self._refuse_missing(name)
        labels = column.labels()
        if faults := {cells.UNCALCULATED, *cells.ERRORS}.intersection(labels.levels):
            row = int(np.isin(labels.codes, list(map(labels.levels.index, faults))).argmax())
            text = column.text(row)
            failed = f"'{text}' is a spreadsheet's error, and not a label. Correct the cell."
            raise self.error(row, name, _UNCALCULATED if text == cells.UNCALCULATED else failed)
        if column.vocabulary is not None and not column.vocabulary.categorical:
            self._refuse_variants(name, labels)
        return labels

    def texts(self, name: str) -> list[str]:
        """Every cell of a column of names, as it was typed. None may be missing."""
        self.refuse(self.missing(name), name, "the name is missing. Fill it in.")
        return list(map(self._column(name).text, range(len(self))))

    def row_labels(self) -> Labels:
        """What messages call each row: its label in a frame's index, or its line in a file."""
        return self._row_names.labels()

    def row_numbers(self) -> list[int]:
        """The line of each row, in a table that came from a file."""
        return np.nan_to_num(self._row_names.numbers()).astype(int).tolist()

    def dates(self, name: str) -> Shaped[np.ndarray, " rows"]:
        """The column as `datetime64[D]`, with NaT for missing cells."""
        column = self._column(name).as_text()
        assert column.vocabulary is not None
        used = column.used()

        def error(position: int, message: str) -> EcojaxError:
            return self.error(int((column.values == used[position]).argmax()), name, message)

        days = np.full(len(column.vocabulary.texts) + 1, "NaT", dtype="datetime64[D]")
        days[used] = parse_dates([column.vocabulary.texts[code] for code in used], error)
        years = np.where(np.isnat(days), np.nan, 1970 + days.astype("datetime64[Y]").astype(float))
        check_years(self, name, years[column.values])
        return days[column.values]

    def cell(self, row: int, name: str) -> str:
        """The text of one cell; empty if it is missing."""
        return self._column(name).text(row)

    def place(self, row: int | None = None, column: str | None = None) -> str:
        """Where a cell is in the user's own file or frame."""
        parts = [self.source]
        if row is not None:
            parts.append(f"row {self._row_names.text(row)}")
        if column is not None:
            if len(matches := self._names.matches(column)) == 1:
                headers = self._data[matches[0]].headers
                wide = headers.text(row) if headers and row is not None else ""
                column = wide or self.columns[matches[0]]
            parts.append(f"column '{column}'")
        return ", ".join(parts)

    def error(self, row: int | None, column: str | None, message: str) -> EcojaxError:
        """An error to raise, with `message` after its place."""
        return EcojaxError(f"{self.place(row, column)}: {message}")

    def refuse(self, wrong: Bool[np.ndarray, " rows"], column: str | None, message: str) -> None:
        """Raise at the first wrong row. `{}` in the message stands for its cell."""
        if wrong.any():
            row = int(wrong.argmax())
            cell = "" if column is None else self.cell(row, column)
            raise self.error(row, column, message.replace("{}", cell))

    def take(self, rows: Int[np.ndarray, " taken"] | Sequence[int]) -> "Table":
        """The rows at these positions, which may repeat. They keep their row numbers."""
        positions = np.asarray(rows)
        if positions.dtype == bool:
            positions = np.flatnonzero(positions)
        positions = positions.astype(np.intp, copy=False)
        data = tuple(column.take(positions) for column in self._data)
        return replace(self, _data=data, _row_names=self._row_names.take(positions))

    def select(self, names: Sequence[str]) -> "Table":
        """Only these columns, each once."""
        positions = dict.fromkeys(self._position(name) for name in names)
        return self._with([(self.columns[i], self._data[i]) for i in positions])

    def assign(self, columns: Mapping[str, object]) -> "Table":
        """Add columns, from values or from a table's column of that name.

        One whose name matches a present column takes its place.
        """
        named = list(zip(self.columns, self._data, strict=True))
        for name, values in columns.items():
            values = np.full(len(self), values) if np.isscalar(values) else values
            column = values._column(name) if isinstance(values, Table) else typed_column(values)
            if column.values.shape != (len(self),):
                raise self.error(None, name, f"give one value for each of the {len(self)} rows.")
            if self.has(name):
                named[self._position(name)] = (name, column)
            else:
                named.append((name, column))
        return self._with(named)

    def noting(self, notes: Sequence[str]) -> "Table":
        """The same table with further notes, which the models built from it report."""
        return replace(self, notes=(*self.notes, *notes))

    def stack(
        self,
        kept: Sequence[str],
        stacked: Mapping[str, Sequence[str | None]],
        keys: Mapping[str, Sequence[object]],
    ) -> "Table":
        """Wide to long: one block of rows for each entry of the sequences.

        Block i of new column c comes from column `stacked[c][i]` (None: missing), key column k
        holds `keys[k][i]`, and the `kept` columns repeat in every block.
        """
        lengths = {len(entries) for entries in (*stacked.values(), *keys.values())}
        if len(lengths) != 1 or 0 in lengths:
            raise self.error(None, None, "stacking needs equally many entries for each new column.")
        blocks = lengths.pop()
        check_table_size(self.source, blocks * len(self), len(kept) + len(stacked) + len(keys))
        long = self.select(kept).take(np.tile(np.arange(len(self)), blocks))
        named = list(zip(long.columns, long._data, strict=True))
        named += [(name, repeated(values, len(self))) for name, values in keys.items()]
        for name, wide in stacked.items():
            parts = [None if header is None else self._column(header) for header in wide]
            headers = ["" if header is None else self.resolve(header) for header in wide]
            named.append((name, stacked_column(parts, headers, len(self))))
        return long._with(named)

    def to_frame(self) -> pd.DataFrame:
        """A new frame, with numeric columns as numbers and the rest, "007" included, as text."""
        for name, column in zip(self.columns, self._data, strict=True):
            if column.vocabulary and cells.UNCALCULATED in (texts := column.vocabulary.texts):
                self.refuse(column.values == texts.index(cells.UNCALCULATED), name, _UNCALCULATED)
        return self.unchecked_frame()

    def unchecked_frame(self) -> pd.DataFrame:
        """As `to_frame`, but a formula without a value stays, as the text "#UNCALCULATED"."""
        values = {position: _frame_values(column) for position, column in enumerate(self._data)}
        frame = pd.DataFrame(values, index=pd.RangeIndex(len(self)), copy=False)
        frame.columns = pd.Index(self.columns)
        return frame

    def to_arrays(self) -> tuple[storage.Description, dict[str, np.ndarray]]:
        """The table as a JSON-ready description and numeric arrays, for `from_arrays`.

        The description has `version` (1), `source` (a base name), `notes`, `names`, `rows` (the
        row names, stored as a column) and `columns`. A column is `{"array": key}`, where `key`
        names its array. A text column adds `texts`, which its array indexes (-1 is missing), and
        the flags `keeps_order`, `categorical` and `ambiguous`. A stacked column adds `headers`,
        itself a text column.
        """
        arrays: dict[str, np.ndarray] = {}
        description = {
            "version": storage.VERSION,
            "source": re.split(r"[/\\]", self.source)[-1],
            "notes": list(self.notes),
            "names": list(self.columns),
            "rows": storage.pack(self._row_names, "rows", arrays),
            "columns": [storage.pack(c, f"column{i}", arrays) for i, c in enumerate(self._data)],
        }
        return description, arrays

    @classmethod
    def from_arrays(
        cls, description: storage.Description, arrays: Mapping[str, np.ndarray]
    ) -> "Table":
        """The table that `to_arrays` took apart."""
        return cls(*storage.unpack_table(description, arrays))

    def _with(self, named: Sequence[tuple[str, Column]]) -> "Table":
        names, data = tuple(name for name, _ in named), tuple(column for _, column in named)
        return replace(self, columns=names, _data=data)

    @cached_property
    def _names(self) -> Names:
        return Names(self.columns)

    def _position(self, name: str) -> int:
        matches = self._names.matches(name)
        if not matches:
            parts = [f"there is no column '{name}'.", suggestion(name, self.columns), *self.notes]
            raise self.error(None, None, " ".join(parts))
        if len(matches) > 1:
            alike = listing(f"'{self.columns[i]}' (column {i + 1})" for i in matches)
            raise self.error(
                None,
                None,
                f"more than one column is called '{name}': {alike}. Rename the others.",
            )
        return matches[0]

    def _column(self, name: str) -> Column:
        return self._data[self._position(name)]

    def _refuse_missing(self, name: str) -> None:
        missing = self.missing(name)
        if missing.any():
            count = int(missing.sum())
            extent = f" (in {count:,} rows in all)" if count > 1 else ""
            message = f"the value is missing{extent}. Fill it in, or remove the row."
            raise self.error(int(missing.argmax()), name, message)

    def _refuse_variants(self, name: str, labels: Labels) -> None:
        seen: dict[str, int] = {}
        for code, level in enumerate(labels.levels):
            earlier = seen.setdefault(cells.spelling(level), code)
            if earlier != code:
                first, second = sorted(int((labels.codes == c).argmax()) for c in (earlier, code))
                raise self.error(
                    second,
                    name,
                    f"'{self.cell(second, name)}' differs only in letter case, width or a final "
                    f"point from '{self.cell(first, name)}' in row {self._row_names.text(first)}. "
                    "Spell them alike, or rename one if they are different.",
                )


def _why_not_a_number(text: str) -> str:
    if text == cells.UNCALCULATED:
        return _UNCALCULATED
    if AMBIGUOUS.fullmatch(text):
        return (
            f"'{text}' could have a decimal mark or a thousands separator. "
            "Save the file with decimal points and no separators, or say which mark is decimal "
            "with read_table(..., decimal='.') or decimal=','."
        )
    if "," in text and (plain(text, ",") or plain(text, ".")):
        return f"'{text}' has another decimal mark than the other numbers. Use one throughout."
    if cells.NUMBER.fullmatch(text) or text.lower().lstrip("+-") in ("inf", "infinity"):
        return f"'{text}' is not a finite number. Correct it, or leave the cell empty."
    return f"'{text[:80]}' is not a number. Correct it, or leave the cell empty if it is missing."


def _frame_values(column: Column) -> np.ndarray | pd.Categorical:
    vocabulary = column.vocabulary
    if vocabulary is None:
        narrow = column.values.dtype.itemsize < 8 and column.values.dtype.kind != "f"
        return column.values.astype(np.int64) if narrow else column.values.copy()
    joined = "\n".join(vocabulary.texts)
    if column.is_numeric() and not _IDENTIFIER.search(joined):
        values = column.numbers()
        whole = not re.search(r"[.eE][\d+-]", joined) and (np.abs(values) < 2**53).all()
        return values.astype(np.int64) if whole else values
    if vocabulary.keeps_order:
        return pd.Categorical.from_codes(column.values.copy(), vocabulary.texts)
    return np.array([*vocabulary.texts, None], dtype=object)[column.values]
