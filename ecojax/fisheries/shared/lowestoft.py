"""Lowestoft (ICES) stock and tuning files, as tables that remember their lines."""

import os
import re
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ecojax.core import EcojaxError, listing
from ecojax.tables import Table, cells
from ecojax.tables.columns import Column, typed_column
from ecojax.tables.encodings import detect_encoding

_MOST_BYTES = 2**24
_TITLE_LINES = 8
_MISSING = -1
_CELL = re.compile(r"[^\s,;\"\x1a]+")
_FULL, _BY_AGE, _CONSTANT, _BY_YEAR = 1, 2, 3, 5


class _Line(NamedTuple):
    number: int
    text: str
    values: list[float]  # the numbers with which it starts; a remark may follow them

    def holds_whole(self, count: int) -> bool:
        return len(self.values) == count and all(value.is_integer() for value in self.values)


class _File(NamedTuple):
    name: str
    lines: list[_Line]
    notes: list[str]

    def error(self, line: _Line, message: str) -> EcojaxError:
        return EcojaxError(f"{self.name}, row {line.number}: {message}")

    def span(self, line: _Line, what: str) -> range:
        if not line.holds_whole(2) or not 0 <= line.values[0] <= line.values[1] < 10_000:
            raise self.error(line, f"expected the first and last {what}, not '{line.text[:40]}'.")
        return range(int(line.values[0]), int(line.values[1]) + 1)


def read_lowestoft(source: object) -> Table | None:
    """A stock file as years by ages, or a tuning file in long form. None for any other source."""
    if not isinstance(source, str | os.PathLike):
        return None
    path = Path(os.path.expanduser(os.fsdecode(source)))  # noqa: PTH111 (never raises)
    notes: list[str] = []
    try:
        if not path.is_file():
            return None
        with path.open(encoding=_encoding(path, notes), errors="replace") as stream:
            texts = stream.read(_MOST_BYTES).split("\n")
    except (OSError, ValueError):
        return None  # `read_table` reads it, or says what is wrong
    filled = [(number, text) for number, text in enumerate(texts, 1) if _CELL.search(text)]
    head = [_line(*entry) for entry in filled[: _TITLE_LINES + 3]]
    for at, (years, second, third) in enumerate(zip(head, head[1:], head[2:], strict=False)):
        stock = second.holds_whole(2) and third.holds_whole(1)
        tuning = len(second.values) == 4 and third.holds_whole(2)
        if at and years.holds_whole(2) and (stock or tuning):
            if path.stat().st_size > _MOST_BYTES:
                raise EcojaxError(
                    f"{path.name} is over the {_MOST_BYTES // 2**20} MiB that a Lowestoft file "
                    "may have. Remove what is not its table, or save that as CSV."
                )
            file = _File(path.name, [_line(*entry) for entry in filled[at - tuning :]], notes)
            return _stock_table(file) if stock else _tuning_table(file)
    return None


def _encoding(path: Path, notes: list[str]) -> str:
    """Only titles and names are text, so an unknown encoding cannot change a number."""
    try:
        return detect_encoding(path, None, notes)
    except EcojaxError:
        notes.append("The text encoding is unknown, so some letters of names were replaced.")
        return "utf-8"


def _line(number: int, text: str) -> _Line:
    values = []
    for cell in _CELL.findall(text):
        if cells.NUMBER.fullmatch(cell):
            values.append(float(cell))
        elif cell in cells.MISSING:
            values.append(np.nan)
        else:
            break
    return _Line(number, cells.tidy(text), values)


def _stock_table(file: _File) -> Table:
    years, ages = file.span(file.lines[0], "year"), file.span(file.lines[1], "age")
    shapes = {
        _FULL: (len(years), len(ages)),
        _BY_AGE: (1, len(ages)),
        _CONSTANT: (1, 1),
        _BY_YEAR: (len(years), 1),
    }
    code = file.lines[2]
    if code.values[0] not in shapes:
        raise file.error(
            code,
            f"'{code.text[:20]}' is not a layout code. Use 1 (years by ages), 2 (one row of ages), "
            "3 (one value) or 5 (one value a year).",
        )
    lines, values, used = _block(file, 3, *shapes[int(code.values[0])])
    if rest := [line.number for line in file.lines[used:]]:
        file.notes.append(f"Rows after the table were skipped: {listing(rest, 5)}.")
    if (absent := values == _MISSING).any():
        file.notes.append(f"-1 marks missing data in rows {listing(lines[absent.any(axis=1)], 5)}.")
    values = np.broadcast_to(np.where(absent, np.nan, values), (len(years), len(ages)))
    columns = {"year": np.array(years)} | {f"age {age}": values[:, i] for i, age in enumerate(ages)}
    return _table(file, columns, np.broadcast_to(lines, len(years)))


def _tuning_table(file: _File) -> Table:
    parts: list[dict[str, np.ndarray]] = []
    seen, at = set(), 0
    while len(file.lines) - at > 3:
        title, year_line, season, age_line = file.lines[at : at + 4]
        name = title.text.strip('",; \t')
        if name in seen:
            raise file.error(title, f"an earlier survey is also called '{name}'. Rename one.")
        seen.add(name)
        years, whole = file.span(year_line, "year"), age_line.values == [-1, -1]
        ages = ["all"] if whole else [str(age) for age in file.span(age_line, "age")]
        if whole:
            file.notes.append(
                f"'{name}' has the ages -1, which mark an index of spawning biomass. If it "
                "measures something else, set index_kind."
            )
        if len(season.values) != 4 or not 0 <= season.values[2] <= season.values[3] <= 1:
            raise file.error(
                season, "expected two codes, then the survey's start and end as parts of the year."
            )
        lines, values, at = _block(file, at + 4, len(years), 1 + len(ages))
        effort, caught = values[:, :1], values[:, 1:]
        absent = (caught < 0) | (effort <= 0)
        if absent.any():
            file.notes.append(
                f"Negative values, or no effort, mark missing data in rows "
                f"{listing(lines[absent.any(axis=1)], 5)}."
            )
        parts.append(
            {
                "survey": np.full(caught.size, name, dtype=object),
                "year": np.repeat(years, len(ages)),
                "age": np.array(ages * len(years), dtype=object),
                "kind": np.full(caught.size, "ssb" if whole else "numbers", dtype=object),
                "timing": np.full(caught.size, (season.values[2] + season.values[3]) / 2),
                "value": (caught / np.where(absent, np.nan, effort)).ravel(),
                "line": np.repeat(lines, len(ages)),
            }
        )
    if rest := [line.number for line in file.lines[at:]]:
        file.notes.append(f"Rows after the last survey were skipped: {listing(rest)}.")
    columns = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    lines = columns.pop("line")
    return _table(file, columns, lines)


def _block(file: _File, start: int, rows: int, width: int) -> tuple[np.ndarray, np.ndarray, int]:
    """The line and the values of each of `rows` rows, and the position after them."""
    values: list[list[float]] = []
    lines, at, spare = [], start, 0
    while len(values) < rows:
        if at == len(file.lines):
            raise file.error(
                file.lines[-1],
                f"the file ends after {len(values)} rows, but its years call for {rows}. "
                "Correct the first and last year, or add the rows.",
            )
        first, row = file.lines[at], list(file.lines[at].values)
        at += 1
        # A long row may run on over several lines, but must then end exactly.
        while 0 < len(row) < width and at < len(file.lines) and file.lines[at].values:
            if len(row) + len(file.lines[at].values) > width:
                break
            row += file.lines[at].values
            at += 1
        if len(row) < width:
            raise file.error(
                first,
                f"expected {width} numbers, but found {len(row)} in '{first.text[:60]}'. "
                "Correct the row, or the years and ages above the table.",
            )
        if values and len(row) - width != spare:
            raise file.error(
                first,
                f"there are {len(row)} numbers, but {width + spare} in the rows above. "
                "Give every row the same ages, with decimal points.",
            )
        spare = len(row) - width
        if spare and re.search(r"\d,\d", first.text) and "." not in first.text:
            raise file.error(first, "the numbers seem to have decimal commas. Use points.")
        lines.append(first.number)
        values.append(row[:width])
    if spare:
        file.notes.append(f"From row {lines[0]}, columns beyond the stated ages were skipped.")
    extra = [*takewhile(lambda line: len(line.values) >= max(width, 2), file.lines[at:])]
    if extra:
        file.notes.append(
            f"The years and layout call for {rows} rows, so those after them were skipped: "
            f"{listing((line.number for line in extra), 5)}. Check the first and last year."
        )
    return np.array(lines), np.array(values), at + len(extra)


def _table(file: _File, columns: dict[str, np.ndarray], lines: Sequence[int] | np.ndarray) -> Table:
    data = tuple(
        typed_column(values) if values.dtype == object else Column(np.array(values))
        for values in columns.values()
    )
    return Table(file.name, tuple(columns), tuple(file.notes), data, Column(np.array(lines)))
