"""Writing tables in the format that a file's ending names. Users' text stays text in each."""

import datetime
import math
import os
from itertools import chain
from numbers import Real
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pandas as pd

from ecojax.core import EcojaxError, whole_number
from ecojax.core.files import replacing
from ecojax.tables import markup
from ecojax.tables.cells import FORMULA_STARTS

_MARKUPS = {".md": markup.as_markdown, ".tex": markup.as_latex, ".html": markup.as_html}
_MARKUPS |= {".markdown": markup.as_markdown, ".htm": markup.as_html}
_NOT_WRITTEN = (
    *(".xls", ".xlsm", ".ods", ".doc", ".docx", ".pdf", ".json", ".xml", ".parquet", ".feather"),
    *(".rds", ".rda", ".rdata", ".inp", ".pao", ".gz", ".bz2", ".xz", ".zip", ".ecojax"),
)
_SHEET_SHAPE, _CELL_CHARACTERS = (1_048_575, 16_384), 32_767  # Excel's limits, less the header


def write_table(
    frame: pd.DataFrame, path: str | os.PathLike, *, index: bool = True, digits: int = 4
) -> None:
    """Write a table as its file's ending says. The file is replaced whole or not at all.

    In CSV and TSV, text that a spreadsheet would run as a formula gets a leading apostrophe, which
    `read_table` removes again.

    Args:
        frame: The table.
        path: Ends in .csv, .tsv, .xlsx, .md, .tex or .html. Any other text file gets CSV.
        index: Whether to write the index.
        digits: The significant digits in Markdown, LaTeX and HTML. The others are not rounded.
    """
    frame, ending = pd.DataFrame(frame), Path(path).suffix.lower()
    if ending in _NOT_WRITTEN:
        raise EcojaxError(
            f"{path}: tables are not written as {ending}. Use .csv, .tsv, .xlsx, .md, .tex or "
            ".html."
        )
    with replacing(path) as file:
        if ending in _MARKUPS:
            text = _MARKUPS[ending](frame, index, whole_number(digits, "digits"))
            marked = "htm" in ending  # or a browser would guess the encoding
            file.write(text.encode("utf-8-sig" if marked else "utf-8", "replace"))
        elif ending == ".xlsx":
            _write_workbook(frame, file, index, path)
        else:
            _write_delimited(frame, file, index, "\t" if ending in (".tsv", ".tab") else ",")


def _write_workbook(frame: pd.DataFrame, file: BinaryIO, index: bool, path: object) -> None:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    names = frame.index.names if index else ()
    parts = [(name, frame.index.get_level_values(i)) for i, name in enumerate(names)]
    columns = [[*map(_sheet_value, [name, *values])] for name, values in [*parts, *frame.items()]]
    if len(frame) > _SHEET_SHAPE[0] or len(columns) > _SHEET_SHAPE[1]:
        raise EcojaxError(f"{path}: the table is too large for a sheet. Write it as .csv.")
    for text in (value for column in columns for value in column if isinstance(value, str)):
        if len(text) > _CELL_CHARACTERS or ILLEGAL_CHARACTERS_RE.search(text):
            raise EcojaxError(f"{path}: a sheet cannot hold {text[:40]!r}. Write it as .csv.")
    book = Workbook(write_only=True)
    sheet = book.create_sheet("table")

    def cell(value: object) -> object:
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, value)
        text.data_type, text.quotePrefix = "s", value.lstrip().startswith(FORMULA_STARTS)
        return text

    for row in zip(*columns, strict=True):
        sheet.append([*map(cell, row)])
    book.save(file)


def _sheet_value(value: object) -> object:
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, float):
        return value if math.isfinite(value) else markup.cell_text(value) or None
    if isinstance(value, int):
        return value if abs(value) < 10**15 else str(value)  # a sheet keeps 15 digits
    if isinstance(value, datetime.date) and not getattr(value, "tzinfo", None):
        return value
    return markup.cell_text(value, 15) if isinstance(value, tuple) else str(value)


def _write_delimited(frame: pd.DataFrame, file: BinaryIO, index: bool, delimiter: str) -> None:
    safe = frame.copy(deep=False)
    for position, dtype in enumerate(safe.dtypes):
        if dtype.kind not in "biufmM":
            safe.isetitem(position, _guarded_values(safe.iloc[:, position]))
    safe.columns = _guarded_index(safe.columns)
    safe.index = _guarded_index(safe.index)

    # Excel takes UTF-8 for the local code page unless it starts with a byte-order mark.
    encoding = "utf-8" if _is_ascii(safe) else "utf-8-sig"
    # With this line ending, a cell that holds either character is quoted.
    safe.to_csv(file, sep=delimiter, index=index, encoding=encoding, lineterminator="\r\n")


def _is_ascii(frame: pd.DataFrame) -> bool:
    parts = [frame.columns, frame.index, *(series for _, series in frame.items())]
    texts = chain(frame.index.names, *(part for part in parts if part.dtype.kind == "O"))
    return all(str(text).isascii() for text in texts)


def _guarded(value: object) -> object:
    if isinstance(value, Real) or not str(value).lstrip().startswith(FORMULA_STARTS):
        return value
    return f"'{str(value).lstrip()}"


def _guarded_values(values: pd.Series | pd.Index) -> pd.Index:
    return pd.Index([_guarded(value) for value in values], dtype=object, tupleize_cols=False)


def _guarded_index(index: pd.Index) -> pd.Index:
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    levels = [level if level.dtype.kind in "biufmM" else _guarded_values(level) for level in levels]
    names = [_guarded(name) for name in index.names]
    if len(levels) == 1:
        return levels[0].set_names(names)
    return pd.MultiIndex.from_arrays(levels, names=names)
