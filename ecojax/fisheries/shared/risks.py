"""Events such as B < Blim, and their probabilities in a forecast."""

import re
from collections.abc import Mapping, Sequence
from math import erfc, sqrt
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ecojax.core import EcojaxError, listing
from ecojax.fisheries.shared.stock import SERIES
from ecojax.tables.cells import NUMBER

_QUANTITIES = (*SERIES, "catch")
_USUAL = {"B<Bmsy": "B/Bmsy<1", "F>Fmsy": "F/Fmsy>1"}
_EVENT = re.compile(rf"({'|'.join(_QUANTITIES)})([<>])({NUMBER.pattern})")
_TIE = 1e-10  # an F that is held at its threshold is not beyond it


class Event(NamedTuple):
    """A quantity below its threshold, if `side` is -1, or above it."""

    quantity: str
    side: int
    threshold: float

    def holds(self, paths: Mapping[str, np.ndarray]) -> np.ndarray:
        return self.side * (paths[self.quantity] / self.threshold - 1) > _TIE


Events: TypeAlias = Mapping[str, Event]


def read_events(given: Sequence[str] | Mapping[str, str]) -> Events:
    """By the names of their columns, after the two that every forecast has."""
    if not isinstance(given, Mapping):
        given = {text: text for text in ([given] if isinstance(given, str) else given)}
    events = {}
    for label, text in {**_USUAL, **given}.items():
        found = _EVENT.fullmatch(str(text).replace(" ", ""))
        if not found or not float(found[3]) > 0:
            raise EcojaxError(
                f"The risk '{text}' must set one of {listing(_QUANTITIES)} against a number above "
                "zero, as in 'B/Bmsy<0.3' or 'F>0.4'."
            )
        events[f"P({label})"] = Event(found[1], 1 if found[2] == ">" else -1, float(found[3]))
    return events


def lognormal_risk(table: pd.DataFrame, events: Events) -> pd.DataFrame:
    """By the lognormal that a forecast's intervals assume."""
    index = table.xs("B", level="quantity").index
    chances = {name: _chance(table, event).reindex(index) for name, event in events.items()}
    return pd.DataFrame(chances, index)


def _chance(table: pd.DataFrame, event: Event) -> pd.Series:
    rows = table.xs(event.quantity, level="quantity")
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log(rows["estimate"] / event.threshold)
        scores = (logs / (rows["se"] / rows["estimate"])).mask(rows["estimate"] == 0, -np.inf)
    chances = scores.map(lambda score: erfc(-event.side * score / sqrt(2)) / 2)
    return chances.mask((logs.abs() < _TIE) & (rows["se"] < _TIE * event.threshold), 0.0)
