"""Columns of ages, years and amounts, refused at the first cell that is wrong."""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np
import pandas as pd
from jaxtyping import Int

from ecojax.core import listing
from ecojax.tables import Table, cells
from ecojax.tables.times import check_years

_LABEL = re.compile(
    r"(?i)(?:ages?|years?|yr|[axy])?[ _.]*(\d{1,4})(?:\.0*)?[ _.]*(\+|plus|gp|歳|年)?\+?"
)


def complete_rows(table: Table, columns: Sequence[str]) -> tuple[Table, tuple[str, ...]]:
    """The rows that have all these columns, and the notes that say which do not."""
    missing = {table.resolve(column): table.missing(column) for column in columns}
    lacking = np.any(list(missing.values()), axis=0)
    if not lacking.any():
        return table, table.notes
    names = listing(name for name, rows in missing.items() if rows.any())
    if lacking.all():
        raise table.error(None, None, f"no row has all of {names}. Fill them in.")
    labels = table.row_labels()
    rows = listing((labels.levels[code] for code in labels.codes[lacking]), 8)
    return table.take(~lacking), (*table.notes, f"Rows that lack {names} were masked: {rows}.")


def placeholders(values: np.ndarray, value: float = 1.0) -> np.ndarray:
    """What stands for planned observations. Any that are given mark when they are made."""
    return np.full(values.shape, value) if np.isnan(values).all() else values


def label_column(table: Table, column: str, what: str) -> Int[np.ndarray, " rows"]:
    """A column of ages or years."""
    labels = table.labels(column)
    known = [label_number(level) for level in labels.levels]
    numbers = np.array([-1 if number is None else number for number in known], int)[labels.codes]
    table.refuse(numbers < 0, column, f"'{{}}' is not {what}. Correct it.")
    if what == "a year":
        check_years(table, column, numbers)
    return numbers


def year_column(table: Table, column: str) -> Int[np.ndarray, " rows"]:
    """The years of a table that has one row for each."""
    if not len(table):
        raise table.error(None, None, "there are no rows. Give a row for each year.")
    years = label_column(table, column, "a year")
    table.refuse(pd.Index(years).duplicated(), column, "{} comes twice. Keep one row a year.")
    return years


def label_number(label: object) -> int | None:
    """The age or year in a label such as 3, "age3", "6+" or "X1991"."""
    if isinstance(label, int | np.integer):
        return int(label) if label >= 0 else None
    return _text_number(cells.as_text(label))


def marks_plus(labels: Iterable[str]) -> bool:
    return any(label.lower().endswith(("+", "plus", "gp")) for label in labels)


@lru_cache(maxsize=4096)
def _text_number(text: str) -> int | None:
    match = _LABEL.fullmatch(cells.tidy(text))
    return int(match[1]) if match else None


def runs(numbers: Iterable[int]) -> str:
    """Whole numbers for a message, as in "1991-1995, 1998"."""
    values = set(np.fromiter(numbers, int).tolist())
    firsts, lasts = (sorted(v for v in values if v + step not in values) for step in (-1, 1))
    return listing(f"{a}-{b}" if a < b else a for a, b in zip(firsts, lasts, strict=True))
