"""Reads how far ahead of the ship each sighted surfacing was."""

import numpy as np
from jaxtyping import Bool, Float, Int

from ecojax.distance.shared.assembly import Assembly
from ecojax.distance.shared.columns import FORWARDS


def has_forward(assembly: Assembly, event: int = 0) -> bool:
    sheet, column = assembly.sheet, FORWARDS[event]
    implied = event == 0 and assembly.distances.ahead is not None
    filled = sheet.has(column) and not sheet.missing(column).all()
    return assembly.planned or implied or filled or column in sheet.renamed


def read_forward(
    assembly: Assembly, chosen: str, events: Int[np.ndarray, " rows"], most: int
) -> Float[np.ndarray, "most rows"]:
    """The forward distance of each of a row's `events`, or zero where none is used."""
    sheet, used, ahead = assembly.sheet, assembly.distances.used, assembly.distances.ahead
    y = np.zeros((most, len(sheet)))
    for event, column in enumerate(FORWARDS[: {"all": most, "first": 1, "none": 0}[chosen]]):
        needed = used & (events > event)
        if event == 0 and ahead is not None and not sheet.has(column):
            values, column = ahead, "angle"
        elif needed.any() or sheet.has(column):
            values = sheet.numbers(column)
        else:
            continue
        behind = "{} is behind the beam. Correct it, or remove the sighting."
        sheet.refuse(used & (values < 0), column, f"the forward distance is negative: {behind}")
        fewer = "first" if event else "none"
        message = (
            f"this sighting needs a forward distance here. Fill it in, or use forward='{fewer}'."
        )
        sheet.refuse(needed & np.isnan(values), column, message)
        message = (
            "the pattern has no later sighting for this distance. Empty it, or correct the pattern."
        )
        sheet.refuse(used & ~needed & (values > 0) & (values != y[event - 1]), column, message)
        y[event] = np.where(needed, values, 0)
        if event:
            sheet.refuse(
                y[event] > y[event - 1],
                column,
                "this delayed sighting, at {}, is farther ahead than the one before it. Correct "
                "the distances or the pattern, or use forward='first' if they are too rough.",
            )
    if chosen == "first":
        refuse_abeam(assembly, (events > 1) & (y[0] == 0))
    return y


def refuse_abeam(assembly: Assembly, wrong: Bool[np.ndarray, " rows"]) -> None:
    message = "a group first seen abeam cannot be seen again later. Correct it, or the pattern."
    column = FORWARDS[0] if assembly.sheet.has(FORWARDS[0]) else "angle"
    assembly.sheet.refuse(assembly.distances.used & wrong, column, message)
