"""Long divers seen by one observer, with g(0) from a record of dives (Okamura and others 2012).

A cycle is a spell at the surface and then a dive. Animals go through the recorded cycles in order.
One at the surface is seen at a rate of k Q(x, y) to a unit of track, and one that is down is not.
Detection is averaged over the unseen phase of the cycles.
"""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, Literal, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from ecojax.core import EcojaxError, Parameter, Params, Quantity, Scalar, one_of, positive
from ecojax.distance.shared.assembly import TABLES, Assembly, parse
from ecojax.distance.shared.columns import Sheet
from ecojax.distance.shared.distances import read_distances
from ecojax.distance.shared.estimates import BySighting
from ecojax.distance.shared.forward_distances import has_forward, read_forward
from ecojax.distance.shared.population import Records
from ecojax.distance.shared.surfacings import Surfacing
from ecojax.distance.shared.survey import EncounterVariance
from ecojax.distance.shared.units import conversion
from ecojax.inference import constructor
from ecojax.likelihoods.domains import Values
from ecojax.likelihoods.sightings.hazard import Hazard, Line, log_distance
from ecojax.likelihoods.sightings.surfacings import farthest_sightings
from ecojax.numerics.quadrature import rule
from ecojax.tables import TableSource, read_table

_NODES = 16
_MOST_SPELLS = 60


class Cycles(eqx.Module):
    """The record of dives, with times turned into the track that the ship covers meanwhile.

    Attributes:
        spells: How far back from the start of each cycle its own spell, and each earlier one that
            can be in view, ends and begins.
        horizon: Nothing is seen farther ahead than this.
    """

    surface: Float[Values, " cycles"]
    dive: Float[Values, " cycles"]
    spells: Float[Values, "cycles 2 spells"]
    copies: Float[Values, " cycles"]  # a bootstrap varies them
    horizon: Scalar

    def share_at_surface(self) -> Scalar:
        return self.copies @ self.surface / (self.copies @ (self.surface + self.dive))

    def detection(self, hazard: Hazard, x: Array) -> Array:
        """g(x): one minus the chance of passing unseen, averaged over the phase when abeam."""
        line, view = hazard.at(log_distance(x)[None, None, None]), self._view(hazard, x)

        def seen(surface: Scalar, dive: Scalar, spells: Array) -> Array:
            up, down = _ages(surface, view), _ages(dive, view)
            ages = jnp.concatenate([up[0], surface + down[0]])
            weights = jnp.concatenate([up[1], down[1]])
            return -(weights * jnp.expm1(-self._exposure(line, 0.0, ages, spells))).sum(0)

        return self._average(seen)

    def log_first_sighting(self, hazard: Hazard, x: Array, y: Array) -> Array:
        """The log density of being up at (x, y), seen there, and not seen before."""
        line, view = hazard.at(log_distance(x)[None, None, None]), self._view(hazard, y)

        def unseen(surface: Scalar, dive: Scalar, spells: Array) -> Array:
            ages, weights = _ages(surface, view)
            return (weights * jnp.exp(-self._exposure(line, y, ages, spells))).sum(0)

        log_q = line.log_chances(log_distance(y)).reshape(-1)
        return line.log_k + log_q + jnp.log(self._average(unseen))

    def _view(self, hazard: Hazard, like: Array) -> Array:
        """How far ahead an animal can be seen, with as many axes as `like`."""
        view = jnp.minimum(hazard.reach(hazard.ahead), self.horizon)
        return view.reshape(*[1] * (like.ndim - 1), -1)

    def _exposure(self, line: Line, y: Array | float, ages: Array, spells: Array) -> Array:
        """The sightings expected so far, of an animal at y that is this far into its cycle."""
        back = jnp.maximum(ages + spells.reshape(*spells.shape, *[1] * ages.ndim), 0)
        ends = jnp.minimum(y + back, self.horizon)
        (passed,) = line.passed(ends, log_distance(ends))
        return (passed[1] - passed[0]).sum(0)

    def _average(self, integral: Callable[[Scalar, Scalar, Array], Array]) -> Array:
        """Over the whole record. One cycle at a time keeps the memory small."""
        each = jax.checkpoint(lambda cycle: integral(*cycle))
        integrals = jax.lax.map(each, (self.surface, self.dive, self.spells))
        return jnp.tensordot(self.copies, integrals, 1) / (self.copies @ (self.surface + self.dive))


def _ages(length: Scalar, view: Array) -> tuple[Array, Array]:
    """A rule over a spell or dive. Once it has lasted longer than the view, nothing changes."""
    changing = jnp.minimum(length, view)
    ages, weights = rule(0.0, changing, _NODES, power=2)
    return jnp.concatenate([ages, changing[None]]), jnp.concatenate(
        [weights, (length - changing)[None]]
    )


class Availability(Surfacing):
    """The predictor "hazard" is the log rate at which an animal up beside the ship is seen."""

    cycles: Cycles = eqx.field(kw_only=True)

    def parameters(self) -> dict[str, Parameter]:
        specs, sigma = self.predictor_specs(), 2**0.5 * self.typical_distance()
        in_view = min(sigma, float(np.mean(self.cycles.surface)))
        level = self.mean_log_speed() - np.log(in_view)
        found = specs["sigma"].parameters(np.log(sigma)) | specs["hazard"].parameters(level)
        return found | self.shape_parameter()

    def hazard(self, params: Params) -> Hazard:
        log_k = self.predictors["hazard"](params) - self.predictors["speed"](params)
        return Hazard(
            log_k, jnp.zeros((1, 1)), self.predictors["sigma"](params)[None], *self.shapes(params)
        )

    def detection(self, params: Params, x: Array) -> Array:
        return self.cycles.detection(self.hazard(params), x)

    def log_sightings(self, params: Params) -> BySighting:
        hazard, y = self.for_rows().hazard(params), self.records["forward"][0]
        if self.forward == "none":
            terms = jnp.log(self.cycles.detection(hazard, self.records["distance"]))
        else:
            terms = self.cycles.log_first_sighting(hazard, self.records["distance"], y)
        return terms - self.at_rows(jnp.log(self.effective(params)))

    def derived(self, params: Params) -> dict[str, Array]:
        return super().derived(params) | {"time_at_surface": self.cycles.share_at_surface()}

    def quantities(self) -> dict[str, Quantity]:
        return {"time_at_surface": Quantity("unit")} | super().quantities()

    def observe(
        self, params: Params, x: Array, key: PRNGKeyArray, count: Array
    ) -> tuple[Array, Records]:
        phasing, detecting = jax.random.split(key)
        changes = jnp.cumsum(jnp.stack([self.cycles.surface, self.cycles.dive], 1).ravel())
        abeam = jax.random.uniform(phasing, x.shape) * changes[-1]

        def at_surface(animal: Array, y: Array) -> Array:
            moment = (jnp.take(abeam, animal, mode="clip") - y) % changes[-1]
            return jnp.searchsorted(changes, moment) % 2 == 0

        horizon = self.cycles.horizon
        farthest = farthest_sightings(self.hazard(params), x, count, detecting, horizon, at_surface)
        return ~(farthest[0] < 0), {"forward": farthest}

    def resample(self, key: PRNGKeyArray) -> Self:
        """Draws the cycles too, so that the bootstrap has the dive record's uncertainty."""
        transects, diving = jax.random.split(key)
        count = len(self.cycles.copies)
        copies = jnp.zeros(count).at[jax.random.randint(diving, (count,), 0, count)].add(1)
        cycles = dataclasses.replace(self.cycles, copies=copies)
        return super().resample(transects).replace(cycles=cycles)

    def columns(self) -> dict[str, np.ndarray]:
        return {} if self.forward == "none" else {"forward": np.asarray(self.records["forward"][0])}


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
    time: str | None = None,
    columns: Mapping[str, str] | None = None,
    regions: TableSource | None = None,
    samples: TableSource | None = None,
    objects: TableSource | None = None,
    planned: bool = False,
    multipliers: TableSource | None = None,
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
        time: As in `conventional`.
        columns: Your names for the standard columns, as in {"surface": "up", "dive": "down"}.
        regions: A table of Region.Label and Area, if the data lack them.
        samples: A table of Region.Label, Sample.Label and Effort, if the data lack them.
        objects: A table of object, Region.Label and Sample.Label, if the data lack them.
        planned: As in `conventional`.
        multipliers: As in `conventional`.
    """
    sheet = Sheet.of(read_table(data), columns, time)
    distances = read_distances(sheet, truncation, unbounded=True, planned=planned)
    assembly = Assembly.of(sheet, distances, regions, samples, objects)
    default = "first" if has_forward(assembly) else "none"
    chosen = one_of(forward or default, "forward", ("first", "none"))
    y = read_forward(assembly, chosen, np.ones(len(sheet), int), 1)
    if horizon is None:
        farthest = distances.x.max(where=distances.used, initial=y.max())
        horizon = 2 * (distances.truncation if assembly.planned else farthest)
    if positive(horizon, "horizon") < y.max():
        raise EcojaxError(
            f"horizon is {horizon:g}, but a group was seen {y.max():g} ahead. Raise it."
        )
    record = sheet.over(read_table(dives))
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
        multipliers=multipliers,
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
    farthest: Any = np.asarray(float(horizon))
    return Cycles(surface, dive, np.transpose(spells), np.ones(len(dive)), farthest)
