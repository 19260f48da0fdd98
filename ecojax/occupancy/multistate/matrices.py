"""Reads a user's formulas, zeros and shared cells into the rows of a matrix."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from numbers import Real
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Bool

from ecojax.core import EcojaxError, listing, suggestion
from ecojax.occupancy.multistate.likelihood import Row
from ecojax.tables import Formula

MATRICES = ("occupancy", "transition", "detection")
_ANY = "*"

# One formula for all cells, or each cell's formula, zero or shared cell.
Formulas: TypeAlias = str | Mapping[str, str | int]


class Place(NamedTuple):
    """A cell. An axis that the matrix lacks has the one position 0."""

    method: int
    row: int
    column: int


@dataclass(frozen=True)
class Matrix:
    """One of occupancy, transition and detection.

    Attributes:
        methods: Empty unless there is a matrix for each survey method.
        rows: Empty for occupancy, which has a single row.
        shape: The cells that are possible unless the user says otherwise.
    """

    name: str
    conditional: bool
    methods: Sequence[str]
    rows: Sequence[str]
    columns: Sequence[str]
    shape: Bool[np.ndarray, "rows columns"]

    def read(self, given: Formulas) -> tuple[list[tuple[Row, ...]], dict[str, str | int]]:
        """Each method's rows, and the text of each predictor's formula."""
        entries = self._entries(given)
        chosen = {place: self._entry_for(place, entries) for place in self._places}
        values = {place: entries[key][1] if key else "~1" for place, key in chosen.items()}
        possible = [
            place
            for place, key in chosen.items()
            if not _is_zero(values[place])
            and (self.shape[place[1:]] or (key and self._keys(place)[key] < 2))
        ]
        outcomes = {
            (method, row): self._outcomes(method, row, possible)
            for method, row in dict.fromkeys(place[:2] for place in self._places)
        }
        free = [Place(*row, column) for row, columns in outcomes.items() for column in columns[1:]]
        self._refuse_idle(entries, free)
        texts = {self.title(p): values[p] for p in free if not self._is_shared(values[p])}
        names = {p: self._predictor(p, values[p], texts) for p in free}
        rows: list[list[Row]] = [[] for _ in range(len(self.methods) or 1)]
        for (method, row), columns in outcomes.items():
            own = tuple(names[Place(method, row, column)] for column in columns[1:])
            rows[method].append(Row(columns, own, self.conditional))
        return [tuple(each) for each in rows], texts

    def title(self, place: Place) -> str:
        return f"{self.name}[{cell_key(*self._labels(place))}]"

    @cached_property
    def _places(self) -> list[Place]:
        sizes = (len(axis) or 1 for axis in (self.methods, self.rows, self.columns))
        return [Place(*place) for place in product(*map(range, sizes))]

    def _labels(self, place: Place) -> tuple[str | None, str | None, str]:
        method = self.methods[place.method] if self.methods else None
        return method, self.rows[place.row] if self.rows else None, self.columns[place.column]

    def _keys(self, place: Place) -> dict[str, int]:
        """Every key that covers a cell, and how vague it is: below 2 if it names row and column."""
        method, row, column = self._labels(place)
        cells = [(row, column, 0), (row, _ANY, 2)]
        cells += [(_ANY, column, 2), (_ANY, _ANY, 4), (None, _ANY, 4)] if self.rows else []
        methods = [(None, 1), (method, 0), (_ANY, 1)] if self.methods else [(None, 1)]
        return {
            _plain(cell_key(method, row, column)): vague + general
            for (row, column, vague), (method, general) in product(cells, methods)
        }

    def _entries(self, given: Formulas) -> dict[str, tuple[str, str | int]]:
        """The user's keys and values, by the plain form of the key."""
        known = {key for place in self._places for key in self._keys(place)}
        entries = {}
        for key, value in (given if isinstance(given, Mapping) else {_ANY: given}).items():
            plain = _plain(key)
            if self._is_shared(plain):
                plain = plain[len(self.name) + 1 : -1]
            if plain not in known:
                cells = [cell_key(*self._labels(place)) for place in self._places]
                raise EcojaxError(
                    f"{self.name} has no cell '{key}'. {suggestion(str(key), cells)} "
                    "A * stands for any label."
                )
            if plain in entries:
                raise EcojaxError(f"{self.name} is given the cell '{key}' twice. Keep one.")
            entries[plain] = key, value
        return entries

    def _entry_for(self, place: Place, entries: Mapping[str, object]) -> str | None:
        """The most specific key, and of equals the last."""
        keys = self._keys(place)
        return min(
            (k for k in reversed(list(entries)) if k in keys), key=keys.__getitem__, default=None
        )

    def _outcomes(self, method: int, row: int, possible: Sequence[Place]) -> tuple[int, ...]:
        """A row's possible columns, beginning with its reference."""
        columns = [place.column for place in possible if place[:2] == (method, row)]
        if not columns:
            key = cell_key(*self._labels(Place(method, row, 0))[:2], _ANY)
            raise EcojaxError(
                f"Every cell of {self.name}[{key}] is zero, but they must add up to one. Leave "
                "one of them open."
            )
        stays = self.name == "transition" and not self.conditional
        return tuple(sorted(columns, key=lambda column: not (stays and column == row)))

    def _refuse_idle(
        self, entries: Mapping[str, tuple[str, str | int]], free: Sequence[Place]
    ) -> None:
        """A formula for cells that have no predictor would silently do nothing."""
        useful = {key for place in free for key in self._keys(place)}
        for plain, (key, value) in entries.items():
            if plain not in useful and not _is_zero(value) and not is_constant(value):
                raise EcojaxError(
                    f"{self.name}[{key}] cannot have a formula: it is zero, or is the reference "
                    "that takes what the rest of its row leaves. The cells with a formula are "
                    f"{listing(map(self.title, free), 30) or 'none'}."
                )

    def _is_shared(self, value: object) -> bool:
        return _plain(value).startswith(f"{self.name}[") and _plain(value).endswith("]")

    def _predictor(self, place: Place, value: object, texts: Mapping[str, object]) -> str:
        """The cell's own name, or that of the cell whose predictor it shares."""
        if not self._is_shared(value):
            return self.title(place)
        names, wanted = {_plain(name): name for name in texts}, _plain(value)
        if self.methods and wanted not in names:
            wanted = wanted.replace("[", f"[{_plain(self.methods[place.method])}:", 1)
        if wanted not in names:
            raise EcojaxError(
                f"{self.title(place)} cannot share the coefficients of {value}, which is not a "
                f"cell with a formula of its own. {suggestion(str(value), texts)}"
            )
        return names[wanted]


def cell_key(method: str | None, row: str | None, column: str) -> str:
    """As in 'call:2>1'."""
    return ("" if method is None else f"{method}:") + ("" if row is None else f"{row}>") + column


def _plain(key: object) -> str:
    """Stricter than `fold`, under which the labels "a.b" and "ab" would name one cell."""
    return "".join(str(key).casefold().split()).replace("->", ">")


def _is_zero(value: object) -> bool:
    return value == 0 if isinstance(value, Real) else _plain(value) == "0"


def columns_read(given: Formulas) -> list[str]:
    """The columns in a matrix's formulas. What is wrong with one is left for `Matrix.read`."""
    columns: list[str] = []
    for text in given.values() if isinstance(given, Mapping) else [given]:
        with suppress(EcojaxError):
            columns += () if isinstance(text, int) else Formula.parse(text, name="").required
    return columns


def is_constant(formula: object) -> bool:
    return _plain(formula) in ("~1", "1")
