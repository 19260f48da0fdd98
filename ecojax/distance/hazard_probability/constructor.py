"""A flat file of sighting patterns in, a hazard-probability model out."""

from collections.abc import Mapping, Sequence
from typing import Literal, cast, get_args

import numpy as np
from jaxtyping import Float

from ecojax.core import EcojaxError, number, one_of, positive, whole_number
from ecojax.distance.hazard_probability.model import HazardProbability, Timing
from ecojax.distance.hazard_probability.patterns import Patterns, note_gaps, read_patterns
from ecojax.distance.hazard_probability.schools import (
    OFFSETS,
    Schools,
    check_sizes,
    in_closing_mode,
    with_offsets,
)
from ecojax.distance.shared.assembly import TABLES, Assembly, parse
from ecojax.distance.shared.columns import CLOSING, FORWARDS, Sheet
from ecojax.distance.shared.details import Crossing
from ecojax.distance.shared.distances import Distances, checked_cutpoints, read_distances
from ecojax.distance.shared.forward_distances import has_forward, read_forward, refuse_abeam
from ecojax.distance.shared.survey import EncounterVariance
from ecojax.distance.shared.units import as_number, conversion
from ecojax.inference import constructor
from ecojax.likelihoods.sightings.histories import Forward
from ecojax.likelihoods.sightings.patterns import INFORMED, Observers
from ecojax.tables import Formula, Network, TableSource, read_table
from ecojax.tables.cells import fold

_DISTANCES = {"all": "forward", "first": "first forward", "none": "only perpendicular"}
_TIMINGS = {"recorded": "", "partial": ", partly timed", "none": ", untimed"}
_LARGEST, _MOST = 20, 1000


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
    time: str | None = None,
    columns: Mapping[str, str] | None = None,
    regions: TableSource | None = None,
    samples: TableSource | None = None,
    objects: TableSource | None = None,
    planned: bool = False,
    multipliers: TableSource | None = None,
    timing: Timing | float = "recorded",
    cutpoints: Sequence[float] | None = None,
    forward_cutpoints: Sequence[float] | None = None,
    mode: str | None = None,
    school: str = "~1",
    counted: str = "~1",
    largest: int | None = None,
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
        time: As in `conventional`.
        columns: Your names for the standard columns, as in {"forward": "y1"}.
        regions: A table of Region.Label and Area, if the data lack them.
        samples: A table of Region.Label, Sample.Label and Effort, if the data lack them.
        objects: A table of object, Region.Label and Sample.Label, if the data lack them.
        planned: As in `conventional`.
        multipliers: As in `conventional`.
        timing: "recorded" reads AB as AxB. "partial" reads it as AxB, A>B or B>A, and "none" reads
            every duplicate so. A number is "partial", with that share timed in simulations.
        cutpoints: The edges of bins of perpendicular distance, from zero.
        forward_cutpoints: The same for the first forward distance. A further bin has no end.
        mode: The column that says closing or passing. Sizes recorded in passing mode are then taken
            to be too small, and size in a formula is the true size.
        school: With modes, a formula for the log of a school's mean number beyond the first.
        counted: With modes, a formula for the logit of counting each of those in passing mode.
        largest: With modes, the largest true size. The default is twice the largest recorded, and
            at least 20.
    """
    sheet = Sheet.of(read_table(data), columns, time)
    if mode is None and (school, counted, largest) != ("~1", "~1", None):
        raise EcojaxError("school, counted and largest need modes. Name their column in mode=.")
    distances = _distances(sheet, truncation, cutpoints, planned)
    if mode is not None and np.isnan(distances.x).all():
        sheet = _with_sizes_to_draw(sheet)
    assembly = Assembly.of(sheet, distances, regions, samples, objects)
    closing = np.zeros(len(sheet), bool) if mode is None else in_closing_mode(sheet.table, mode)
    merged = one_of(ties, "ties", ("recorded", "merged")) == "merged"
    timing = as_number(timing)
    named = timing if isinstance(timing, str) else "partial"
    kind = cast(Timing, one_of(named, "timing", get_args(Timing)))
    patterns = read_patterns(assembly, observers, merged, kind, closing)
    team, ahead = patterns.team, _from_zero(forward_cutpoints, "forward_cutpoints")
    chosen, y = _forward(assembly, patterns, forward, kind, merged, ahead is not None)
    records = {f"order_{team}": patterns.order, "forward": y}
    records |= {"timed": ~patterns.untimed} if kind == "partial" else {}

    sizes: Crossing = {}
    if mode is not None:
        largest, records[CLOSING] = _largest(assembly, closing, mode, largest), closing
        sizes = dict.fromkeys(["size", sheet.name("size")], np.arange(1.0, largest + 1))
    platforms = {"observer": list(team), "informed": [float(o == INFORMED) for o in team]}
    by_observer = {k: np.array(v)[:, None] if sizes else np.array(v) for k, v in platforms.items()}
    both: Crossing = {**by_observer, **sizes}
    formulas = [(parse(sigma, "sigma"), both), (parse(mu, "mu"), both)]
    _refuse_platforms(sheet, formulas)
    rate = as_number(rate)
    if estimated := isinstance(rate, str | Network):
        formulas.append((parse(rate, "rate"), sizes))
    if mode is not None:
        formulas += [(_of_sizes(sheet, school, "school"), {})]
        formulas += [(_of_sizes(sheet, counted, "counted"), sizes)]
    variables = [n for f, own in formulas for n in f.variables if fold(n) not in map(fold, own)]
    assembly.add_speed(speed, variables if mode is None else [*variables, mode])
    for formula, crossing in formulas:
        assembly.learn(formula, crossing)
    if mode is not None:
        assembly.sheet = sheet.over(with_offsets(sheet.table, mode))
        for name, column in OFFSETS.items():
            assembly.learn(parse(f"~ 0 + offset(`{column}`)", name))
    note_gaps(assembly, patterns, merged, kind, estimated=estimated)

    title = f"Hazard probability, observers {', '.join(team)}, {_DISTANCES[chosen]} distances"
    title += "" if distances.cutpoints is ahead is None else ", binned"
    return assembly.build(
        Schools if sizes else HazardProbability,
        title + _TIMINGS[kind] + (", closing and passing modes" if sizes else ""),
        conversion(units, convert_units, False),
        encounter,
        records,
        multipliers=multipliers,
        forward=chosen,
        shared_shape=one_of(shapes, "shapes", ("shared", "separate")) == "shared",
        observers=team,
        merged=merged,
        timing=kind,
        known_rate=None if estimated else np.asarray(positive(rate, "rate")),
        timed_share=_timed_share(assembly, patterns, closing, timing)
        if kind == "partial"
        else None,
        cutpoints=distances.cutpoints,
        forward_cutpoints=ahead,
        **({"largest": largest, "mode": mode} if sizes else {}),
    ).with_histories()


def _distances(
    sheet: Sheet, truncation: float | str | None, cutpoints: Sequence[float] | None, planned: bool
) -> Distances:
    """Without cutpoints, a file that has both exact distances and bins is read by the former."""
    exact = cutpoints is None and (sheet.has("distance") or sheet.has("radial"))
    _from_zero(cutpoints, "cutpoints")
    if not exact and cutpoints is None and sheet.has("distbegin"):
        begin = sheet.distances("distbegin")
        message = "the nearest bin starts at {}. Give cutpoints that start at zero."
        sheet.refuse((begin > 0) & (begin == np.fmin.reduce(begin)), "distbegin", message)
    return read_distances(
        sheet, truncation, cutpoints=cutpoints, binnable=not exact, unbounded=True, planned=planned
    )


def _from_zero(cutpoints: Sequence[float] | None, name: str) -> Float[np.ndarray, " edges"] | None:
    edges = None if cutpoints is None else checked_cutpoints(cutpoints, name)
    if edges is not None and edges[0]:
        raise EcojaxError(f"{name} start at {edges[0]:g}. Put 0 before that.")
    return edges


def _forward(
    assembly: Assembly,
    patterns: Patterns,
    forward: str | None,
    timing: Timing,
    merged: bool,
    binned: bool,
) -> tuple[Forward, Float[np.ndarray, "events rows"]]:
    """Which forward distances are used, and their values."""
    sheet, events, rough = assembly.sheet, patterns.events, binned or timing == "none"
    if not (binned or has_forward(assembly)):
        available = "none"
    else:
        whole = has_forward(assembly, 1) or not (events > 1).any()
        available = "all" if whole and not rough else "first"
    chosen = cast(Forward, one_of(forward or available, "forward", get_args(Forward)))
    if (rough and chosen == "all") or (binned and chosen == "none"):
        option = "forward_cutpoints" if binned else "timing='none'"
        raise EcojaxError(f"With {option}, forward cannot be '{chosen}'. Use forward='first'.")
    if forward is None and (chosen == "none" or (chosen == "first" and not rough)):
        assembly.notes += sheet.unread(FORWARDS[chosen == "first"])
    y = read_forward(assembly, chosen, events.clip(max=1) if binned else events, len(patterns.team))
    if merged and chosen != "none" and not binned:
        led = patterns.untimed & patterns.duplicate & (patterns.order[:-1].min(0) > 0)
        refuse_abeam(assembly, led & (y[0] == 0))
    return chosen, y


def _timed_share(
    assembly: Assembly, patterns: Patterns, closing: np.ndarray, timing: str | float
) -> np.ndarray:
    if not isinstance(timing, str):
        return np.asarray(number(timing, "timing, as a share,", 0, 1))
    if assembly.planned:
        raise EcojaxError("A plan must say what share of duplicates is timed, as in timing=0.5.")
    untimed = patterns.untimed[patterns.duplicate & assembly.distances.used & ~closing]
    return np.asarray(1 - untimed.sum() / max(len(untimed), 1))


def _with_sizes_to_draw(plan: Sheet) -> Sheet:
    notes = ["The plan's sizes are not used: each school's size is drawn."] * plan.has("size")
    return plan.over(plan.table.noting(notes).assign({plan.name("size"): 1.0}))


def _largest(assembly: Assembly, closing: np.ndarray, mode: str, largest: int | None) -> int:
    """Checks the modes and the sizes too."""
    sheet, used = assembly.sheet, assembly.distances.used
    message = "the mode is missing. Write closing or passing."
    sheet.table.refuse(assembly.kinds & sheet.table.missing(mode), mode, message)
    if closing[assembly.kinds].all():
        message = "nothing is in passing mode, so there are no duplicates to estimate g(0) from."
        raise sheet.table.error(None, mode, f"{message} Add those transects.")
    if largest is None:
        recorded = np.nan_to_num(sheet.numbers("size")[used]).max() if used.any() else 0
        largest = int(np.clip(2 * recorded, _LARGEST, _MOST))
    largest = whole_number(largest, "largest", 2, _MOST)
    check_sizes(sheet, used, largest)
    return largest


def _of_sizes(sheet: Sheet, text: str, name: str) -> Formula:
    formula = parse(text, name)
    outcomes = ["distance", "radial", "pattern", *FORWARDS, *(["size"] if name == "school" else [])]
    for variable in formula.variables:
        if any(fold(variable) in (fold(own), fold(sheet.name(own))) for own in outcomes):
            raise EcojaxError(f"'{variable}' is what the model describes. Remove it from {name}.")
    return formula


def _refuse_platforms(sheet: Sheet, formulas: Sequence[tuple[Formula, Crossing]]) -> None:
    used = {fold(name) for formula, _ in formulas for name in formula.variables}
    for name in filter(sheet.table.has, used & {"observer", "informed"}):
        message = "formulas keep this name for the platforms A, B and C. Rename the column."
        raise sheet.table.error(None, name, message)
