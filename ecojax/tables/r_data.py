"""Data frames and matrices in R's .rds and .rda files. They are parsed, and no R code is run."""

import bz2
import gzip
import lzma
import warnings
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecojax.core import EcojaxError, listing
from ecojax.tables import limits
from ecojax.tables.names import Names

SUFFIXES = (".rds", ".rda", ".rdata")
_OPENERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_MISSING_INTEGER64 = np.iinfo(np.int64).min
# The parser asserts and indexes its way through a file, so damage can raise nearly anything.
_DAMAGE = (
    *(ArithmeticError, AssertionError, AttributeError, EOFError, LookupError, MemoryError),
    *(OSError, RuntimeError, TypeError, ValueError, lzma.LZMAError, zlib.error),
)


def read_r_data(
    path: Path, wanted: str | int | None, encoding: str | None
) -> tuple[pd.DataFrame, list[str]]:
    """The file's only table, or the one that is `wanted`, and notes on it."""
    try:
        tables = _tables(_parsed(path, encoding), "")
    except EcojaxError:
        raise
    except _DAMAGE as error:
        raise EcojaxError(
            f"{path.name}: this is not R data that can be read ({str(error)[:80]}). In R, save "
            "the data frame alone with saveRDS() or write.csv()."
        ) from error
    names = list(tables)
    if not names:
        raise EcojaxError(
            f"{path.name}: it holds no data frame or matrix. In R, convert the object with "
            "as.data.frame(), and save it again."
        )
    if isinstance(wanted, int) and 0 <= wanted < len(names):
        wanted = names[wanted]
    elif wanted is not None:
        wanted = names[Names(names).locate(wanted, "table", path.name)]
    elif len(names) > 1:
        raise EcojaxError(
            f"{path.name}: it holds several tables: {listing(names)}. Choose one with "
            f"read_table(..., sheet='{names[0]}')."
        )
    found = tables[str(wanted or names[0])]
    return _of_columns(found, path.name) if isinstance(found, _Columns) else _of_matrix(found)


class _Columns(dict):
    """A data frame's columns, kept as they are until that frame is chosen."""

    attributes: Mapping[str, Any]


def _parsed(path: Path, encoding: str | None) -> object:
    from rdata import conversion, parser  # slow to import, and most files are text

    with path.open("rb") as file:
        start = file.read(6)
    opener = next((one for magic, one in _OPENERS.items() if start.startswith(magic)), open)
    with opener(path, "rb") as file:
        content = file.read(limits.R_BYTES + 1)
    if len(content) > limits.R_BYTES or content.startswith(tuple(_OPENERS)):
        raise _too_large(path.name)

    def within_limit(expand: Callable[..., object]) -> Callable[..., object]:
        def sequence(state: Any) -> object:  # as 1:n, which takes no room in the file
            if 8 * state.value[0] > limits.R_BYTES:
                raise _too_large(path.name)
            return expand(state)

        return sequence

    compact: dict[bytes, Any] = dict(parser.DEFAULT_ALTREP_MAP)
    compact |= {key: within_limit(compact[key]) for key in (b"compact_intseq", b"compact_realseq")}
    classes: dict[Any, Any] = dict(conversion.DEFAULT_CLASS_MAP)
    classes |= {"data.frame": _columns, "Date": _dates, "POSIXct": _times, "integer64": _integers}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of classes that only decorate, such as a tibble's
        warnings.filterwarnings("error", "Exception while decoding", UserWarning)
        try:
            found = parser.parse_data(content, altrep_constructor_dict=compact)
            stated = encoding or found.extra.encoding or "utf-8"
            return conversion.convert(found, classes, default_encoding=stated)
        except UserWarning as warning:
            raise EcojaxError(
                f"{path.name}: some text is not in the encoding {stated}. Give the right one, as "
                "in read_table(..., encoding='cp1252')."
            ) from warning


def _too_large(source: str) -> EcojaxError:
    return EcojaxError(
        f"{source}: unzipped, the file is over the limit of {limits.R_BYTES:,} bytes. In R, save "
        "the data frame with write.csv()."
    )


def _tables(found: object, name: str) -> dict[str, object]:
    """Those at the top, and those inside named lists, which are called as in R: `survey$counts`."""
    if isinstance(found, _Columns) or getattr(found, "ndim", 0) == 2:
        return {name: found}
    if not isinstance(found, dict):
        return {}
    inner = (_tables(value, f"{name}${key}" if name else str(key)) for key, value in found.items())
    return {key: table for tables in inner for key, table in tables.items()}


def _of_matrix(matrix: Any) -> tuple[pd.DataFrame, list[str]]:
    rows = names = None
    if hasattr(matrix, "coords"):  # it has names on a margin
        rows, names = (
            matrix[axis].values if axis in matrix.coords else None for axis in matrix.dims
        )
        matrix = matrix.values
    headers = [f"y{n + 1}" for n in range(matrix.shape[1])] if names is None else names
    frame = pd.DataFrame(dict(enumerate(map(_vector, matrix.T)))).set_axis(headers, axis=1)
    note = f"The matrix has no column names, so they are y1 to y{len(headers)}."
    return _with_rows(frame, rows), [note] * (names is None)


def _of_columns(found: _Columns, source: str) -> tuple[pd.DataFrame, list[str]]:
    if len(found) < len(names := found.attributes.get("names", ())):
        twice = pd.Index(names)[pd.Index(names).duplicated()]
        raise EcojaxError(f"{source}: several columns are called '{twice[0]}'. Rename them in R.")
    columns, nested = {}, []
    for name, values in found.items():
        if getattr(values, "shape", ())[1:] == (1,):  # as scale() gives
            values = np.asanyarray(values)[:, 0]
        if getattr(values, "ndim", 0) == 1:
            columns[str(name)] = _vector(values)
        else:
            nested.append(str(name))
    if not columns or len({len(values) for values in columns.values()}) > 1:
        raise EcojaxError(f"{source}: the data frame has no whole columns. Save it again in R.")
    note = f"Columns that hold lists or matrices were not read: {listing(nested)}."
    frame = _with_rows(pd.DataFrame(columns), found.attributes["row.names"])
    return frame, [note] * bool(nested)


def _with_rows(frame: pd.DataFrame, names: np.ndarray | None) -> pd.DataFrame:
    """R keeps the row numbers 1 to n as a missing value and n."""
    if names is None or np.ma.is_masked(names) or len(names) != len(frame):
        return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))
    return frame.set_axis(pd.Index(np.asarray(names).tolist()))


def _vector(values: Any) -> Any:
    if hasattr(values, "coords"):  # a vector with names
        values = values.values
    if isinstance(values, np.ndarray) and values.dtype.kind == "b":
        return _with_gaps(np.ma.getdata(values), np.ma.getmaskarray(values))
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(float), np.nan)
    if isinstance(values, np.ndarray) and values.dtype.kind == "f":
        return np.where(np.isnan(values), np.nan, values)  # R's NA makes NumPy's arithmetic warn
    return values


def _with_gaps(values: np.ndarray, missing: np.ndarray) -> np.ndarray:
    return np.where(missing, np.array(None), values)


def _columns(values: Mapping[str, Any], attributes: Mapping[str, Any]) -> _Columns:
    columns = _Columns(values)
    columns.attributes = attributes
    return columns


def _dates(values: np.ndarray, _: Mapping[str, Any]) -> pd.DatetimeIndex:
    return pd.to_datetime(np.floor(np.asarray(_vector(values), float)), unit="D")


def _times(values: np.ndarray, attributes: Mapping[str, Any]) -> pd.DatetimeIndex:
    """By the clock of their time zone, or of UTC if they have none."""
    times = pd.to_datetime(np.asarray(_vector(values), float), unit="s", utc=True)
    return times.tz_convert(str(attributes.get("tzone", [""])[0]) or "UTC").tz_localize(None)


def _integers(values: np.ndarray, _: Mapping[str, Any]) -> np.ndarray:
    """bit64 keeps them in the bits of doubles. As text, long identifiers keep every digit."""
    whole = np.asarray(values, np.float64).view(np.int64)
    return _with_gaps(whole.astype(str), whole == _MISSING_INTEGER64)
