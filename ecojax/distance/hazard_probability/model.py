"""Who saw each group, and where: the density of the records, and their simulator."""

from collections.abc import Callable, Mapping
from typing import Literal, Self, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from ecojax.core import Parameter, Params, Quantity, Scalar
from ecojax.distance.shared.columns import CLOSING, FORWARDS
from ecojax.distance.shared.estimates import BySighting
from ecojax.distance.shared.population import Records
from ecojax.distance.shared.surfacings import Surfacing
from ecojax.likelihoods.domains import Values
from ecojax.likelihoods.sightings import coarse, histories
from ecojax.likelihoods.sightings.coarse import Candidates
from ecojax.likelihoods.sightings.hazard import Hazard
from ecojax.likelihoods.sightings.histories import Histories
from ecojax.likelihoods.sightings.patterns import INFORMED, distinct, recorded_as, without_timing
from ecojax.likelihoods.sightings.surfacings import as_events, farthest_sightings

Timing: TypeAlias = Literal["recorded", "partial", "none"]


class HazardProbability(Surfacing):
    """The records add `forward` for each event, and the `order` in which the observers saw it.

    The predictors "sigma" and "mu" are by observer and profile. Simulated records keep their whole
    order and exact distances, and the likelihood uses only what the options say was recorded.

    Attributes:
        known_rate: The surfacings to a unit of time, unless there is a predictor "rate".
        timed_share: Under partial timing, the share of duplicates whose records say `timed`.
    """

    observers: str = eqx.field(static=True, kw_only=True)
    merged: bool = eqx.field(static=True, kw_only=True)
    timing: Timing = eqx.field(static=True, kw_only=True)
    known_rate: Scalar | None = eqx.field(kw_only=True)
    timed_share: Scalar | None = eqx.field(kw_only=True)
    cutpoints: Float[Array, " edges"] | None = eqx.field(kw_only=True)
    forward_cutpoints: Float[Array, " edges"] | None = eqx.field(kw_only=True)
    seen: Histories | None = None
    candidates: Candidates | None = None

    def parameters(self) -> dict[str, Parameter]:
        specs, sigma = self.predictor_specs(), 2**0.5 * self.typical_distance()
        found = specs["sigma"].parameters(np.log(sigma)) | specs["mu"].parameters(0.0)
        if self.known_rate is None:
            found |= specs["rate"].parameters(self.mean_log_speed() - np.log(sigma))
        return found | self.shape_parameter()

    def rate(self, params: Params) -> Float[Array, "... profiles"]:
        """The log of lambda."""
        if self.known_rate is None:
            return self.predictors["rate"](params)
        return jnp.log(self.known_rate)[None]

    def hazard(self, params: Params) -> Hazard:
        log_mu = jax.nn.log_sigmoid(self.predictors["mu"](params))
        log_sigma = self.predictors["sigma"](params)
        log_k = self.rate(params) - self.predictors["speed"](params)
        return Hazard(log_k, log_mu, log_sigma, *self.shapes(params), len(self.observers))

    def over_sizes(self, params: Params, function: Callable[[Hazard], Array]) -> Array:
        """The mean of `function` over the true sizes of groups, where those are unknown."""
        return function(self.hazard(params))

    def detection(self, params: Params, x: Array) -> Array:
        return self.over_sizes(params, lambda hazard: hazard.detection(x))

    def with_observations(self, observations: Mapping[str, Array]) -> Self:
        return super().with_observations(observations).with_histories()

    def with_histories(self) -> Self:
        x, y, order = (self.records[k] for k in ("distance", "forward", f"order_{self.observers}"))
        seen, untimed = Histories.of(x, y, order, self.observers, self.merged), self.untimed()
        # With C off the team, a sighting in closing mode is simply one by A alone.
        closing = self.records.get(CLOSING) if INFORMED in self.observers else None
        if untimed is None and closing is None:
            return self.replace(seen=seen)
        abeam = (y[0] == 0) & (self.forward != "none" and self.forward_cutpoints is None)
        candidates = Candidates.of(order, untimed, closing, abeam, self.observers, self.merged)
        return self.replace(seen=seen, candidates=candidates)

    def untimed(self) -> Bool[Values, " sightings"] | None:
        if self.timing == "none":
            return np.ones(len(self.records["weight"]), bool)
        return ~self.records["timed"] if self.timing == "partial" else None

    def log_sightings(self, params: Params) -> BySighting:
        assert self.seen is not None
        hazard = self.for_rows().hazard(params)
        if self.candidates is self.cutpoints is self.forward_cutpoints is None:
            terms = histories.log_density(hazard, self.seen, self.observers, self.forward)
        else:
            terms = jnp.log(self.as_recorded(hazard))
        return terms - self.at_rows(jnp.log(self.effective(params)))

    def as_recorded(self, hazard: Hazard) -> BySighting:
        """The density of each record, summed over all that it leaves unsaid."""
        assert self.seen is not None

        def density(seen: Histories) -> Array:
            if self.candidates is None:
                return coarse.exact(hazard, seen, self.observers, self.forward)
            if (self.observers, self.timing, self.forward) == ("AB", "none", "none"):
                return coarse.who_saw(hazard, seen)
            return coarse.pooled(hazard, seen, self.candidates, self.observers, self.forward)

        x = self.records["distance"]
        return coarse.binned(density, hazard, self.seen, x, self.cutpoints, self.forward_cutpoints)

    def tabulated(self, name: str) -> str:
        """The row of the table of fit in which a pattern is counted."""
        return name if self.timing == "recorded" else without_timing(name)

    def pattern_counts(self) -> pd.Series:
        """Of the sightings that could have been duplicates."""
        used = np.asarray(self.records["weight"]) > 0
        names = self.pattern_names()[used & ~np.asarray(self.records.get(CLOSING, False))]
        rows = dict.fromkeys(map(self.tabulated, distinct(self.observers, self.merged)))
        counts = pd.Series(names).map(self.tabulated).value_counts()
        return counts.reindex(list(rows), fill_value=0).rename_axis("pattern")

    def pattern_chances(self, params: Params) -> Float[Array, "patterns profiles"]:
        patterns, y = distinct(self.observers, self.merged), jnp.zeros((len(self.observers), 1))

        def chances(hazard: Hazard) -> Array:
            x, weights = hazard.nodes(self.left[None], self.reach(params)[None])

            def density(order: Array, x: Array) -> Array:
                seen = Histories.of(x, y, order[:, None], self.observers, self.merged)
                return histories.without_forward(hazard, seen, self.observers)

            def chance(order: Array) -> Array:
                return (weights * jax.vmap(density, (None, 0))(order, x)).sum(0)

            return jax.lax.map(chance, jnp.asarray(list(patterns.values())))

        names = np.array([*map(self.tabulated, patterns)])
        members = 1.0 * (pd.unique(names)[:, None] == names)
        return members @ self.over_sizes(params, chances) / self.effective(params)

    def averaged(self, params: Params) -> dict[str, Array]:
        rate = {"rate": self.mean_rate(params)} if self.known_rate is None else {}
        return super().averaged(params) | rate

    def mean_rate(self, params: Params) -> Float[Array, " profiles"]:
        return jnp.exp(self.rate(params))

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
        return self.watched(self.hazard(params), x, key, count)

    def watched(
        self, hazard: Hazard, x: Array, key: PRNGKeyArray, count: Array
    ) -> tuple[Array, Records]:
        records = {}
        if self.timed_share is not None:
            key, timing = jax.random.split(key)
            records["timed"] = jax.random.bernoulli(timing, self.timed_share, x.shape)
        farthest = farthest_sightings(hazard, x, count, key)
        order, forward = as_events(farthest, INFORMED in self.observers)
        records |= {f"order_{self.observers}": order, "forward": forward}
        return ~(farthest.max(0) < 0), records

    def pattern_names(self) -> np.ndarray:
        """The pattern of each record, as the observers would have written it."""
        orders = np.asarray(self.records[f"order_{self.observers}"]).T.tolist()
        names = np.array([recorded_as(self.observers, tuple(o), self.merged) for o in orders])
        closing = np.asarray(self.records.get(CLOSING, False))
        names = np.where(closing, np.char.partition(names, ">")[:, 0], names)
        if (untimed := self.untimed()) is None:
            return names
        return np.where(np.asarray(untimed) & ~closing, [*map(without_timing, names)], names)

    def columns(self) -> dict[str, np.ndarray]:
        names = self.pattern_names()
        events, y = np.char.count(names, ">") + 1, np.asarray(self.records["forward"])
        kept = {"all": len(y), "first": 1, "none": 0}[self.forward]
        return {"pattern": names} | {
            FORWARDS[e]: np.where(e < events, y[e], np.nan) for e in range(kept)
        }
