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


def lacks_timing(text: str) -> bool:
    """Whether a pattern joins observers as AB does, which may only say that both saw the group."""
    return _UNTIMED.search(unicodedata.normalize("NFKC", text).upper()) is not None


def standard(text: str) -> str:
    """A pattern as `name_of` spells it, whatever its case, spacing and symbols."""
    events = _THEN.split(unicodedata.normalize("NFKC", text).upper())
    return ">".join("x".join(sorted(_TOGETHER.sub("", event))) for event in events)
