"""Columns as JSON and numeric arrays. `Table.to_arrays` describes the format."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ecojax.core import EcojaxError
from ecojax.tables.columns import Column, Vocabulary

Description = dict[str, Any]  # as JSON holds it

VERSION = 1
_FLAGS = ("keeps_order", "categorical", "ambiguous")


def pack(column: Column, key: str, arrays: dict[str, np.ndarray]) -> Description:
    """Describe `column`, and put read-only views of its arrays in `arrays`."""
    arrays[key] = column.values.view()
    arrays[key].flags.writeable = False
    entry: Description = {"array": key}
    if column.vocabulary is not None:
        entry["texts"] = list(column.vocabulary.texts)
        entry |= {flag: getattr(column.vocabulary, flag) for flag in _FLAGS}
    if column.headers is not None:
        entry["headers"] = pack(column.headers, f"{key}_headers", arrays)
    return entry


def unpack_table(
    description: Description, arrays: Mapping[str, np.ndarray]
) -> tuple[str, tuple[str, ...], tuple[str, ...], tuple[Column, ...], Column]:
    """The fields of a stored table, checked against each other."""
    if not isinstance(description, Mapping) or "version" not in description:
        raise EcojaxError("The stored table is damaged (it has no version). Save it again.")
    if description["version"] != VERSION:
        raise EcojaxError(
            f"The stored table has format {description['version']}, and this ecojax reads "
            f"format {VERSION}. Upgrade ecojax."
        )
    try:
        rows = len(arrays[description["rows"]["array"]])
        names = tuple(map(str, description["names"]))
        data = tuple(_unpack(entry, arrays, rows) for entry in description["columns"])
        if len(names) != len(data):
            raise ValueError("names and columns differ in number")
        notes = tuple(map(str, description["notes"]))
        row_names = _unpack(description["rows"], arrays, rows)
        return str(description["source"]), names, notes, data, row_names
    except (KeyError, TypeError, ValueError) as error:
        raise EcojaxError(f"The stored table is damaged ({error}). Save it again.") from error


def _unpack(entry: Description, arrays: Mapping[str, np.ndarray], rows: int) -> Column:
    values = np.array(arrays[entry["array"]])
    if values.shape != (rows,) or values.dtype.kind not in ("i" if "texts" in entry else "iuf"):
        raise ValueError(f"{entry['array']} has the wrong shape or type")
    vocabulary = None
    if "texts" in entry:
        flags = {flag: bool(entry[flag]) for flag in _FLAGS}
        vocabulary = Vocabulary(tuple(map(str, entry["texts"])), **flags)
        if rows and not -1 <= int(values.min()) <= int(values.max()) < len(vocabulary.texts):
            raise ValueError(f"{entry['array']} has codes without a text")
    headers = _unpack(entry["headers"], arrays, rows) if "headers" in entry else None
    return Column(values, vocabulary, headers)
