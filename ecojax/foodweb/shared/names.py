"""The names of a web's groups and fleets, and how users' spellings are matched to them."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from ecojax.core.errors import EcojaxError, suggestion
from ecojax.tables import Table

IMPORT = "Import"


@dataclass(frozen=True)
class Names:
    living: tuple[str, ...]
    pools: tuple[str, ...]
    fleets: tuple[str, ...]
    species: tuple[str, ...] = ()  # those split into stanzas

    @property
    def groups(self) -> tuple[str, ...]:
        return self.living + self.pools

    @property
    def prey(self) -> tuple[str, ...]:
        return (*self.groups, IMPORT)


def plain(name: object) -> str:
    """Letters and digits alone, since R turns everything else in a header into dots."""
    text = unicodedata.normalize("NFKC", str(name)).casefold()
    return "".join(c for c in text if unicodedata.category(c)[0] in "LNM") or text


def match(name: object, known: Sequence[str]) -> int | None:
    """The position of a name, whatever its case and punctuation, if only one fits."""
    if name in known:
        return known.index(name)
    wanted = plain(name)
    found = [position for position, other in enumerate(known) if plain(other) == wanted]
    return found[0] if len(found) == 1 else None


def locate(name: object, known: Sequence[str], what: str, where: str) -> int:
    position = match(name, known)
    if position is None:
        remedy = suggestion(str(name), known) if known else "The web has none."
        raise EcojaxError(f"{where}: there is no {what} '{name}'. {remedy}")
    return position


def locate_rows(table: Table, column: str, known: Sequence[str], what: str) -> list[int]:
    """The position in `known` of each cell of a column."""
    cells = texts(table, column)
    found: dict[str, int] = {}
    for row, cell in enumerate(cells):
        if cell not in found:
            found[cell] = locate(cell, known, what, table.place(row, column))
    return [found[cell] for cell in cells]


def texts(table: Table, column: str) -> list[str]:
    cells = [table.cell(row, column) for row in range(len(table))]
    if "" in cells:
        raise table.error(cells.index(""), column, "the cell is empty. Fill it in.")
    return cells


def find_column(table: Table, *spellings: str) -> str | None:
    """The header with the first of these spellings that the table has."""
    for spelling in spellings:
        found = [header for header in table.columns if plain(header) == plain(spelling)]
        if len(found) > 1:
            raise table.error(None, None, f"more than one column is '{spelling}'. Keep one.")
        if found:
            return found[0]
    return None


def need_column(table: Table, *spellings: str) -> str:
    return find_column(table, *spellings) or table.resolve(spellings[0])


def optional_numbers(table: Table, column: str | None) -> Float[np.ndarray, " rows"]:
    return np.full(len(table), np.nan) if column is None else table.numbers(column)
