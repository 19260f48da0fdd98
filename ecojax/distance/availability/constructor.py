"""Builds the model of long divers from sightings and a table of surface and dive times."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from ecojax.core import EcojaxError
from ecojax.core.arguments import one_of, positive
from ecojax.distance.availability.likelihood import Cycles
from ecojax.distance.availability.model import Availability
from ecojax.distance.conventional.constructor import TABLES
from ecojax.distance.hazard_probability.constructor import has_forward, open_lines, read_forward
from ecojax.distance.shared.assembly import parse
from ecojax.distance.shared.columns import Sheet
from ecojax.distance.shared.survey import EncounterVariance
from ecojax.distance.shared.units import conversion
from ecojax.inference import constructor
from ecojax.tables import TableSource, read_table

_MOST_SPELLS = 60


@constructor("distance.availability", tables=(*TABLES, "dives"))
def availability(
    data: TableSource,
    dives: TableSource,
    *,
    speed: float,
    sigma: str = "~1",
    hazard: str = "~1",
    shapes: Literal["shared", "separate"] = "shared",
    forward: Literal["first", "none"] | None = None,
    horizon: float | None = None,
    truncation: float | str | None = None,
    units: Mapping[str, str] | None = None,
    convert_units: float | None = None,
    encounter: EncounterVariance = "R3",
    columns: Mapping[str, str] | None = None,
    regions: TableSource | None = None,
    samples: TableSource | None = None,
    objects: TableSource | None = None,
) -> Availability:
    """Line transects of long divers with one observer, with g(0) from recorded dive times.

    Args:
        data: A flat file with the distance and forward distance of each group when first seen.
        dives: A row for each recorded cycle, in order: its time at the surface, and then its dive.
        speed: The ship's speed, in the units of the distances and of the dive times.
        sigma: A formula for the log of the scale.
        hazard: A formula for the log of the rate, per unit of time, at which a group at the surface
            beside the ship is seen.
        shapes: Whether the perpendicular and forward distances have one exponent or two.
        forward: Whether to use the forward distances. The default is to use any there are.
        horizon: The forward distance beyond which nothing can be seen. The default is twice the
            largest distance recorded.
        truncation: The largest perpendicular distance to use. By default there is no limit.
        units: As in `conventional`.
        convert_units: As in `conventional`.
        encounter: The estimator of encounter-rate variance.
        columns: Your names for the standard columns, as in {"surface": "up", "dive": "down"}.
        regions: A table of Region.Label and Area, if the data lack them.
        samples: A table of Region.Label, Sample.Label and Effort, if the data lack them.
        objects: A table of object, Region.Label and Sample.Label, if the data lack them.
    """
    assembly = open_lines(data, truncation, columns, regions, samples, objects)
    default = "first" if has_forward(assembly) else "none"
    chosen = one_of(forward or default, "forward", ("first", "none"))
    y = read_forward(assembly, chosen, np.ones(len(assembly.sheet), int), 1)
    if horizon is None:
        x = assembly.distances
        horizon = 2 * (x.truncation if assembly.planned else max(y.max(), x.x[x.used].max()))
    if positive(horizon, "horizon") < y.max():
        raise EcojaxError(
            f"horizon is {horizon:g}, but a group was seen {y.max():g} ahead. Raise it."
        )
    record = assembly.sheet.over(read_table(dives))
    cycles = _cycles(record, positive(speed, "speed"), horizon)
    formulas = [parse(sigma, "sigma"), parse(hazard, "hazard")]
    assembly.add_speed(speed, [name for formula in formulas for name in formula.variables])
    for formula in formulas:
        assembly.learn(formula)
    assembly.notes += [
        *record.table.notes,
        f"The {len(record):,} dive cycles are taken as exact, except by a bootstrap of cases. "
        f"Nothing is seen more than {horizon:g} ahead.",
    ]
    return assembly.build(
        Availability,
        "Long divers, one observer"
        + (", only perpendicular distances" if chosen == "none" else ""),
        conversion(units, convert_units, False),
        encounter,
        {"forward": y},
        forward=chosen,
        shared_shape=one_of(shapes, "shapes", ("shared", "separate")) == "shared",
        cycles=cycles,
    )


def _cycles(record: Sheet, speed: float, horizon: float) -> Cycles:
    surface, dive = (speed * record.numbers(column) for column in ("surface", "dive"))
    record.refuse(~(surface > 0), "surface", "give a time above zero, or remove the cycle.")
    record.refuse(~(dive >= 0), "dive", "give a time of zero or more, or remove the cycle.")
    spells = [(-surface, 0 * surface)]
    while (ended := spells[-1][1] + np.roll(dive, len(spells))).min() < horizon:
        spells.append((ended, ended + np.roll(surface, len(spells))))
        if len(spells) > _MOST_SPELLS:
            raise record.table.error(
                None,
                None,
                f"an animal would surface over {_MOST_SPELLS} times while in view. Check that "
                "speed is in the units of the distances and times, and join a run of breaths into "
                "one spell.",
            )
    arrays: Any = (
        surface,
        dive,
        np.transpose(spells),
        np.ones(len(dive)),
        np.asarray(float(horizon)),
    )
    return Cycles(*arrays)
