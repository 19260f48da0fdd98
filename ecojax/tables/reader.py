"""The one way in for files and data frames."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from ecojax.core import EcojaxError, suggestion
from ecojax.tables import limits, r_data
from ecojax.tables.capitals import with_one_case
from ecojax.tables.cells import as_text, fold, tidy
from ecojax.tables.columns import Column, text_column, typed_column
from ecojax.tables.decimals import NumberStyle, standardise_numbers
from ecojax.tables.delimited import read_delimited
from ecojax.tables.grid import ROW_NAMES
from ecojax.tables.mark import Groups, read_mark
from ecojax.tables.presence import read_presence
from ecojax.tables.table import Table
from ecojax.tables.workbook import read_workbook

TableSource: TypeAlias = str | os.PathLike | pd.DataFrame | Table

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook",
    b"\x1f\x8b": "a compressed file, or R data without the ending .rds or .rda",
    b"PAR1\x15": "a Parquet file",
    b"%PDF-": "a PDF document",
    b"SQLite f": "a database or a GeoPackage",
    b"\0\0\x27\x0a": "a shapefile",
    **dict.fromkeys((b"II*\0", b"MM\0*"), "a TIFF image"),
    **dict.fromkeys((b'{"', b"{\n", b"{\r", b'[{"'), "a JSON file"),
    **dict.fromkeys((b"<?xml", b"<html", b"<!DOCTYP"), "a web page or an XML file"),
}
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".pao", ".inp", *r_data.SUFFIXES)
_TYPED_NUMBERS = ("floating", "decimal", "mixed", "mixed-integer", "mixed-integer-float")


def read_table(
    data: TableSource,
    *,
    name: str = "data",
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
    groups: Groups | None = None,
    covariates: Sequence[str] | None = None,
) -> Table:
    """Read a file or a data frame. Every `data` argument accepts the result.

    Args:
        data: A CSV, TSV, .xlsx, .rds, .rda, .pao or .inp file, a pandas frame, anything with
            `to_pandas()`, or a `Table`.
        name: What messages call a data frame.
        sheet: The name or 0-based position of a sheet, or of a table in R data, among several.
        encoding: The text encoding, such as "cp1251", where it is not found unaided.
        decimal: "." or ",", where a number such as 1,234 could be read either way.
        header: False for a file whose first row is data, where that is not found unaided.
        groups: For MARK's .inp, a name for each column of counts; or such lists by new column.
        covariates: For MARK's .inp, a name for each column after the counts.
    """
    is_mark = isinstance(data, str | os.PathLike) and os.fsdecode(data).lower().endswith(".inp")
    if not is_mark and (groups is not None or covariates is not None):
        raise EcojaxError("groups and covariates name the columns of an .inp file. Leave them out.")
    if isinstance(data, Table):
        return data
    if decimal not in (None, ".", ","):
        raise EcojaxError(f"decimal={decimal!r} is not a decimal mark. Use '.' or ','.")
    if isinstance(data, str | os.PathLike):
        path = Path(os.path.expanduser(os.fsdecode(data)))  # noqa: PTH111 (never raises)
        try:
            if is_mark and path.is_file() and sheet is None:
                return read_mark(path, groups, covariates, encoding, decimal)
            return _read_file(path, sheet, encoding, decimal, header)
        except OSError as error:
            raise EcojaxError(
                f"{str(path)[:200]}: the file cannot be read ({error.strerror}). "
                "Check its path and permissions, and close it in other programs."
            ) from error
    if not isinstance(data, pd.DataFrame) and hasattr(data, "to_pandas"):
        data = data.to_pandas()
    if not isinstance(data, pd.DataFrame):
        raise EcojaxError(
            f"{name}: a {type(data).__name__} is not a table. Give the path of a CSV, TSV or .xlsx "
            "file, or a pandas DataFrame."
        )
    return _read_frame(data, name, decimal)


def _read_file(
    path: Path,
    sheet: str | int | None,
    encoding: str | None,
    decimal: str | None,
    header: bool | None,
) -> Table:
    if path.is_dir():
        raise EcojaxError(f"{path}: this is a folder. Give the path of a file in it.")
    if not path.exists():
        nearby = sorted(p.name for p in path.parent.glob("*") if p.suffix in _TABLE_SUFFIXES)
        remedy = suggestion(path.name, nearby) if nearby else "Check the path."
        raise EcojaxError(f"{path}: there is no such file. {remedy}")
    if not path.is_file():
        raise EcojaxError(f"{path}: this is a pipe or a device. Save the table to a file first.")
    if path.stat().st_size > limits.FILE_BYTES:
        raise EcojaxError(
            f"{path.name}: the file is over the limit of {limits.FILE_BYTES:,} bytes. "
            "Keep only the rows and columns that the model uses."
        )
    with path.open("rb") as file:
        signature = file.read(8)
    if signature.startswith(b"PK\x03\x04"):
        return read_workbook(path, sheet, decimal, header)
    if path.suffix.lower() in r_data.SUFFIXES:
        frame, notes = r_data.read_r_data(path, sheet, encoding)
        return _read_frame(frame, path.name, decimal).noting(notes)
    for start, kind in _OTHER_FORMATS.items():
        if signature.startswith(start):
            raise EcojaxError(f"{path.name}: this is {kind}. Save the table as CSV or .xlsx.")
    if sheet is not None:
        raise EcojaxError(f"{path.name}: a text file has no sheets. Leave out sheet={sheet!r}.")
    if path.suffix.lower() == ".pao":
        return read_presence(path, encoding, decimal)
    return read_delimited(path, encoding, decimal, header)


def _read_frame(frame: pd.DataFrame, source: str, decimal: str | None) -> Table:
    if not len(frame):
        raise EcojaxError(f"{source}: the data frame is empty. It needs at least one row.")
    limits.check_table_size(source, *frame.shape)
    named = [(_header(label), series) for label, series in frame.items()]
    named = _index_columns(frame.index, [name for name, _ in named]) + named
    names = tuple(name for name, _ in named)
    data = [typed_column(values) for _, values in named]

    notes: list[str] = []
    texts = {
        position: list(column.vocabulary.texts)
        for position, column in enumerate(data)
        if column.vocabulary and not column.vocabulary.categorical
    }
    # Among typed numbers a point is decimal. Pure text is as doubtful as it is in a TSV file.
    typed = any(infer_dtype(named[position][1]) in _TYPED_NUMBERS for position in texts)
    style = NumberStyle(decimal, None if typed else "\t")
    rewritten = standardise_numbers([(names[i], texts[i]) for i in texts], style, notes)
    for position, (plain, ambiguous) in zip(texts, rewritten, strict=True):
        if ambiguous or plain != texts[position]:
            data[position] = text_column(data[position].values, plain, ambiguous=ambiguous)
    data = [with_one_case(name, column, notes) for name, column in zip(names, data, strict=True)]
    return Table(source, names, tuple(notes), tuple(data), _row_names(frame.index))


def _index_columns(index: pd.Index, headers: list[str]) -> list[tuple[str, pd.Index]]:
    """The levels of an index that are data: those with a name, or row names that are text."""
    names = [_header(label) for label in index.names]
    if names == [""] and infer_dtype(index) == "string":
        names = [ROW_NAMES]
    taken = {"", *map(fold, headers)}
    return [(n, index.get_level_values(i)) for i, n in enumerate(names) if fold(n) not in taken]


def _header(label: object) -> str:
    parts = label if isinstance(label, tuple) else (label,)
    return tidy(" ".join(map(as_text, parts)))


def _row_names(index: pd.Index) -> Column:
    if isinstance(index, pd.MultiIndex) or index.equals(pd.RangeIndex(len(index))):
        return Column(np.arange(len(index), dtype=np.int32))
    return typed_column(index)
