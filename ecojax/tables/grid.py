"""From rows of text to a table, a block at a time so that large files stay small in memory."""

from collections.abc import Iterator, Sequence
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int, Shaped

from ecojax.core import EcojaxError, listing
from ecojax.tables import cells, header_rows, layout
from ecojax.tables.capitals import with_one_case
from ecojax.tables.columns import Column, concatenate, narrowed, plain_numbers, text_column
from ecojax.tables.decimals import NumberStyle, proven_marks, standardise_numbers
from ecojax.tables.limits import check_table_size
from ecojax.tables.table import Table

BLOCK_ROWS = 20_000
ROW_NAMES = "row"
# Beyond this many distinct texts, a column of measurements keeps only their values.
_TEXTS_KEPT = 200_000
_GAP = 10  # rows within which a header's second row and its first data lie
_MOST_UNNAMED = 200  # a stray cell far to the right would multiply the size of a sheet
_MISSING_CODES = ("-999", "-9999", "-999.0", "-9999.0")


class Block(NamedTuple):
    """Consecutive rows of a file, and the line on which each starts."""

    lines: Int[np.ndarray, " rows"]
    rows: list[list[str]]


def table_from_blocks(
    source: str,
    blocks: Iterator[Block],
    style: NumberStyle,
    notes: list[str],
    has_header: bool | None = None,
) -> Table:
    """Find the header, then gather the rows below it into columns."""
    first = next(blocks, Block(np.arange(0), []))
    check_table_size(source, 1, max(map(len, first.rows), default=0))
    start = layout.find_header(first.rows)
    if start is None:
        raise EcojaxError(f"{source}: the file is empty. It needs a header row and rows of data.")
    if has_header is None:
        has_header = not header_rows.is_bare(first.rows)
    header, body = _headed(first, start, style, notes) if has_header else _bare(first, notes)

    builders = [_ColumnBuilder(style) for _ in header]
    lines, short_lines, count = [], [], 0
    for block in _without_footer(chain([body], blocks), len(layout.filled(header)), notes):
        count += len(block.rows)
        check_table_size(source, count, len(header))
        short_lines += _make_rectangular(block, len(header), source, style)
        grid = np.array(block.rows, dtype=object).reshape(-1, len(header))
        kept = _not_blank(grid)
        lines.append(narrowed(block.lines[kept]))
        for position, builder in enumerate(builders):
            builder.add(grid[kept, position])
    if not sum(map(len, lines)):
        raise EcojaxError(
            f"{source}: there is a header in row {first.lines[start]} but no data. "
            "Add the rows below it."
        )
    if short_lines:
        notes.append(f"Rows that end early were filled with missing: {listing(short_lines, 5)}.")
    row_names = Column(np.concatenate(lines))
    if count > len(row_names.values):
        notes.append("Blank rows were skipped.")
    names, data = _named_columns(header, builders, style, notes)
    return Table(source, names, tuple(notes), data, row_names)


def _headed(
    first: Block, start: int, style: NumberStyle, notes: list[str]
) -> tuple[list[str], Block]:
    end, joined = start + 1, None
    filled = [at for at, row in enumerate(first.rows[: start + _GAP]) if layout.filled(row)]
    for top, below in (pair for pair in pairwise(filled[:-1]) if start in pair):
        if joined := header_rows.joined_names(first.rows[top], first.rows[below]):
            start, end, rows = top, below + 1, f"{first.lines[top]} and {first.lines[below]}"
            notes.append(f"Rows {rows} were joined into one header: {listing(joined, 4)}.")
            break
    _note_skipped(Block(first.lines[:start], first.rows[:start]), "above the header", notes)
    body = Block(first.lines[end:], first.rows[end:])
    if layout.starts_with_units(body.rows):
        _note_skipped(Block(body.lines[:1], body.rows[:1]), "which holds units", notes)
        body = Block(body.lines[1:], body.rows[1:])
    return _header(joined or first.rows[start], body.rows, style), body


def _bare(first: Block, notes: list[str]) -> tuple[list[str], Block]:
    start = header_rows.titles(first.rows)
    _note_skipped(Block(first.lines[:start], first.rows[:start]), "above the data", notes)
    names = header_rows.invented_names(first.rows)
    notes.append(f"There is no header, so the columns were named {listing(names, 4)}.")
    return names, Block(first.lines[start:], first.rows[start:])


def _header(row: list[str], body: list[list[str]], style: NumberStyle) -> list[str]:
    header = [cells.tidy(cell) for cell in row]
    if style.delimiter is None:
        # Sheets cannot have shifted cells, so anything beside the table is an unnamed column.
        beside = max(map(len, body), default=0) - len(header)
        return header + [""] * (beside if beside <= _MOST_UNNAMED else 0)
    body = [row for row in body if row]
    # R's write.table gives row names no header cell. With commas, the extra cell may be a decimal.
    has_row_names = (
        style.delimiter != ","
        and all(len(row) == len(header) + 1 for row in body)
        and any(row[-1].strip() for row in body)
        and len({row[0] for row in body}) == len(body)
    )
    return ["", *header] if has_row_names else header


def _note_skipped(block: Block, where: str, notes: list[str]) -> None:
    for line, row in zip(block.lines, block.rows, strict=True):
        if texts := layout.filled(row):
            notes.append(f"Row {line}, {where}, was skipped: '{' '.join(texts)[:60]}'.")


def _without_footer(blocks: Iterator[Block], width: int, notes: list[str]) -> Iterator[Block]:
    held = next(blocks)
    for block in blocks:
        if len(block.rows) < BLOCK_ROWS:  # the last, and a footer may begin in the one before
            held = Block(np.concatenate([held.lines, block.lines]), held.rows + block.rows)
        else:
            yield held
            held = block
    end = len(held.rows) - layout.count_footer(held.rows, width)
    _note_skipped(Block(held.lines[end:], held.rows[end:]), "below the data", notes)
    yield Block(held.lines[:end], held.rows[:end])


def _make_rectangular(block: Block, width: int, source: str, style: NumberStyle) -> list[int]:
    """Pad or trim rows in place to `width` cells, and give the lines that were too short."""
    if set(map(len, block.rows)) == {width}:
        return []
    short = []
    for line, row in zip(block.lines.tolist(), block.rows, strict=True):
        if len(row) > width and layout.filled(row[width:]):
            remedy = "Give every column a header"
            if style.delimiter:
                remedy += f", and put quotation marks around a cell with {style.delimiter!r} in it"
            raise EcojaxError(
                f"{source}, row {line}: there are {len(row)} cells but {width} headers. {remedy}."
            )
        if len(row) < width and style.delimiter and layout.filled(row):
            short.append(line)
        row[width:] = [""] * (width - len(row))
    return short


def _not_blank(grid: Shaped[np.ndarray, "rows columns"]) -> slice | Int[np.ndarray, " kept"]:
    blank = np.arange(len(grid))
    for position in range(grid.shape[1]):
        blank = blank[[not text.strip() for text in grid[blank, position].tolist()]]
        if not len(blank):
            return slice(None)
    return np.delete(np.arange(len(grid)), blank)


class _ColumnBuilder:
    """Gathers one column as codes into its texts, or as values once the texts are too many."""

    def __init__(self, style: NumberStyle) -> None:
        self.style = style
        self.texts: list[str] = []
        self.parts: list[np.ndarray] = []  # integer codes into `texts`, or float values

    def add(self, raw: Shaped[np.ndarray, " rows"]) -> None:
        codes, distinct = pd.factorize(raw)
        values = self._measurements(distinct.tolist()) if len(self.texts) > _TEXTS_KEPT else None
        if values is None:
            self.parts.append(narrowed(codes + len(self.texts)))
            self.texts.extend(map(cells.tidy, distinct.tolist()))
        else:
            self.parts.append(values[codes])

    def _measurements(self, texts: list[str]) -> np.ndarray | None:
        """The values of texts that are plainly fractions, and so are no identifiers."""
        marks = proven_marks(texts[:50])
        if len(marks) != 1 or self.style.stated not in (None, *marks):
            return None
        present = np.array([text not in cells.MISSING for text in texts])
        texts = [text for text in texts if text not in cells.MISSING]
        if marks == {","}:
            texts = [text.replace(".", "x").replace(",", ".") for text in texts]
        if (numbers := plain_numbers(texts)) is None:
            return None
        values = np.full(len(present), np.nan)
        values[present] = numbers
        return values

    def finish(self, texts: list[str], *, ambiguous: bool) -> Column:
        """The column, with `texts` in place of those gathered."""
        if all(part.dtype.kind == "i" for part in self.parts):
            return text_column(np.concatenate(self.parts), texts, ambiguous=ambiguous)
        lookup = text_column(np.arange(len(texts)), texts, ambiguous=ambiguous)
        if lookup.is_numeric():
            lookup = Column(lookup.numbers())
        parts = [Column(p) if p.dtype.kind == "f" else lookup.take(p) for p in self.parts]
        return concatenate(parts)


def _named_columns(
    header: Sequence[str], builders: Sequence[_ColumnBuilder], style: NumberStyle, notes: list[str]
) -> tuple[tuple[str, ...], tuple[Column, ...]]:
    named: list[tuple[str, _ColumnBuilder]] = []
    for position, (name, builder) in enumerate(zip(header, builders, strict=True), 1):
        if not name and any(builder.texts):
            taken = named or ROW_NAMES in map(cells.fold, header)
            name = f"unnamed {position}" if taken else ROW_NAMES
            notes.append(f"Column {position} has no header and was named '{name}'.")
        if name:
            named.append((name, builder))
    rewritten = standardise_numbers([(n, builder.texts) for n, builder in named], style, notes)
    data = [
        with_one_case(name, builder.finish(texts, ambiguous=ambiguous), notes)
        for (name, builder), (texts, ambiguous) in zip(named, rewritten, strict=True)
    ]
    for (name, builder), column in zip(named, data, strict=True):
        _note_missing_spellings(name, builder.texts, column, notes)
    return tuple(name for name, _ in named), tuple(data)


def _note_missing_spellings(name: str, texts: list[str], column: Column, notes: list[str]) -> None:
    found = set(texts)
    kept = column.vocabulary.texts if column.vocabulary else ()
    words = found & cells.ANY_MISSING - {"", "NA"}
    levels = set(map(str.casefold, kept)) if words else set()
    if words := {word for word in words if word in cells.MISSING or word.casefold() not in levels}:
        notes.append(f"In column '{name}', {listing(map(repr, sorted(words)))} means missing.")
    notes += [
        f"In column '{name}', {code} was read as a number. If it means missing, write NA."
        for code in _MISSING_CODES
        if code in found
    ]
