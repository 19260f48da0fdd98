"""The hazard-probability model, which estimates g(0) for animals that surface now and then."""

from collections.abc import Mapping
from typing import Literal, Self, get_args

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int, PRNGKeyArray

from ecojax.core import EcojaxError, Parameter, Params, Quantity, Scalar, listing, one_of, positive
from ecojax.distance.shared.assembly import TABLES, Assembly, parse
from ecojax.distance.shared.columns import FORWARDS, Sheet
from ecojax.distance.shared.distances import read_distances
from ecojax.distance.shared.estimates import BySighting
from ecojax.distance.shared.forward_distances import has_forward, read_forward
from ecojax.distance.shared.population import Records
from ecojax.distance.shared.surfacings import Surfacing
from ecojax.distance.shared.survey import EncounterVariance
from ecojax.distance.shared.units import as_number, conversion
from ecojax.inference import constructor
from ecojax.likelihoods.sightings import histories
from ecojax.likelihoods.sightings.hazard import Hazard
from ecojax.likelihoods.sightings.histories import Forward, Histories
from ecojax.likelihoods.sightings.patterns import (
    INFORMED,
    UNSEEN,
    Observers,
    lacks_timing,
    name_of,
    possible,
    standard,
)
from ecojax.likelihoods.sightings.surfacings import as_events, farthest_sightings
from ecojax.tables import Network, TableSource, read_table
from ecojax.tables.cells import fold

_DISTANCES = {"all": "forward", "first": "first forward", "none": "only perpendicular"}


class HazardProbability(Surfacing):
    """The records add `forward` for each event, and the `order` in which the observers saw it.

    The predictors "sigma" and "mu" are by observer and profile.

    Attributes:
        known_rate: The surfacings to a unit of time, unless there is a predictor "rate".
    """

    observers: str = eqx.field(static=True, kw_only=True)
    merged: bool = eqx.field(static=True, kw_only=True)
    known_rate: Scalar | None = eqx.field(kw_only=True)
    seen: Histories | None = None

    def parameters(self) -> dict[str, Parameter]:
        specs, sigma = self.predictor_specs(), 2**0.5 * self.typical_distance()
        found = specs["sigma"].parameters(np.log(sigma)) | specs["mu"].parameters(0.0)
        if self.known_rate is None:
            found |= specs["rate"].parameters(self.mean_log_speed() - np.log(sigma))
        return found | self.shape_parameter()

    def rate(self, params: Params) -> Float[Array, " profiles"]:
        """The log of lambda."""
        if self.known_rate is None:
            return self.predictors["rate"](params)
        return jnp.log(self.known_rate)[None]

    def hazard(self, params: Params) -> Hazard:
        log_mu = jax.nn.log_sigmoid(self.predictors["mu"](params))
        log_sigma = self.predictors["sigma"](params)
        log_k = self.rate(params) - self.predictors["speed"](params)
        return Hazard(log_k, log_mu, log_sigma, *self.shapes(params), len(self.observers))

    def detection(self, params: Params, x: Array) -> Array:
        return self.hazard(params).detection(x)

    def with_observations(self, observations: Mapping[str, Array]) -> Self:
        return super().with_observations(observations).with_histories()

    def with_histories(self) -> Self:
        x, y, order = (self.records[k] for k in ("distance", "forward", f"order_{self.observers}"))
        return self.replace(seen=Histories.of(x, y, order, self.observers, self.merged))

    def log_sightings(self, params: Params) -> BySighting:
        assert self.seen is not None
        hazard = self.for_rows().hazard(params)
        terms = histories.log_density(hazard, self.seen, self.observers, self.forward)
        return terms - self.at_rows(jnp.log(self.effective(params)))

    def patterns(self) -> dict[str, tuple[int, ...]]:
        """Those that the records can tell apart."""
        every = possible(self.observers)
        return {name: order for name, order in every.items() if self.recorded_as(order) == name}

    def recorded_as(self, order: tuple[int, ...]) -> str:
        hidden = self.merged and min(order[:-1]) == 0
        return name_of(self.observers, (*order[:-1], UNSEEN) if hidden else order)

    def pattern_counts(self) -> pd.Series:
        names = self.pattern_names()[np.asarray(self.records["weight"]) > 0]
        counts = pd.Series(names).value_counts()
        return counts.reindex(list(self.patterns()), fill_value=0).rename_axis("pattern")

    def pattern_chances(self, params: Params) -> Float[Array, "patterns profiles"]:
        hazard = self.hazard(params)
        x, weights = hazard.nodes(self.left[None], self.reach(params)[None])
        orders, y = jnp.asarray(list(self.patterns().values())), jnp.zeros((len(self.observers), 1))

        def density(order: Array, x: Array) -> Array:
            seen = Histories.of(x, y, order[:, None], self.observers, self.merged)
            return histories.without_forward(hazard, seen, self.observers)

        def chance(order: Array) -> Array:
            return (weights * jax.vmap(density, (None, 0))(order, x)).sum(0)

        return jax.lax.map(chance, orders) / self.effective(params)

    def averaged(self, params: Params) -> dict[str, Array]:
        rate = {"rate": jnp.exp(self.rate(params))} if self.known_rate is None else {}
        return super().averaged(params) | rate

    def quantities(self) -> dict[str, Quantity]:
        return {"rate": Quantity("positive")} | super().quantities()

    def advice(self, params: dict[str, np.ndarray], flat: tuple[str, ...]) -> list[str]:
        lines = super().advice(params, flat)
        if any(name.startswith("rate:") for name in flat):
            lines.append("The rate needs many delayed duplicates. Give a known one, as in rate=5.")
        return lines

    def observe(
        self, params: Params, x: Array, key: PRNGKeyArray, count: Array
    ) -> tuple[Array, Records]:
        farthest = farthest_sightings(self.hazard(params), x, count, key)
        order, forward = as_events(farthest, INFORMED in self.observers)
        return ~(farthest.max(0) < 0), {f"order_{self.observers}": order, "forward": forward}

    def pattern_names(self) -> np.ndarray:
        """The pattern of each record."""
        orders = np.asarray(self.records[f"order_{self.observers}"]).T
        return np.array([self.recorded_as(tuple(order)) for order in orders.tolist()])

    def columns(self) -> dict[str, np.ndarray]:
        names = self.pattern_names()
        events, y = np.char.count(names, ">") + 1, np.asarray(self.records["forward"])
        kept = {"all": len(y), "first": 1, "none": 0}[self.forward]
        return {"pattern": names} | {
            FORWARDS[e]: np.where(e < events, y[e], np.nan) for e in range(kept)
        }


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
    """
    sheet = Sheet.of(read_table(data), columns, time)
    distances = read_distances(sheet, truncation, unbounded=True, planned=planned)
    assembly = Assembly.of(sheet, distances, regions, samples, objects)
    team, order = _patterns(assembly, observers)
    merged = one_of(ties, "ties", ("recorded", "merged")) == "merged"
    if merged and INFORMED not in team:
        raise EcojaxError("ties='merged' is about observer C, who is not among the observers.")
    chosen = one_of(forward or _available(assembly, order), "forward", get_args(Forward))
    if forward is None and chosen != "all":
        assembly.notes += sheet.unread(FORWARDS[chosen == "first"])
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
        if sheet.table.has(name):
            message = "formulas keep this name for the platforms A, B and C. Rename the column."
            raise sheet.table.error(None, name, message)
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
