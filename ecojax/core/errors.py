"""The one exception that ecojax raises for bad input."""

from collections.abc import Iterable
from difflib import get_close_matches


class EcojaxError(ValueError):
    """Input that cannot be used. The message names the place and the remedy."""


def listing(names: Iterable[object], limit: int = 12) -> str:
    """Join names for a message, counting those beyond `limit`."""
    texts = [str(name) for name in names]
    shown = ", ".join(texts[:limit])
    return shown if len(texts) <= limit else f"{shown} and {len(texts) - limit} more"


def suggestion(name: str, known: Iterable[str]) -> str:
    """The remedy for a name that is not among `known`."""
    choices = list(known)
    folded = {choice.casefold(): choice for choice in choices}
    close = get_close_matches(str(name).casefold(), folded, n=1)
    guess = f"Did you mean '{folded[close[0]]}'? " if close else ""
    return f"{guess}Choose from: {listing(choices, 30)}."
