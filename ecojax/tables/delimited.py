"""Rows of text from a CSV or TSV file."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice, takewhile
from pathlib import Path
from typing import TextIO

import numpy as np

from ecojax.core import EcojaxError
from ecojax.tables import encodings as decoding
from ecojax.tables import layout, limits
from ecojax.tables.cells import NUMBER
from ecojax.tables.decimals import NumberStyle
from ecojax.tables.grid import BLOCK_ROWS, Block, table_from_blocks
from ecojax.tables.table import Table

# In order of preference: commas also turn up inside the cells of the other kinds.
_DELIMITERS = "\t;|,"
_SAMPLE_LINES = 200
_DECLARED = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_LINE_END = re.compile(r"\r\n|\r|\n")
_TIGHT_COMMA = re.compile(r",(?! )")
_QUOTE_REMEDY = 'Close the quotation mark ("), or remove it.'


def read_delimited(
    path: Path, encoding: str | None, decimal: str | None, header: bool | None
) -> Table:
    """Read a text file, finding its encoding and its delimiter."""
    notes: list[str] = []
    encoding = decoding.detect_encoding(path, encoding, notes)
    try:
        with path.open(encoding=encoding, newline="") as file:
            sample = _sample(file, path.name)
            delimiter = _delimiter(sample)
            limits.check_table_size(path.name, 1, max(_widths(sample, delimiter), default=0))
            file.seek(0)
            titles = _titles_with_commas(sample) if delimiter == "," else []
            blocks = _blocks(file, delimiter, path.name, titles)
            style = NumberStyle(decimal, delimiter)
            return table_from_blocks(path.name, blocks, style, notes, header)
    except UnicodeError as error:
        raise EcojaxError(
            f"{path.name}: the text is not all in the encoding {encoding}. {decoding.REMEDY}"
        ) from error


def _sample(file: TextIO, source: str) -> list[str]:
    return list(islice(filter(str.strip, _lines(file, source)), _SAMPLE_LINES))


def _lines(file: TextIO, source: str) -> Iterator[str]:
    most = limits.LINE_CHARACTERS
    while line := file.readline(most):
        if len(line) == most:
            raise limits.long_line_error(source)
        yield line


def _delimiter(lines: list[str]) -> str:
    if lines and (declared := _DECLARED.fullmatch(lines[0])):
        return declared[1]
    scores = {delimiter: _agreement(lines, delimiter) for delimiter in _DELIMITERS}
    best = max(scores, key=scores.__getitem__)
    if scores[best]:
        return best
    # The header may lack a cell for row names, but a one-word header means one column.
    spaced = _agreement(lines, " ") >= len(lines) - 1 > 0 and len(lines[0].split()) > 1
    return " " if spaced and any(map(NUMBER.fullmatch, lines[-1].split())) else ","


def _agreement(lines: list[str], delimiter: str) -> int:
    """How many rows `delimiter` splits into the commonest number of cells, above one."""
    return max((n for width, n in _widths(lines, delimiter).items() if width > 1), default=0)


def _widths(lines: list[str], delimiter: str) -> Counter[int]:
    try:
        return Counter(map(len, csv.reader(lines, delimiter=delimiter, skipinitialspace=True)))
    except csv.Error:
        return Counter()


def _titles_with_commas(lines: list[str]) -> list[str]:
    """Prose above a header whose own commas have no spaces, and which has numbers below it."""
    titles = list(takewhile(lambda line: '"' not in line and not _TIGHT_COMMA.search(line), lines))
    header, *body = [line.strip().split(",") for line in lines[len(titles) :]] or [[]]
    if not (titles and body and layout.are_names([cell.strip('"') for cell in header])):
        return []
    # Under a header with spaces, the line could be a row of units.
    is_prose = all(" " in line.partition(",")[0].strip() for line in titles if "," in line)
    return titles if is_prose and any(map(NUMBER.fullmatch, body[0])) else []


def _blocks(file: TextIO, delimiter: str, source: str, titles: list[str]) -> Iterator[Block]:
    texts = _lines(file, source)
    if titles:
        texts = (f'"{text.strip()}"\n' if text in titles else text for text in texts)
    reader = csv.reader(texts, delimiter=delimiter, skipinitialspace=True)
    while True:
        first = reader.line_num + 1
        rows: list[list[str]] = []
        try:
            rows.extend(islice(reader, BLOCK_ROWS))
        except csv.Error as error:
            line = first + sum(map(_lines_spanned, rows))
            raise EcojaxError(
                f"{source}, row {line}: a cell is too long to be data, so a quotation mark may be "
                f"open. {_QUOTE_REMEDY}"
            ) from error
        if not rows:
            return
        lines = np.arange(first, first + len(rows))
        if lines[-1] != reader.line_num:
            spans = np.array([_lines_spanned(row) for row in rows])
            lines = first + np.cumsum(spans) - spans
            width = max(map(len, rows))
            for position in np.flatnonzero(spans > 1):
                if _swallows_rows(rows[position], delimiter, width):
                    raise EcojaxError(
                        f"{source}, row {lines[position]}: a quotation mark opens a cell that runs "
                        f"over the rows below. {_QUOTE_REMEDY}"
                    )
        yield Block(lines, rows)


def _lines_spanned(row: list[str]) -> int:
    return 1 + len(_LINE_END.findall(",".join(row)))


def _swallows_rows(row: list[str], delimiter: str, width: int) -> bool:
    """Whether the later lines of a cell look like rows of the table rather than a remark."""
    later = [line for cell in row for line in _LINE_END.split(cell)[1:]]
    # In prose a space follows each comma.
    tight = re.compile(re.escape(delimiter) + r"(?! [^\W\d])")
    return any(len(tight.findall(line)) >= max(width - 1, 1) for line in later)
