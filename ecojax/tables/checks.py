"""What the families' readers ask of a table: its columns by role, and its rows by name."""

from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Bool, Float

from ecojax.core import EcojaxError, listing
from ecojax.tables.names import letters
from ecojax.tables.table import Table


def first_column(table: Table, spellings: Sequence[str]) -> str | None:
    return next(filter(table.has, spellings), None)


def find_column(table: Table, *spellings: str) -> str | None:
    """The header with the first of these spellings that the table has, whatever its punctuation."""
    # An exact spelling does not win here: "PB" beside "P/B" gives one input twice.
    keys = [letters(header) for header in table.columns]
    for spelling in spellings:
        if (count := keys.count(key := letters(spelling))) > 1:
            raise table.error(None, None, f"more than one column is '{spelling}'. Keep one.")
        if count:
            return table.columns[keys.index(key)]
    return None


def need_column(table: Table, *spellings: str) -> str:
    return find_column(table, *spellings) or table.resolve(spellings[0])


def named_column(table: Table, name: str, argument: str) -> str:
    """The header that an argument names."""
    try:
        return table.resolve(name)
    except EcojaxError as error:
        raise EcojaxError(f"{error} Name the column with {argument}=.") from None


def optional_column(table: Table, name: str | None, argument: str) -> str | None:
    """Only a column that the user did not name can be absent."""
    if name is None or (name == argument and not table.has(name)):
        return None
    return named_column(table, name, argument)


def check_names(names: Mapping[str, object]) -> None:
    for argument, name in names.items():
        if not isinstance(name, str):
            raise EcojaxError(f"{argument} must be the name of a column, not {name!r}.")


def check_distinct(table: Table, headers: Mapping[str, str | None]) -> None:
    """Refuse a column that two arguments name."""
    (*others, last), found = headers, list(headers.values())
    for name in filter(None, found):
        if found.count(name) > 1:
            message = f"one column cannot be two of {listing(others)} and {last}. Name another."
            raise table.error(None, name, message)


def optional_numbers(table: Table, column: str | None) -> Float[np.ndarray, " rows"]:
    return np.full(len(table), np.nan) if column is None else table.numbers(column)


def amount_column(table: Table, column: str) -> Float[np.ndarray, " rows"]:
    """Numbers of zero or more, with NaN where missing."""
    values = table.numbers(column)
    table.refuse(values < 0, column, "{} is negative. Correct it, or leave the cell empty.")
    return values


def row_name(table: Table, row: int) -> str:
    """As in "row 7", for a message that has named the table already."""
    return table.place(row).removeprefix(f"{table.source}, ")


def row_list(table: Table, chosen: Bool[np.ndarray, " rows"], limit: int = 12) -> str:
    """As in "rows 7, 9"."""
    names = table.row_labels()
    rows = listing((names.levels[code] for code in names.codes[chosen]), limit)
    return f"row{'s' * (int(chosen.sum()) > 1)} {rows}"
