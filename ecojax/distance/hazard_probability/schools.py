"""Schools whose true sizes are known only in closing mode (Okamura, Kitakado and Mori 2005).

A ship in closing mode turns to each school and counts it, so B is off watch and nothing follows the
first sighting. In passing mode it has duplicates, and records too few animals.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from ecojax.core import Flaw, Parameter, Params, Quantity, Status
from ecojax.distance.hazard_probability.model import HazardProbability
from ecojax.distance.shared.columns import CLOSING, Sheet
from ecojax.distance.shared.estimates import BySighting, Tally
from ecojax.distance.shared.population import Records
from ecojax.likelihoods.sightings.hazard import LOG_ZERO, Hazard
from ecojax.likelihoods.sightings.points import uniforms
from ecojax.likelihoods.sightings.sizes import log_sizes, undercounts
from ecojax.tables import Table
from ecojax.tables.cells import fold

# The columns behind two predictors that have only an offset.
OFFSETS = {CLOSING: "in closing mode", "given": "given true size"}
_MOST_BEYOND = 0.02  # of the animals
_TOO_LARGE = (
    f"The fitted sizes put over {_MOST_BEYOND:.0%} of the animals in schools beyond `largest`, so "
    "abundance depends on that limit. Raise it."
)
_NO_CLOSING = (
    "Without sightings in closing mode, nothing shows how many animals are missed in passing mode. "
    "Add some, or hold 'counted' at a value from elsewhere."
)


class Schools(HazardProbability):
    """The predictors "sigma", "mu", "rate" and "counted" have an axis of true sizes.

    "school" is the log of the mean number beyond the first. "closing" is 1 in that mode, and
    "given" is the true size that a prediction is for, or zero. The records add `closing`.
    """

    largest: int = eqx.field(static=True, kw_only=True)
    mode: str = eqx.field(static=True, kw_only=True)  # its column

    sums_sizes = True

    @property
    def sizes(self) -> Float[np.ndarray, "sizes 1"]:
        return np.arange(1.0, self.largest + 1)[:, None]

    def parameters(self) -> dict[str, Parameter]:
        specs, weight = self.predictor_specs(), np.asarray(self.records["weight"])
        extra = (weight @ (np.asarray(self.records["size"]) - 1) + 1) / (weight.sum() + 1)
        found = super().parameters() | specs["school"].parameters(np.log(extra))
        found["school_dispersion"] = Parameter(1.0, "positive")
        return found | specs["counted"].parameters(0.5)

    def coefficient_links(self) -> dict[str, str]:
        return super().coefficient_links() | {"school": "log", "counted": "logit"}

    def closing(self, params: Params) -> Bool[Array, " profiles"]:
        return self.predictors[CLOSING](params) > 0

    def hazard(self, params: Params) -> Hazard:
        """Its arrays have the sizes before the profiles."""
        hazard = super().hazard(params)
        off = np.array([name == "B" for name in self.observers])[:, None, None]
        log_mu = jnp.where(off & self.closing(params), LOG_ZERO, hazard.log_mu)
        return replace(hazard, log_k=jnp.atleast_2d(hazard.log_k), log_mu=log_mu)

    def shares(self, params: Params) -> Float[Array, "sizes profiles"]:
        """Of each size among the schools that are there, seen or not."""
        given, shares = self.predictors["given"](params), jax.nn.softmax(self._logs(params), 0)
        return jnp.where(given > 0, self.sizes == given, shares)

    def by_size(self, params: Params, function: Callable[[Hazard], Array]) -> Array:
        """With the sizes on the last axis but one. One at a time keeps the memory small."""
        hazard = self.hazard(params)
        parts = hazard.log_k, hazard.log_mu, hazard.log_sigma

        def one(size: Array) -> Array:
            return function(_taken(hazard, lambda part: jnp.take(part, size, -2, mode="clip")))

        sizes = jnp.arange(max(part.shape[-2] for part in parts))
        return jnp.moveaxis(jax.lax.map(jax.checkpoint(one), sizes), 0, -2)

    def over_sizes(self, params: Params, function: Callable[[Hazard], Array]) -> Array:
        return (self.by_size(params, function) * self.shares(params)).sum(-2)

    def integral(self, params: Params, low: Array, high: Array) -> Array:
        def one(hazard: Hazard) -> Array:
            x, weights = hazard.nodes(low, high)
            return (weights * hazard.detection(x)).sum(0)

        return self.over_sizes(params, one)

    def log_sightings(self, params: Params) -> BySighting:
        each, size = self.for_rows(), self.records["size"]
        passing = undercounts(size, each.predictors["counted"](params), self.largest)
        recorded = jnp.where(self.records[CLOSING], self.sizes == size, passing)
        joint = (
            self.at_rows(self.shares(params)) * recorded * each.by_size(params, self.as_recorded)
        )
        return jnp.log(joint.sum(0)) - self.at_rows(jnp.log(self.effective(params)))

    def mean_size(self, params: Params) -> Float[Array, " profiles"]:
        return (self.sizes * self.shares(params)).sum(0)

    def mean_rate(self, params: Params) -> Float[Array, " profiles"]:
        return (super().mean_rate(params) * self.shares(params)).sum(0)

    def tally(self, params: Params) -> Tally:
        """A sighting stands for schools of every size, whatever size was recorded."""
        return super().tally(params)._replace(size=self.at_rows(self.mean_size(params)))

    def averaged(self, params: Params) -> dict[str, Array]:
        return super().averaged(params) | {"school_size": self.mean_size(params)}

    def quantities(self) -> dict[str, Quantity]:
        return {"school_size": Quantity((1, np.inf))} | super().quantities()

    def pattern_chances(self, params: Params) -> Float[Array, "patterns profiles"]:
        return super().pattern_chances(params) * ~self.closing(params)

    def flaws(self, params: Params, unaided: Mapping[str, Array]) -> Sequence[Flaw]:
        animals = (self.sizes * jnp.exp(self._logs(params))).sum(0)
        beyond = 1 - animals / (1 + jnp.exp(self.predictors["school"](params)))
        never = self.total(self.records[CLOSING]) == 0
        free = jnp.all(unaided.get("counted", False))
        return [
            *super().flaws(params, unaided),
            Flaw(never & free, _NO_CLOSING, ("counted",), Status.NOT_IDENTIFIED),
            Flaw(beyond.max() > _MOST_BEYOND, _TOO_LARGE, ("school", "school_dispersion")),
        ]

    def observe(
        self, params: Params, x: Array, key: PRNGKeyArray, count: Array
    ) -> tuple[Array, Records]:
        sizing, watching = jax.random.split(key)
        draws = uniforms(sizing, self.largest)
        extra = (draws[0] > jnp.cumsum(self.shares(params), 0)[:-1]).sum(0)

        def own(values: Array) -> Array:
            return jnp.where(self.sizes - 1 == extra, values, 0).sum(-2)

        seen, records = self.watched(_taken(self.hazard(params), own), x, watching, count)
        chance = jax.nn.sigmoid(own(self.predictors["counted"](params)))
        counted = ((self.sizes[:-1] <= extra) & (draws[1:] <= chance)).sum(0)
        closing = jnp.broadcast_to(self.closing(params), x.shape)
        return seen, records | {"size": 1.0 + jnp.where(closing, extra, counted), CLOSING: closing}

    def with_covariates(self, table: Table) -> Table:
        sheet = self.info.details.sheet.over(table)
        given = sheet.numbers("size") if sheet.has("size") else np.full(len(table), np.nan)
        check_sizes(sheet, ~np.isnan(given), self.largest)
        return with_offsets(table, self.mode, np.nan_to_num(given))

    def _logs(self, params: Params) -> Float[Array, "sizes profiles"]:
        log_mean = self.predictors["school"](params)
        return log_sizes(log_mean, params["school_dispersion"], self.largest)


def in_closing_mode(table: Table, mode: str) -> Bool[np.ndarray, " rows"]:
    labels = table.labels(mode, required=False)
    words = np.array([*map(fold, labels.levels), ""])[labels.codes]
    unknown = ~np.isin(words, ("closing", "passing", ""))
    table.refuse(unknown, mode, "'{}' is not a mode. Write closing or passing.")
    return words == "closing"


def with_offsets(table: Table, mode: str, given: np.ndarray | float = 0.0) -> Table:
    closing = 1.0 * in_closing_mode(table, mode)
    return table.assign({OFFSETS[CLOSING]: closing, OFFSETS["given"]: given})


def check_sizes(sheet: Sheet, used: Bool[np.ndarray, " rows"], largest: int) -> None:
    if used.any():
        size = sheet.numbers("size")
        message = "a school needs a whole number of animals, 1 or more. Give the number recorded."
        sheet.refuse(used & ~((size >= 1) & (size % 1 == 0)), "size", message)
        sheet.refuse(used & (size > largest), "size", f"{{}} is above largest={largest}. Raise it.")


def _taken(hazard: Hazard, take: Callable[[Array], Array]) -> Hazard:
    log_k, log_mu, log_sigma = map(take, (hazard.log_k, hazard.log_mu, hazard.log_sigma))
    return replace(hazard, log_k=log_k, log_mu=log_mu, log_sigma=log_sigma)
