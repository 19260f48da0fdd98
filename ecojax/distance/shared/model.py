"""What every distance-sampling model shares: abundance, simulation and the bootstrap."""

import dataclasses
from abc import abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from ecojax.core import EcojaxError, Params, Quantity, Scalar, Standardised
from ecojax.core.changes import CHANGES
from ecojax.core.runtime import compiled
from ecojax.distance.shared import estimates
from ecojax.distance.shared.columns import AMOUNTS, CLOSING
from ecojax.distance.shared.details import Details
from ecojax.distance.shared.estimates import BY_STRATUM, POOLED, BySighting, Tally
from ecojax.distance.shared.multipliers import Multipliers
from ecojax.distance.shared.population import (
    Amounts,
    Population,
    Records,
    room_for,
    scatter,
    tilted,
)
from ecojax.distance.shared.priors import weak_priors
from ecojax.distance.shared.survey import Survey
from ecojax.likelihoods.domains import Values
from ecojax.likelihoods.sightings.points import uniforms
from ecojax.predictors import Predictor, PredictorModel, PredictorSpec
from ecojax.tables import Table

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

SPIKE = (
    "The detection function has collapsed to a spike at zero, so abundance means nothing. "
    "Distances rounded or heaped at zero do this."
)
_DRAWN_SIZES = (
    "its formulas take size from the table, but these sizes are drawn. Give it mode= too, and to "
    "take the recorded sizes as true, fixed={'counted:Intercept': 20}."
)
_SLIVER = 1e-3  # an effective distance, as a share of the typical distance recorded


class DistanceModel(PredictorModel[Details]):
    """Sightings, and a detection function for each profile: each distinct set of covariates.

    Arrays of profiles or sightings have that axis last. It has length one where all are alike.

    Attributes:
        records: The sightings: `distance`, `size`, `transect`, `weight` (0 for padding), `origin`
            (the row of the table whose covariates it has), and whatever the subclass adds. It also
            has the `copies` of each transect, and the `extent` of the distances recorded.
        profiles: The profile of each row of the table, or None if there is only one.
        truncation: Infinite where there is none.
        coefficients: How many there are, for degrees of freedom.
        reads_size: Whether a formula uses the sizes in the table.
    """

    records: Records
    profiles: Int[Array, " rows"] | None
    predictors: dict[str, Predictor]
    survey: Survey | None
    population: Population
    left: Scalar
    truncation: Scalar
    point: bool = eqx.field(static=True)
    grouped: bool = eqx.field(static=True)
    truncated: bool = eqx.field(static=True)
    coefficients: int = eqx.field(default=0, kw_only=True)
    multipliers: Multipliers | None = eqx.field(default=None, kw_only=True)
    reads_size: bool = eqx.field(static=True, default=False, kw_only=True)

    observed_vary = True
    sums_sizes: ClassVar[bool] = False  # whether the true sizes of groups are unknown

    @abstractmethod
    def detection(self, params: Params, x: Float[Array, "... profiles"]) -> Array:
        """The chance that some observer sees a group at distance x."""

    @abstractmethod
    def integral(self, params: Params, low: Array, high: Array) -> Float[Array, "... profiles"]:
        """The integral of `detection` (times x, at points) between distances."""

    @abstractmethod
    def log_sightings(self, params: Params) -> BySighting:
        """The log density of each record, given that the group was seen."""

    @abstractmethod
    def observe(
        self, params: Params, x: Float[Array, " animals"], key: PRNGKeyArray, count: Array
    ) -> tuple[Bool[Array, " animals"], Records]:
        """Which animals, one for each profile, are seen and how. Only `count` of them matter."""

    def averaged(self, params: Params) -> dict[str, Float[Array, " profiles"]]:
        """Quantities of each profile that are reported as a mean over the population."""
        integral = self.effective(params)
        named = (
            {"effective_area": 2 * np.pi * integral}
            if self.point
            else {"effective_width": integral}
        )
        return named | ({"detection_probability": integral / self.span} if self.truncated else {})

    def reach(self, params: Params) -> Scalar:
        """The farthest distance at which anything is recorded."""
        return self.truncation

    def effective(self, params: Params) -> Float[Array, " profiles"]:
        """The effective half-width of a line, or the effective area of a point over 2 pi."""
        return self.integral(params, self.left[None], self.reach(params)[None])

    @property
    def span(self) -> Scalar:
        """What `effective` would be if nothing were missed."""
        return self.truncation**2 / 2 if self.point else self.truncation - self.left

    def predictor_specs(self) -> dict[str, PredictorSpec]:
        return {name: spec for name, (spec, _) in self.info.details.specs.items()}

    def coefficient_links(self) -> dict[str, str]:
        logs = dict.fromkeys(("scale", "shape", "sigma", "rate", "hazard"), "log")
        return logs | dict.fromkeys(("mu", "mr"), "logit")

    def with_covariates(self, table: Table) -> Table:
        """New rows, with any columns that the predictors take from the others."""
        return table

    def at_rows(self, values: Array, rows: Int[Values, " n"] | None = None) -> Array:
        """From profiles to rows of the table; by default, to the sightings."""
        if self.profiles is None or values.shape[-1] == 1:
            return values
        rows = self.records["origin"] if rows is None else rows
        return jnp.take(values, jnp.take(self.profiles, rows, mode="clip"), -1, mode="clip")

    def for_rows(self, rows: Int[Array, " n"] | None = None) -> Self:
        """This model with a profile for each of these rows; by default, for each sighting."""
        predictors = {
            name: predictor.map_cells(lambda cells: self.at_rows(cells, rows))
            for name, predictor in self.predictors.items()
        }
        return self.replace(predictors=predictors, profiles=None)

    def log_density(self, params: Params) -> Scalar:
        effects = self.add_effects(params, jnp.zeros(()))
        return self.total(self.log_sightings(params)) + effects

    def total(self, terms: BySighting) -> Scalar:
        return (self.records["weight"] * terms).sum()

    def pointwise(self, params: Params) -> BySighting:
        return self.records["weight"] * self.log_sightings(params)

    def score_terms(self, params: Params) -> BySighting:
        return self.as_units(self.log_sightings(params))

    def default_priors(self) -> dict[str, "Distribution | Standardised"]:
        return weak_priors(self.parameters()) | super().default_priors()

    def discrepancies(self, params: Params) -> dict[str, Array]:
        weight = self.records["weight"]
        x = jnp.where(weight > 0, self.records["distance"], 0)
        mean = weight @ x / weight.sum()
        return {
            "mean_distance": mean,
            "sd_distance": jnp.sqrt(weight @ (x - mean) ** 2 / weight.sum()),
            "share_nearest": weight @ (x < mean / 4) / weight.sum(),
        }

    def as_units(self, terms: Array) -> Array:
        """Terms scaled so that the outer product of their scores counts each copy of a sighting."""
        return (jnp.sqrt(self.records["weight"]) * terms).ravel()

    def tally(self, params: Params) -> Tally:
        records = self.records
        return Tally(
            records["weight"],
            self.at_rows(self.effective(params)),
            records["size"] if self.grouped else None,
            records["transect"],
            records["copies"],
            self.multipliers,
        )

    def derived(self, params: Params) -> dict[str, Array]:
        tally = self.tally(params)
        found = {
            name: tally.average(self.at_rows(values))
            for name, values in self.averaged(params).items()
        }
        found["sightings"] = tally.weight.sum()
        found |= super().derived(params)
        if self.point:
            found["effective_radius"] = jnp.sqrt(found["effective_area"] / np.pi)
        if self.truncated:
            found["groups_covered"] = tally.total(self.span / tally.integral)
        return found | ({} if self.survey is None else estimates.estimates(self.survey, tally))

    def derived_variance(self, params: Params, variances: dict[str, Array]) -> estimates.Variances:
        tally = self.tally(params)
        chance = tally.integral / self.span
        freedom = jnp.maximum(tally.weight.sum() - self.coefficients, 1)
        added = {
            name: tally.average_variance(self.at_rows(values), chance)
            for name, values in self.averaged(params).items()
        }
        if self.point:
            area = 2 * np.pi * tally.average(tally.integral)
            added["effective_radius"] = added["effective_area"] / (4 * np.pi * area)
        if self.truncated:
            added["groups_covered"] = jnp.maximum(self.total((1 - chance) / chance**2), 0)
        found = {k: (variances[k] + added[k], freedom) for k in added if k in variances}
        if self.survey is not None:
            found |= estimates.variances(self.survey, tally, variances, freedom)
        return {name: pair for name, pair in found.items() if name in variances}

    def quantities(self) -> dict[str, Quantity]:
        changes = CHANGES if self.planned_quantities() else {}
        by_stratum = Quantity("lognormal", labels=self.info.details.reported)
        return super().quantities() | POOLED | changes | dict.fromkeys(BY_STRATUM, by_stratum)

    def has_spike(self, params: Params) -> Bool[Array, ""]:
        """Whether some sighting stands for a strip or a circle of next to no width."""
        weight, x = self.records["weight"], self.records["distance"]
        typical = jnp.sqrt(weight @ jnp.where(weight > 0, x, 0) ** 2 / weight.sum())
        effective = self.at_rows(self.effective(params))
        width = jnp.sqrt(2 * effective) if self.point else effective
        return ((weight > 0) & (width < _SLIVER * typical)).any()

    def animals(self, params: Params) -> tuple[Amounts, Amounts]:
        """How many of each kind are expected within reach, and how many of those are seen."""
        kinds, reach = self.population, self.reach(params)
        region = reach**2 / 2 if self.point else reach
        chance = self.at_rows(self.effective(params), kinds.row) / region
        if kinds.source == "sightings":
            return kinds.amount / chance, kinds.amount
        present = kinds.amount
        if kinds.source == "density":
            assert self.survey is not None
            present = present * self.survey.effort[kinds.transect] * self.survey.coverage * region
        return present, present * chance

    def sized_for(self, params: Mapping[str, np.ndarray]) -> Self:
        kinds = self.population
        if kinds.source == "sightings":
            return self
        # Random effects can make every animal easy to see.
        expected = float(_expected(self.bare(), dict(params))[0 if self.shares_effects else 1])
        capacity = min(kinds.capacity, room_for(expected)) if expected >= 0 else kinds.capacity
        return self.replace(population=dataclasses.replace(kinds, capacity=capacity))

    def planned_quantities(self) -> tuple[str, ...]:
        return tuple(CHANGES) if self.survey is not None and self.survey.periods else ()

    def planned_for(self, goals: Mapping[str, float], truth: Mapping[str, np.ndarray]) -> Self:
        assert self.survey is not None
        present = jax.device_get(_true_changes(self.bare(), dict(truth)))
        return self.replace(population=tilted(self.population, self.survey, goals, present))

    def simulate_joint(self, params: Params, key: PRNGKeyArray) -> tuple[Self, Params]:
        params = self.redraw(params, key)
        return self._surveyed(params, jax.random.fold_in(key, 0)), params

    def simulate(self, params: Params, key: PRNGKeyArray) -> Self:
        """Without random effects the key is used unfolded: seeded data depend on that."""
        if self.shares_effects:
            return self.simulate_joint(params, key)[0]
        return self._surveyed(self.redraw(params, key), key)

    def _surveyed(self, params: Params, key: PRNGKeyArray) -> Self:
        self = jax.tree.map(jnp.asarray, self)  # NumPy's arrays cannot take a traced index
        kinds = self.population
        if not kinds.capacity:
            raise EcojaxError(
                f"There are no sightings to base a simulation on. To plan a survey, add {AMOUNTS}."
            )

        def observe(kind: Array, key: PRNGKeyArray, count: Array) -> tuple[Array, Records]:
            placing, detecting = jax.random.split(key)
            across = uniforms(placing, 1)[0].astype(float)
            x = self.reach(params) * (jnp.sqrt(across) if self.point else across)
            seen, records = self.for_rows(kinds.row[kind]).observe(params, x, detecting, count)
            return seen & (x >= self.left), records | {"distance": x}

        scattering, spreading = jax.random.split(key)
        records = scatter(kinds, self.animals(params)[0], observe, scattering)
        records = self._of_kinds(records.pop("kind")) | records
        if kinds.source == "sightings" and self.survey is not None:
            strata = self.survey.stratum[records["transect"]]
            records["transect"] = self.survey.random_transect(strata, spreading)
        if self.multipliers is not None:
            records |= self.multipliers.stated().redrawn(key).observations()
        return self.with_observations(self.records | records)

    def true_derived(self, params: Params) -> dict[str, Array]:
        expected = self._of_kinds(slice(None)) | {"weight": self.animals(params)[1]}
        stated = self.multipliers and self.multipliers.stated()
        return self.replace(records=self.records | expected, multipliers=stated).derived(params)

    def resample(self, key: PRNGKeyArray) -> Self:
        if self.survey is None:
            raise self._lacks("transects to resample", "Add the columns Sample.Label and Effort.")
        copies = self.survey.resampled(key)
        weight = self.records["weight"] * copies[self.records["transect"]]
        records = self.records | {"copies": copies, "weight": weight}
        redrawn = self.multipliers and self.multipliers.redrawn(key)
        return self.replace(records=records, multipliers=redrawn)

    def observations(self) -> Records:
        return self.records | (self.multipliers.observations() if self.multipliers else {})

    def with_observations(self, observations: Mapping[str, Array]) -> Self:
        """Takes what this model uses, and applies its own truncation."""
        records = {name: observations[name] for name in self.records}
        if records["copies"].shape != self.records["copies"].shape:
            raise EcojaxError("it has other transects. Build it from the same table.")
        if self.reads_size and CLOSING in observations:
            raise EcojaxError(_DRAWN_SIZES)
        x, (left, right) = records["distance"], records["extent"]
        weight = records["weight"] * ((x >= self.left) & (x <= self.truncation))
        # Distances that were never recorded, or covariates that were never read, cannot be fitted.
        known = (left <= self.left) & (self.truncation <= right)
        if self.profiles is not None:
            known &= (self.profiles[records["origin"]] >= 0) | (weight == 0)
        where, first = weight.__array_namespace__().where, (weight > 0).argmax()
        # Padding copies a real sighting, since anything else might have a NaN gradient.
        for name in sorted(records.keys() - {"weight", "copies", "extent"}):
            records[name] = where(weight > 0, records[name], records[name][..., first, None])
        changed = {"weight": where(known, weight, np.nan), "extent": self.records["extent"]}
        multipliers = self.multipliers and self.multipliers.with_observations(observations)
        return self.replace(records=records | changed, multipliers=multipliers)

    def as_simulated(self, observations: Mapping[str, Array]) -> Self:
        model = super().as_simulated(observations)
        count = np.sum(model.records["weight"])
        if np.isnan(count):
            raise EcojaxError(
                "There are more animals or sightings than can be simulated. Check the truth."
            )
        return model.replace(info=model.info.details.describe(model.info, int(count)))

    def check_fittable(self) -> None:
        if not np.sum(self.records["weight"]):
            raise EcojaxError(
                "There are no sightings to fit. For a planned survey, use ej.simulate or ej.study."
            )

    def typical_distance(self) -> float:
        """The root mean square of the distances, as a start for a scale."""
        weight, x = (np.asarray(self.records[name]) for name in ("weight", "distance"))
        if (weight * x).any():
            return float(np.sqrt(np.average(x**2, weights=weight)))
        return float(self.truncation) / 2 if self.truncated else 1.0

    def pattern_counts(self) -> pd.Series | None:
        """How many sightings have each pattern, where the observers record one."""
        return None

    def pattern_chances(self, params: Params) -> Float[Array, "patterns profiles"] | None:
        """The share of each of those patterns among the sightings."""
        return None

    def columns(self) -> dict[str, np.ndarray]:
        """The subclass's own columns of `to_frame`, with a value for each record."""
        return {}

    def to_frame(self) -> pd.DataFrame:
        details = self.info.details
        return details.flat_frame(self.records, self.columns(), details.sheet.table)

    def _of_kinds(self, kind: Array | slice) -> Records:
        kinds = self.population
        return {
            "origin": kinds.row[kind],
            "transect": kinds.transect[kind],
            "size": kinds.size[kind],
            "copies": jnp.ones_like(self.records["copies"]),
        }


@compiled
def _expected(model: DistanceModel, params: Params) -> Array:
    return jnp.stack([counts.sum() for counts in model.animals(params)])


@compiled
def _true_changes(model: DistanceModel, params: Params) -> dict[str, Array]:
    return {name: value for name, value in model.true_derived(params).items() if name in CHANGES}
