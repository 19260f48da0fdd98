"""Two independent observers, whose duplicates show how much each one misses."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal, Self, get_args

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from ecojax.core import EcojaxError, Flaw, Parameter, Params, Quantity, Scalar, listing, one_of
from ecojax.distance.conventional import Conventional, scale_formula
from ecojax.distance.shared.assembly import TABLES, Assembly, padded, parse, value_codes
from ecojax.distance.shared.columns import Sheet
from ecojax.distance.shared.distances import read_distances
from ecojax.distance.shared.estimates import BySighting
from ecojax.distance.shared.population import Records
from ecojax.distance.shared.survey import EncounterVariance
from ecojax.distance.shared.transects import read_transects
from ecojax.distance.shared.units import conversion
from ecojax.inference import constructor
from ecojax.likelihoods.sightings.keys import Key
from ecojax.likelihoods.sightings.patterns import UNSEEN
from ecojax.numerics.quadrature import gauss_legendre, interpolation_weights, rule
from ecojax.predictors import Predictor, learn_predictor
from ecojax.tables import Formula, Table, TableSource, read_table
from ecojax.tables.cells import fold

NODES = 32
ORDER = "order_AB"  # the record that a hazard-probability simulation of A and B also has
_HISTORIES = np.array([[0, UNSEEN], [UNSEEN, 0], [0, 0]])  # first only, second only, both


def either(logits: Float[Array, "2 ..."]) -> Float[Array, "..."]:
    return jax.nn.sigmoid(logits[0]) + jax.nn.sigmoid(-logits[0]) * jax.nn.sigmoid(logits[1])


def log_histories(logits: Float[Array, "2 ..."]) -> Float[Array, "3 ..."]:
    """Given that a group was seen, its histories have odds e^a : e^b : e^(a + b)."""
    return jax.nn.log_softmax(jnp.stack([logits[0], logits[1], logits[0] + logits[1]]), axis=0)


class MarkRecapture(Conventional):
    """The predictor "mr" is each observer's logit at distance zero, and then at `NODES` distances.

    Attributes:
        at_sightings: The same logits at the recorded distances. Simulated distances have none, and
            use the polynomial through the nodes.
        full: Whether the observers are independent at every distance, or only at zero.
        joint: Whether, under full independence, the distances help to estimate the logits.
    """

    at_sightings: Predictor | None = None
    full: bool = eqx.field(static=True, default=False)
    joint: bool = eqx.field(static=True, default=False)

    def parameters(self) -> dict[str, Parameter]:
        return self.predictor_specs()["mr"].parameters(0.5) | super().parameters()

    def flaws(self, params: Params, unaided: Mapping[str, Array]) -> Sequence[Flaw]:
        return () if self.full else super().flaws(params, unaided)

    def grid(self, params: Params) -> Float[Array, "2 nodes profiles"]:
        logits = self.predictors["mr"](params)
        return jnp.broadcast_to(logits, (2, NODES + 1, logits.shape[-1]))

    def logits(self, params: Params, x: Float[Array, "... profiles"]) -> Float[Array, "2 ..."]:
        weights = jnp.moveaxis(interpolation_weights(x / self.truncation, NODES), 0, -2)
        return jnp.stack([(weights * nodes).sum(-2) for nodes in self.grid(params)[:, 1:]])

    def detection(self, params: Params, x: Array) -> Array:
        if self.full:
            return either(self.logits(params, x))
        return either(self.grid(params)[:, 0]) * super().detection(params, x)

    def integral(self, params: Params, low: Array, high: Array) -> Array:
        if not self.full:
            return either(self.grid(params)[:, 0]) * super().integral(params, low, high)
        x, weights = rule(low, high, NODES)
        return (weights * x**self.point * self.detection(params, x)).sum(0)

    def effective(self, params: Params) -> Array:
        if not self.full:
            return super().effective(params)
        x, weights = rule(0.0, self.truncation[None], NODES)
        return (weights * x**self.point * either(self.grid(params)[:, 1:])).sum(0)

    def averaged(self, params: Params) -> dict[str, Array]:
        logits = self.grid(params)[:, 0]
        first, second = jax.nn.sigmoid(logits)
        found = {"g0": either(logits), "g0_first": first, "g0_second": second}
        return super().averaged(params) | found

    def quantities(self) -> dict[str, Quantity]:
        return dict.fromkeys(("g0_first", "g0_second"), Quantity("unit")) | super().quantities()

    def log_sightings(self, params: Params) -> BySighting:
        seen = (self.records[ORDER] != UNSEEN) == (_HISTORIES != UNSEEN)[:, :, None]
        histories = jnp.where(seen.all(1), log_histories(self._recorded(params)), 0).sum(0)
        return histories + self.log_distances(params)

    def log_distances(self, params: Params) -> BySighting:
        if not self.full:
            return super().log_sightings(params)
        x = self.records["distance"]
        density = either(self._recorded(params)) * jnp.where(x > 0, x, 1) ** self.point
        return jnp.log(density / self.at_rows(self.effective(params)))

    def log_prior(self, params: Params) -> Scalar:
        """Takes the distances out of what is maximised, and leaves them in the log-likelihood."""
        conditional = self.full and not self.joint
        return -self.total(self.log_distances(params)) if conditional else jnp.zeros(())

    def for_sampling(self) -> Self:
        return self.replace(joint=True) if self.full else self

    def score_terms(self, params: Params) -> Array:
        """Scores for the distances, and the information itself for the histories, as is customary.

        That information is the outer product of the scores of 2 sqrt(p) for the three histories.
        """
        units = self.as_units(2 * jnp.exp(log_histories(self._recorded(params)) / 2))
        if self.full and not self.joint:
            return units
        return jnp.concatenate([units, self.as_units(self.log_distances(params))])

    def observe(
        self, params: Params, x: Array, key: PRNGKeyArray, count: Array
    ) -> tuple[Array, Records]:
        seeing, sharing = jax.random.split(key)
        history = jax.random.categorical(sharing, log_histories(self.logits(params, x)), axis=0)
        seen = jax.random.uniform(seeing, x.shape) < self.detection(params, x)
        return seen, {ORDER: jnp.asarray(_HISTORIES)[history].T}

    def with_observations(self, observations: Mapping[str, Array]) -> Self:
        return super().with_observations(observations).replace(at_sightings=None)

    def to_frame(self) -> pd.DataFrame:
        """The flat file, with a row for each of the two observers."""
        details, used = self.info.details, np.asarray(self.records["weight"]) > 0
        name, seen = details.sheet.name, np.asarray(self.records[ORDER]) != UNSEEN
        labels, tables = details.specs["mr"][1]["observer"], (details.sheet.table, details.second)
        frames: list[pd.DataFrame] = []
        for label, table, saw in zip(labels.ravel(), tables, seen, strict=True):
            assert table is not None
            frame = details.flat_frame(self.records, {}, table)
            sighted = frame[name("object")].notna()
            detected = pd.Series(saw[used], np.arange(1, used.sum() + 1), dtype="Int64")
            frame[name("observer")] = pd.Series(label, frame.index).where(sighted)
            frame[name("detected")] = frame[name("object")].map(detected)
            frames.append(frame[sighted] if frames else frame)
        return pd.concat(frames).sort_index(kind="stable").reset_index(drop=True)

    def _recorded(self, params: Params) -> Float[Array, "2 sightings"]:
        x = self.records["distance"]
        if self.at_sightings is None:
            return self.for_rows().logits(params, x)
        return jnp.broadcast_to(self.at_sightings(params), (2, len(x)))


@constructor("distance.mark_recapture", tables=TABLES)
def mark_recapture(
    data: TableSource,
    *,
    mr: str = "~ distance",
    independence: Literal["point", "full"] = "point",
    key: Key = "half_normal",
    scale: str = "~1",
    truncation: float | str | None = None,
    transect: Literal["line", "point"] = "line",
    joint: bool = False,
    units: Mapping[str, str] | None = None,
    convert_units: float | None = None,
    encounter: EncounterVariance | None = None,
    time: str | None = None,
    columns: Mapping[str, str] | None = None,
    regions: TableSource | None = None,
    samples: TableSource | None = None,
    objects: TableSource | None = None,
    planned: bool = False,
    multipliers: TableSource | None = None,
) -> MarkRecapture:
    """Two independent observers, whose duplicates estimate detection on the line.

    Args:
        data: A flat file with two rows for each object: object, observer, detected (0 or 1),
            distance, and any size and covariates.
        mr: A formula for the logit of one observer's detection. It may use distance and observer.
        independence: Whether the observers are independent only at distance zero, or everywhere.
        key: Under point independence, the shape of the pooled detection function.
        scale: Under point independence, a formula for its log sigma.
        truncation: The largest distance to use, or a share to discard such as "5%".
        transect: Whether the samplers are lines or points.
        joint: Under full independence, maximise the whole likelihood. By default only the part
            from the duplicates is maximised, as is customary.
        units: As in `conventional`.
        convert_units: As in `conventional`.
        encounter: As in `conventional`.
        time: As in `conventional`.
        columns: Your names for the standard columns, as in {"detected": "seen"}.
        regions: A table of Region.Label and Area, if the data lack them.
        samples: A table of Region.Label, Sample.Label and Effort, if the data lack them.
        objects: A table of object, Region.Label and Sample.Label, if the data lack them.
        planned: As in `conventional`.
        multipliers: As in `conventional`.
    """
    full = one_of(independence, "independence", ("point", "full")) == "full"
    point = one_of(transect, "transect", ("line", "point")) == "point"
    logit, spread = parse(mr, "mr"), scale_formula(scale, one_of(key, "key", get_args(Key)))
    if full and (spread.variables or key != "half_normal"):
        raise EcojaxError("Full independence has no key or scale. Put the covariates in mr.")
    sheet = Sheet.of(read_table(data), columns, time)
    distances = read_distances(sheet, truncation, point=point, planned=planned)
    transects = read_transects(sheet, distances.used, regions, samples, objects)
    of_row = np.zeros(len(sheet), int) if transects is None else transects.of_row
    observers, pairs, seen = _pairs(sheet, distances.x, of_row)

    # Both names work in the formula: the standard one, and the user's.
    names = {column: {column, sheet.name(column)} for column in ("observer", "distance")}
    folded = {fold(name) for both in names.values() for name in both}
    variables = [name for name in logit.variables if fold(name) not in folded]
    for name in spread.variables:
        _same_in_pairs(sheet, value_codes(sheet.table, name), pairs, name)
    assembly = Assembly(
        sheet.over(sheet.table.take(pairs[0])),
        replace(distances, x=distances.x[pairs[0]]),
        transects and replace(transects, of_row=of_row[pairs[0]]),
        point,
        second=sheet.table.take(pairs[1]),
    )
    assembly.find_profiles([*variables, *spread.variables])
    at_sightings = _learn_logit(assembly, logit, sheet.table, pairs, observers, names)
    if not full and key != "uniform":
        assembly.learn(spread)
    if not assembly.planned:
        assembly.notes.append(_counts(sheet, observers, seen[:, assembly.kinds]))
    if full and not joint:
        assembly.notes.append("Only the duplicates' part of the likelihood is maximised.")
    return assembly.build(
        MarkRecapture,
        f"Two observers, {independence} independence",
        conversion(units, convert_units, point),
        encounter or ("P2" if point else "R2"),
        {ORDER: np.where(seen, 0, UNSEEN)},
        multipliers=multipliers,
        key="uniform" if full else key,
        at_sightings=at_sightings,
        full=full,
        joint=bool(joint),
    )


def _pairs(
    sheet: Sheet, x: np.ndarray, transect: np.ndarray
) -> tuple[np.ndarray, Int[np.ndarray, "2 groups"], Bool[np.ndarray, "2 groups"]]:
    """The observers, their rows for each group, and who saw it. An effort row is its own pair."""
    rows = np.arange(len(sheet))
    if np.isnan(x).all():
        return np.array(["1", "2"]), np.stack([rows, rows]), np.ones((2, len(rows)), bool)
    labels, detected = sheet.labels("observer", required=False), sheet.numbers("detected")
    listed = ~np.isnan(x) | ~sheet.missing("object") & (labels.codes >= 0)
    for column in ("object", "observer", "detected"):
        sheet.refuse(listed & sheet.missing(column), column, "the value is missing. Fill it in.")
    if len(labels.levels) != 2:
        message = f"there must be two observers, not {listing(labels.levels)}. Label the platforms."
        raise sheet.table.error(None, sheet.name("observer"), message)
    sheet.refuse(listed & ~np.isin(detected, (0, 1)), "detected", "{} is neither 0 nor 1.")
    objects = sheet.labels("object", required=False).codes.astype(int)
    keys = np.where(listed, objects * (transect.max() + 1) + transect, -1 - rows)
    _, group, sizes = np.unique(keys, return_inverse=True, return_counts=True)
    seconds = np.bincount(group, labels.codes == 1)
    sheet.refuse(
        listed & ((sizes != 2) | (seconds != 1))[group],
        "object",
        "object {} needs one row for each of the two observers, on the same transect. "
        "Give detected = 0 to the one who missed it.",
    )
    pairs = np.zeros((2, len(sizes)), int)
    for observer in (0, 1):
        own = ~listed | (labels.codes == observer)
        pairs[observer, group[own]] = rows[own]
    pairs = pairs[:, np.argsort(pairs[0])]
    _same_in_pairs(sheet, x, pairs, "distance" if sheet.has("distance") else "radial")
    if sheet.has("size"):
        _same_in_pairs(sheet, sheet.numbers("size"), pairs, "size")
    unseen = listed & (np.bincount(group, detected == 1) == 0)[group]
    sheet.refuse(unseen, "detected", "neither observer saw this object. Remove both of its rows.")
    return np.array(labels.levels), pairs, detected[pairs] == 1


def _same_in_pairs(sheet: Sheet, values: np.ndarray, pairs: np.ndarray, column: str) -> None:
    first = np.arange(len(values))
    first[pairs[1]] = pairs[0]
    sheet.shared(values, first, column, "object. Give both observers one value, such as the mean.")


def _learn_logit(
    assembly: Assembly,
    formula: Formula,
    table: Table,
    pairs: np.ndarray,
    observers: np.ndarray,
    names: Mapping[str, set[str]],
) -> Predictor | None:
    """Adds the logits at the nodes to the assembly, and returns those at the recorded distances."""

    def rows_at(groups: np.ndarray, x: np.ndarray) -> tuple[Table, np.ndarray]:
        rows, x = np.broadcast_arrays(pairs[:, None, groups], x)
        labels = pd.Categorical(observers.repeat(rows[0].size), observers)
        added = dict.fromkeys(names["observer"], labels)
        added |= dict.fromkeys(names["distance"], x.ravel())
        return table.take(rows.ravel()).assign(added), np.arange(rows.size).reshape(rows.shape)

    nodes = np.append(0, gauss_legendre(NODES)[0]) * assembly.distances.truncation
    crossing = dict.fromkeys(names["observer"], observers[:, None])
    crossing |= dict.fromkeys(names["distance"], nodes)
    at_sightings, grid = None, rows_at(assembly.rows, nodes[:, None])
    if assembly.planned:
        spec = learn_predictor(formula, grid[0])[1]
    else:
        used = np.flatnonzero(assembly.kinds)
        recorded, cells = rows_at(used, assembly.distances.x[used])
        at_sightings, spec = learn_predictor(formula, recorded, None, padded(cells[:, 0]))
    assembly.predictors["mr"], assembly.specs["mr"] = spec.predictor(*grid)[0], (spec, crossing)
    return at_sightings


def _counts(sheet: Sheet, observers: np.ndarray, seen: np.ndarray) -> str:
    both = int(seen.all(0).sum())
    if not both:
        message = "no object was seen by both observers, so detection cannot be estimated this way."
        raise sheet.table.error(None, sheet.name("detected"), message)
    first, second = (f"{n:,} by observer {o}" for n, o in zip(seen.sum(1), observers, strict=True))
    return f"Seen: {first}, {second}, and {both:,} by both."
