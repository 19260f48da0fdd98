"""Builds the hazard-probability model from a flat file with a pattern for each sighting."""

from collections.abc import Mapping
from typing import Literal, get_args

import numpy as np
from jaxtyping import Float, Int

from ecojax.core import EcojaxError
from ecojax.core.arguments import one_of, positive
from ecojax.core.errors import listing
from ecojax.distance.conventional.constructor import TABLES, tables
from ecojax.distance.hazard_probability.model import HazardProbability
from ecojax.distance.shared.assembly import Assembly, parse, refuse_repeats
from ecojax.distance.shared.columns import FORWARDS, Sheet
from ecojax.distance.shared.distances import read_distances
from ecojax.distance.shared.survey import EncounterVariance
from ecojax.distance.shared.transects import read_transects
from ecojax.distance.shared.units import as_number, conversion
from ecojax.inference import constructor
from ecojax.likelihoods.sightings.histories import Forward
from ecojax.likelihoods.sightings.patterns import (
    INFORMED,
    UNSEEN,
    Observers,
    lacks_timing,
    possible,
    standard,
)
from ecojax.tables import Network, TableSource, read_table
from ecojax.tables.cells import fold

_DISTANCES = {"all": "forward", "first": "first forward", "none": "only perpendicular"}


@constructor("distance.hazard_probability", tables=TABLES)
def hazard_probability(
    data: TableSource,
    *,
    observers: Observers | None = None,
    forward: Forward | None = None,
    ties: Literal["recorded", "merged"] = "recorded",
    rate: float | str = "~1",
    speed: float | str = 1,
    sigma: str = "~1",
    mu: str = "~1",
    shapes: Literal["shared", "separate"] = "shared",
    truncation: float | str | None = None,
    units: Mapping[str, str] | None = None,
    convert_units: float | None = None,
    encounter: EncounterVariance = "R3",
    columns: Mapping[str, str] | None = None,
    regions: TableSource | None = None,
    samples: TableSource | None = None,
    objects: TableSource | None = None,
) -> HazardProbability:
    """Line transects of animals that surface now and then, with g(0) from duplicate sightings.

    A and B are independent observers. C is told of their sightings, but they are not told of C's.

    Args:
        data: A flat file with a row for each group seen. Besides distance it has pattern, such as
            A, AxB (the same surfacing) or C>A (A saw a later one), and the forward distance of each
            sighted surfacing in forward, forward2 and forward3.
        observers: Who was watching. The default is those named in the patterns.
        forward: Which forward distances to use. The default is all that have columns.
        ties: "merged" if the records cannot tell A from AxC, nor B from BxC.
        rate: The surfacings to a unit of time if that is known, or a formula for its log.
        speed: The ship's speed in units of distance and time, or the column that holds it.
        sigma: A formula for the log of the scale. It may use observer, and informed (1 for C).
        mu: A formula for the logit of seeing a surfacing beside the ship, with the same variables.
        shapes: Whether the perpendicular and forward distances have one exponent or two.
        truncation: The largest perpendicular distance to use. By default there is no limit.
        units: As in `conventional`.
        convert_units: As in `conventional`.
        encounter: The estimator of encounter-rate variance.
        columns: Your names for the standard columns, as in {"forward": "y1"}.
        regions: A table of Region.Label and Area, if the data lack them.
        samples: A table of Region.Label, Sample.Label and Effort, if the data lack them.
        objects: A table of object, Region.Label and Sample.Label, if the data lack them.
    """
    assembly = open_lines(data, truncation, columns, regions, samples, objects)
    team, order = _patterns(assembly, observers)
    merged = one_of(ties, "ties", ("recorded", "merged")) == "merged"
    if merged and INFORMED not in team:
        raise EcojaxError("ties='merged' is about observer C, who is not among the observers.")
    chosen = one_of(forward or _available(assembly, order), "forward", get_args(Forward))
    if forward is None and chosen != "all":
        assembly.notes += assembly.sheet.unread(FORWARDS[chosen == "first"])
    y = read_forward(assembly, chosen, np.where(order == UNSEEN, 0, order + 1).max(0), len(team))

    rate = as_number(rate)
    by_observer = [parse(sigma, "sigma"), parse(mu, "mu")]
    shared = [parse(rate, "rate")] if isinstance(rate, str | Network) else []
    crossing = {
        "observer": np.array(list(team)),
        "informed": np.array([o == INFORMED for o in team], float),
    }
    own = [name for formula in by_observer for name in formula.variables]
    for name in {fold(name) for name in own} & crossing.keys():
        if assembly.sheet.table.has(name):
            message = "formulas keep this name for the platforms A, B and C. Rename the column."
            raise assembly.sheet.table.error(None, name, message)
    variables = [name for name in own if fold(name) not in crossing]
    assembly.add_speed(
        speed, variables + [name for formula in shared for name in formula.variables]
    )
    for formula in by_observer:
        assembly.learn(formula, crossing)
    for formula in shared:
        assembly.learn(formula)
    _note_gaps(assembly, order, merged, estimated=bool(shared))
    return assembly.build(
        HazardProbability,
        f"Hazard probability, observers {', '.join(team)}, {_DISTANCES[chosen]} distances",
        conversion(units, convert_units, False),
        encounter,
        {f"order_{team}": order, "forward": y},
        forward=chosen,
        shared_shape=one_of(shapes, "shapes", ("shared", "separate")) == "shared",
        observers=team,
        merged=merged,
        known_rate=None if shared else np.asarray(positive(rate, "rate")),
    ).with_histories()


def open_lines(
    data: TableSource,
    truncation: float | str | None,
    columns: Mapping[str, str] | None,
    *others: TableSource | None,
) -> Assembly:
    sheet = Sheet.of(read_table(data), columns)
    distances = read_distances(sheet, truncation, unbounded=True)
    transects = read_transects(sheet, distances.used, *tables(*others))
    refuse_repeats(sheet, distances, transects)
    return Assembly(sheet, distances, transects)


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
        message = "a group first seen abeam cannot be seen again later. Correct it, or the pattern."
        column = FORWARDS[0] if sheet.has(FORWARDS[0]) else "angle"
        sheet.refuse(used & (events > 1) & (y[0] == 0), column, message)
    return y


def _available(assembly: Assembly, order: np.ndarray) -> str:
    if not has_forward(assembly):
        return "none"
    return "all" if has_forward(assembly, 1) or not (order == 1).any() else "first"


def _patterns(
    assembly: Assembly, observers: str | None
) -> tuple[str, Int[np.ndarray, "observers rows"]]:
    sheet = assembly.sheet
    if observers is not None:
        one_of(observers, "observers", get_args(Observers))
    if assembly.planned:
        return observers or "AB", np.zeros((len(observers or "AB"), len(sheet)), int)
    sighted, written = ~np.isnan(assembly.distances.x), ~sheet.missing("pattern")
    sheet.refuse(sighted & ~written, "pattern", "say who saw this group, as in A, AxB or A>B.")
    column = "distance" if sheet.has("distance") else "radial"
    sheet.refuse(written & ~sighted, column, "this sighting has no distance. Fill it in.")
    texts = sheet.table.select([sheet.name("pattern")]).to_frame().iloc[:, 0].astype(object)
    codes, spellings = texts.factorize()
    names = np.array([*(standard(str(text)) for text in spellings), ""])[codes]
    named = "".join(set(names) & possible("ABC").keys())
    team = observers or ("AB" if INFORMED not in named else "ABC" if "B" in named else "AC")
    known = possible(team)
    why = (
        " C hears of the others' sightings, so cannot come after them." if INFORMED in team else ""
    )
    sheet.refuse(
        sighted & ~np.isin(names, list(known)),
        "pattern",
        f"'{{}}' is impossible for observers {', '.join(team)}.{why} Use {listing(known, 16)}.",
    )
    untimed = np.array([*(lacks_timing(str(text)) for text in spellings), False])[codes]
    if count := int((untimed & assembly.distances.used).sum()):
        assembly.notes.append(
            f"Duplicates without timing, such as '{texts.iloc[untimed.argmax()]}', are read as "
            f"sightings of the same surfacing: {count:,}. If some were of different surfacings, "
            "the estimates are biased. Write AxB or A>B to say which."
        )
    return team, np.array([known.get(name, known["A"]) for name in names]).T


def _note_gaps(assembly: Assembly, order: np.ndarray, merged: bool, *, estimated: bool) -> None:
    order = order[:, assembly.distances.used]
    if assembly.planned:
        return
    if estimated and not (order == 1).any():
        assembly.notes.append("Without delayed duplicates the data say little about the rate.")
    if merged and (ties := int(((order[-1] == 0) & (order[:-1].min(0) == 0)).sum())):
        assembly.notes.append(
            f"Patterns from which C's simultaneous sighting is dropped: {ties:,}."
        )
