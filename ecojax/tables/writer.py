"""Writing results so that a spreadsheet opens them safely."""

import os
from itertools import chain
from numbers import Real

import pandas as pd

from ecojax.core.files import replacing
from ecojax.tables.cells import FORMULA_STARTS


def write_table(frame: pd.DataFrame, path: str | os.PathLike, *, index: bool = True) -> None:
    """Write `frame` as UTF-8 CSV. The file is replaced whole or not at all.

    Text that a spreadsheet would run as a formula gets a leading apostrophe, which `read_table`
    removes again.
    """
    safe = pd.DataFrame(frame).copy(deep=False)
    for position, dtype in enumerate(safe.dtypes):
        if dtype.kind not in "biufmM":
            safe.isetitem(position, _guarded_values(safe.iloc[:, position]))
    safe.columns = _guarded_index(safe.columns)
    safe.index = _guarded_index(safe.index)

    # Excel takes UTF-8 for the local code page unless it starts with a byte-order mark.
    encoding = "utf-8" if _is_ascii(safe) else "utf-8-sig"
    with replacing(path) as file:
        # With this line ending, a cell that holds either character is quoted.
        safe.to_csv(file, index=index, encoding=encoding, lineterminator="\r\n")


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
