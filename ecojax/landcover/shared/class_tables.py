"""Classes as users' tables name them: in columns of labels, and in confusion matrices."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from jaxtyping import Int

from ecojax.core import EcojaxError, listing
from ecojax.tables import Labels, Table, TableSource, named_matrix, read_table
from ecojax.tables.cells import fold
from ecojax.tables.names import Names

MOST_CLASSES = 255
_MARGIN = re.compile(
    r"(row|column|grand)?(total|sum)s?|all|合?計|[up]a|(user|producer).?s?|.*accuracy.*|.*mission.*"
)
_LAYOUTS = (
    "Give a row for each point with the columns 'mapped' and 'reference', or a matrix with the "
    "same classes in its first column and its header."
)


def shared_classes(columns: Sequence[Labels]) -> tuple[tuple[str, ...], list[np.ndarray]]:
    """The classes of several columns, whatever their case and spacing, and each one's codes."""
    names = list(columns[0].levels)
    codes = []
    for column in columns:
        known = {fold(name): code for code, name in enumerate(names)}
        known |= {name: code for code, name in enumerate(names)}
        recode = []
        for level in column.levels:
            recode.append(known.get(level, known.get(fold(level), len(names))))
            names += [level] if recode[-1] == len(names) else []
        codes.append(np.array(recode)[column.codes])
    if len(names) > MOST_CLASSES:
        raise EcojaxError(
            f"There are {len(names):,} classes ({listing(names, 4)}), and the limit is "
            f"{MOST_CLASSES}. Check that the right column holds the class."
        )
    return tuple(names), codes


def with_class_names(data: TableSource | np.ndarray | list) -> Table:
    """Any table. A bare square of numbers gets its classes from its header, or as 1, 2, ..."""
    if isinstance(data, np.ndarray | list):
        data = pd.DataFrame(data).rename(columns=lambda position: position + 1)
    if (
        isinstance(data, pd.DataFrame)
        and data.shape[0] == data.shape[1]
        and data.index.name is None
        and data.index.dtype.kind in "iu"
        and all(dtype.kind in "iuf" for dtype in data.dtypes)
    ):
        names = data.index if set(data.index) == set(data.columns) else data.columns
        data = data.set_axis(pd.Index(names, name="class"))
    return read_table(data)


def read_matrix(
    table: Table, notes: list[str]
) -> tuple[tuple[str, ...], Int[np.ndarray, "classes classes"]]:
    """The classes in the rows' order, and the counts. Totals and accuracies are left out."""
    texts = [name for name in table.columns if not table.is_mostly_numeric(name)]
    numbered = all(name.isdigit() for name in table.columns[1:2])  # as class codes are
    first = texts[0] if texts and not numbered else table.columns[0]
    labels = table.labels(first)  # so that a class code 1.0 is 1
    names = [labels.levels[code] for code in labels.codes]
    matrix, in_rows = replace(named_matrix.read_matrix(table, first), labels=names), Names(names)
    if not any(map(in_rows.matches, matrix.headers)):
        raise table.error(None, None, f"the columns are {listing(table.columns)}. {_LAYOUTS}")
    margins = [name for name in (*names, *matrix.headers) if _MARGIN.fullmatch(fold(name))]
    margins += [name for name in texts if name != first and not in_rows.matches(name)]
    if margins:
        notes.append(
            f"These are not classes, and were left out: {listing(dict.fromkeys(margins))}."
        )
    remedy = "Spell each class alike in both, and give zeros to one that has no points."
    matrix = matrix.without(margins).squared("class", remedy)
    if np.isnan(matrix.cells).any():
        notes.append("Empty cells of the matrix were read as zero.")
    counts = np.nan_to_num(matrix.cells)
    wrong = (counts < 0) | (counts % 1 > 0) | (counts > 2**50)
    matrix.refuse(wrong, "{value:g} is not a count. Give numbers of points.")
    if not counts.any():
        raise table.error(None, None, "every count is zero. Fill in the matrix.")
    return tuple(matrix.labels), counts.astype(np.int64)
