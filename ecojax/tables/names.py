"""Matching a user's spelling to known names: an exact one wins, and a doubtful one is refused."""

import unicodedata
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import TypeAlias

from ecojax.core import EcojaxError, listing, suggestion
from ecojax.tables.cells import fold

Key: TypeAlias = Callable[[str], str]


def letters(name: object) -> str:
    """As `fold`, but without any punctuation, all of which R turns into dots in a header."""
    folded = fold(str(name))
    return "".join(c for c in folded if unicodedata.category(c)[0] in "LNM") or folded


class Names:
    """Known names, in order. Those given at the start stay distinct, however alike they are.

    Args:
        known: The names.
        key: The form in which spellings are compared when none matches exactly.
    """

    def __init__(self, known: Iterable[str] = (), key: Key = fold) -> None:
        self.spellings, self._key = list(known), key
        self._exact = _positions(self.spellings)

    @cached_property
    def _alike(self) -> dict[str, list[int]]:
        return _positions(map(self._key, self.spellings))

    def matches(self, name: object) -> list[int]:
        """The positions of the names that this one could mean."""
        return list(self._exact.get(str(name)) or self._alike.get(self._key(str(name)), []))

    def find(self, name: object) -> int | None:
        """The position of a name, if just one matches."""
        matches = self.matches(name)
        return matches[0] if len(matches) == 1 else None

    def locate(self, name: object, what: str, where: str) -> int:
        """As `find`, but an error says "{where}: there is no {what} ...", or which it could be."""
        matches = self.matches(name)
        if not matches:
            known = self.spellings
            remedy = suggestion(str(name), known) if known else "There are none."
            raise EcojaxError(f"{where}: there is no {what} '{name}'. {remedy}")
        if len(matches) > 1:
            choices = listing(f"'{self.spellings[i]}'" for i in matches)
            remedy = "Rename the others" if name in self._exact else "Spell it exactly"
            raise EcojaxError(
                f"{where}: '{name}' matches more than one {what}: {choices}. {remedy}."
            )
        return matches[0]

    def add(self, name: str) -> int:
        """The position of a name, which goes last unless it is a spelling of just one other."""
        position = self.find(name)
        if position is None:
            position = len(self.spellings)
            self._alike.setdefault(self._key(name), []).append(position)
            self._exact.setdefault(name, []).append(position)
            self.spellings.append(name)
        return position

    def chosen(self, mask: Iterable[bool]) -> list[str]:
        return [name for name, wanted in zip(self.spellings, mask, strict=True) if wanted]


def _positions(keys: Iterable[str]) -> dict[str, list[int]]:
    found: dict[str, list[int]] = {}
    for position, key in enumerate(keys):
        found.setdefault(key, []).append(position)
    return found
