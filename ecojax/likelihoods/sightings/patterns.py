"""Sighting patterns: who saw a group, and at which of its sighted surfacings."""

import re
import unicodedata
from functools import cache
from itertools import product
from typing import Literal, TypeAlias

Observers: TypeAlias = Literal["AB", "AC", "ABC"]
Order: TypeAlias = tuple[
    int, ...
]  # for each observer, 0 for the first surfacing sighted, and so on

UNSEEN = 3
INFORMED = "C"

_THEN = re.compile(r"[-=]*>+|\N{RIGHTWARDS ARROW}|\N{RIGHTWARDS DOUBLE ARROW}")
_TOGETHER = re.compile(r"[\sX*+&\N{MULTIPLICATION SIGN}]")
_UNTIMED = re.compile(r"[ABC][\s+&]*[ABC]")


@cache
def possible(observers: str) -> dict[str, Order]:
    """Every pattern, by name. The informed observer hears of any sighting, so cannot come later."""
    found = {}
    for order in product([*range(len(observers)), UNSEEN], repeat=len(observers)):
        events = set(order) - {UNSEEN}
        late = INFORMED in observers and order[-1] not in (0, UNSEEN)
        if events and events == set(range(len(events))) and not late:
            found[name_of(observers, order)] = order
    return dict(sorted(found.items(), key=lambda item: (item[0].count(">"), len(item[0]), item[0])))


def name_of(observers: str, order: Order) -> str:
    return ">".join(
        "x".join(name for name, own in zip(observers, order, strict=True) if own == event)
        for event in sorted(set(order) - {UNSEEN})
    )


def recorded_as(observers: str, order: Order, merged: bool) -> str:
    """If ties are `merged`, the informed observer's part in one goes unrecorded."""
    hidden = merged and min(order[:-1]) == 0
    return name_of(observers, (*order[:-1], UNSEEN) if hidden else order)


def distinct(observers: str, merged: bool) -> dict[str, Order]:
    """The patterns that the records can tell apart."""
    every = possible(observers).items()
    return {name: order for name, order in every if recorded_as(observers, order, merged) == name}


def without_timing(name: str) -> str:
    """Only who saw the group: AB for AxB, A>B and B>A."""
    return "".join(sorted(set(name) - {"x", ">"}))


def has_timing(text: str) -> bool:
    """Whether a pattern says of any two sightings that they were, or were not, simultaneous."""
    return bool(re.sub(r"[ABC\s+&]", "", unicodedata.normalize("NFKC", text).upper()))


def lacks_timing(text: str) -> bool:
    """Whether a pattern joins observers as AB does, which may only say that both saw the group."""
    return _UNTIMED.search(unicodedata.normalize("NFKC", text).upper()) is not None


def standard(text: str) -> str:
    """A pattern as `name_of` spells it, whatever its case, spacing and symbols."""
    events = _THEN.split(unicodedata.normalize("NFKC", text).upper())
    return ">".join("x".join(sorted(_TOGETHER.sub("", event))) for event in events)
