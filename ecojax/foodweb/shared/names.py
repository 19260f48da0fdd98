"""The names of a web's groups and fleets, and how users' spellings are matched to them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import pandas as pd

from ecojax.tables import Table
from ecojax.tables.names import Names, letters

IMPORT = "Import"


@dataclass(frozen=True)
class WebNames:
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

    @cached_property
    def index(self) -> pd.Index:
        return pd.Index(self.groups, name="group")


def match(name: object, known: Sequence[str]) -> int | None:
    """The position of a name, whatever its case and punctuation, if only one fits."""
    return _matcher(tuple(known)).find(name)


def locate(name: object, known: Sequence[str], what: str, where: str) -> int:
    return _matcher(tuple(known)).locate(name, what, where)


@lru_cache(32)
def _matcher(known: tuple[str, ...]) -> Names:
    return Names(known, letters)


def locate_all(asked: Iterable[str], known: Sequence[str], what: str, where: str) -> list[int]:
    """The position of each of some names, or of one that is given alone."""
    return [locate(n, known, what, where) for n in ([asked] if isinstance(asked, str) else asked)]


def locate_rows(table: Table, column: str, known: Sequence[str], what: str) -> list[int]:
    """The position in `known` of each cell of a column."""
    cells, names = table.texts(column), Names(known, letters)
    found: dict[str, int] = {}
    for row, cell in enumerate(cells):
        if cell not in found:
            found[cell] = names.locate(cell, what, table.place(row, column))
    return [found[cell] for cell in cells]
