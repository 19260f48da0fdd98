"""Detection histories written as strings, such as 01.0, with a column for each visit."""

import numpy as np
from jaxtyping import Int

from ecojax.occupancy.shared.headers import names_detections, numbered_sets
from ecojax.tables import Table, limits
from ecojax.tables.cells import HISTORIES
from ecojax.tables.checks import first_column, row_name
from ecojax.tables.presence import repeated_names

_FREQUENCIES = ("freq", "frequency")
_MISSED = ".-"


def with_visit_columns(table: Table, y: str, site: str, highest: int) -> Table:
    """The table with y1, y2, ... for its histories and a row for each site, if it has histories."""
    column = _history_column(table, y)
    if column is None:
        return table
    column, absent = table.resolve(column), table.missing(column)
    texts = [table.cell(row, column) for row in range(len(table))]
    table.refuse(absent & absent.all(), column, "there are no histories. Fill them in.")
    lengths = np.array([*map(len, texts)])
    longest = int(lengths.argmax())
    table.refuse(
        ~absent & (lengths < lengths[longest]),
        column,
        f"the history {{}} is shorter than the {lengths[longest]} visits of "
        f"{row_name(table, longest)}. Write . for a missed visit. If a spreadsheet dropped the "
        "leading zeros, format the column as text.",
    )
    limits.check_table_size(table.source, len(table), int(lengths[longest]))
    marks = np.array([[*text.ljust(lengths[longest], _MISSED[0])] for text in texts])
    codes = [*map(str, range(min(highest, 9) + 1))]
    table.refuse(
        np.isin(marks, [*codes, *_MISSED], invert=True).sum(1) > 0,
        column,
        f"the history {{}} must have 0 to {codes[-1]} for each visit, or . for a missed one.",
    )
    values = np.where(np.isin(marks, codes), marks, "nan").astype(float)
    frequency = first_column(table, _FREQUENCIES)
    repeats = _repeats(table, frequency) if frequency else np.ones(len(table), dtype=int)
    spent = {column, frequency and table.resolve(frequency)}
    wide = table.assign({f"y{visit + 1}": own for visit, own in enumerate(values.T)})
    wide = wide.select([name for name in wide.columns if name not in spent])
    wide = wide.take(np.repeat(np.arange(len(table)), repeats))
    if table.has(site) and (repeats > 1).any():
        wide = wide.assign({table.resolve(site): repeated_names(table.texts(site), repeats)})
    each = f", each for '{frequency}' sites ({repeats.sum():,} in all)" if frequency else ""
    return wide.noting([f"Column '{column}' holds histories of {len(values.T)} visits{each}."])


def _history_column(table: Table, y: str) -> str | None:
    """Beside columns for each visit, a "history" is a covariate, as of land use."""
    if y != "y" or table.has(y):
        return None
    sets = numbered_sets(table)
    if any(map(names_detections, sets)):
        return None
    return first_column(table, HISTORIES[:1] if sets else HISTORIES)


def _repeats(table: Table, column: str) -> Int[np.ndarray, " rows"]:
    counts = table.numbers(column, required=True)
    table.refuse(
        (counts < 0) | (counts % 1 > 0), column, "{} is not a number of sites. Correct it."
    )
    if not 0 < counts.sum() <= limits.REPEATED_ROWS:
        message = f"the sites must number from 1 to {limits.REPEATED_ROWS:,}. Correct the counts."
        raise table.error(None, column, message)
    return counts.astype(int)
