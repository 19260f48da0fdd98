"""The place and time of each row in a spatial field."""

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Bool, Float, Int

from ecojax.tables.calendars import Calendar
from ecojax.tables.special_terms import FieldTerm
from ecojax.tables.table import Table
from ecojax.tables.variables import Evaluator

_STRAY = 20  # times the distance from the centre within which most places lie


@dataclass(frozen=True, eq=False)
class Places:
    """One field term. Rows that are not complete hold zeros.

    Attributes:
        region: Every place in the fitted table, with or without a response.
        note: What a reader should know of that region.
    """

    term: FieldTerm
    points: Float[np.ndarray, "rows 2"]
    steps: Int[np.ndarray, " rows"]
    calendar: Calendar | None
    region: Float[np.ndarray, "places 2"]
    note: str


def build_places(
    term: FieldTerm, table: Table, evaluator: Evaluator, complete: Bool[np.ndarray, " rows"]
) -> Places:
    """The region and the calendar span all of `table`, so rows without a response extend them."""
    points, steps = np.zeros((len(complete), 2)), np.zeros(len(complete), np.int32)
    points[complete] = coordinates(term, evaluator)
    if evaluator.learning:
        if not np.ptp(points[complete], axis=0).any():
            message = f"every row in use is in one place, so {term.name} is flat. Remove the term."
            raise evaluator.error(None, term.coordinates[0], message)
        calendar = None if term.time is None else Calendar.of(table, term.time)
        evaluator.memory[term.name] = calendar, *_region(term, table, evaluator)
    calendar, region, note = evaluator.memory[term.name]
    if term.time is not None:
        steps[complete] = _steps(term.name, term.time, calendar, evaluator)
    return Places(term, points, steps, calendar, region, note)


def coordinates(term: FieldTerm, evaluator: Evaluator) -> Float[np.ndarray, "rows 2"]:
    return np.column_stack([evaluator.numbers(node) for node in term.arguments])


def _region(
    term: FieldTerm, table: Table, evaluator: Evaluator
) -> tuple[Float[np.ndarray, "places 2"], str]:
    lacking = np.any([table.missing(name) for name in term.coordinates], axis=0)
    located = table.take(np.flatnonzero(~lacking))
    points = coordinates(term, replace(evaluator, table=located, learning=False))
    region, rows = np.unique(points, axis=0, return_index=True)
    distances = np.hypot(*(region - np.median(region, axis=0)).T)
    if distances.max() <= _STRAY * np.quantile(distances, 0.8):
        return region, ""
    return region, (
        f"{located.place(int(rows[distances.argmax()]))}: this place is far from the others, and "
        f"stretches the mesh of {term.name}. Correct it if it is mistyped."
    )


def _steps(
    name: str, time: str, calendar: Calendar, evaluator: Evaluator
) -> Int[np.ndarray, " rows"]:
    steps = calendar.steps(evaluator.table, time)
    if (steps < 0).any():
        row = int(steps.argmin())
        raise evaluator.error(
            row,
            time,
            f"{evaluator.table.cell(row, time)} is outside the times of {name}, which run from "
            f"{calendar.times[0]} to {calendar.times[-1]}. Correct it, or to forecast add that "
            "time to the fitted data with an empty response.",
        )
    if evaluator.learning and not np.ptp(steps):
        message = f"every row in use has the same time. Leave time= out of {name}."
        raise evaluator.error(None, time, message)
    return steps
