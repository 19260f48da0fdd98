"""The hazard-probability model, which estimates g(0) for animals that surface now and then."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from ecojax.core import Flaw, Parameter, Params, Quantity, Scalar
from ecojax.distance.shared.columns import FORWARDS
from ecojax.distance.shared.estimates import BySighting
from ecojax.distance.shared.flaws import hazard_flaws
from ecojax.distance.shared.model import DistanceModel
from ecojax.distance.shared.population import Records
from ecojax.likelihoods.sightings import histories
from ecojax.likelihoods.sightings.hazard import Hazard
from ecojax.likelihoods.sightings.histories import Forward, Histories
from ecojax.likelihoods.sightings.patterns import INFORMED, UNSEEN, name_of, possible
from ecojax.likelihoods.sightings.surfacings import as_events, farthest_sightings
from ecojax.predictors import Predictor


class Surfacing(DistanceModel):
    """A model whose detection function follows from a `Hazard`.

    The predictor "speed" is the log of the ship's speed.
    """

    forward: Forward = eqx.field(static=True)
    shared_shape: bool = eqx.field(static=True)

    @abstractmethod
    def hazard(self, params: Params) -> Hazard:
        """The parameters of each profile."""

    def shapes(self, params: Params) -> tuple[Scalar, Scalar]:
        gamma = params["gamma"]
        return (gamma, gamma) if self.shared_shape else (gamma[0], gamma[1])

    def flaws(self, params: Params, unaided: Mapping[str, Array]) -> Sequence[Flaw]:
        return hazard_flaws(self, params)

    def shape_parameter(self) -> dict[str, Parameter]:
        if self.shared_shape:
            return {"gamma": Parameter(2.0, "positive")}
        return {"gamma": Parameter([2.0, 2.0], "positive", labels=["perpendicular", "forward"])}

    def integral(self, params: Params, low: Any, high: Any) -> Array:
        x, weights = self.hazard(params).nodes(low, high)
        return (weights * self.detection(params, x)).sum(0)

    def reach(self, params: Params) -> Scalar:
        hazard = self.hazard(params)
        return self.truncation if self.truncated else hazard.reach(hazard.across).max()

    def averaged(self, params: Params) -> dict[str, Array]:
        return super().averaged(params) | {"g0": self.detection(params, jnp.zeros(1))}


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
        specs, sigma = self.info.details.specs, 2**0.5 * self.typical_distance()
        found = specs["sigma"][0].parameters(np.log(sigma)) | specs["mu"][0].parameters(0.0)
        if self.known_rate is None:
            found |= specs["rate"][0].parameters(
                mean_offset(self.predictors["speed"]) - np.log(sigma)
            )
        return found | self.shape_parameter()

    def rate(self, params: Params) -> Float[Array, " profiles"]:
        """The log of lambda."""
        if self.known_rate is None:
            return self.predictors["rate"](params)
        return jnp.log(self.known_rate)[None]

    def hazard(self, params: Params) -> Hazard:
        log_mu = jax.nn.log_sigmoid(self.predictors["mu"](params))
        each = (
            jnp.broadcast_to(values, (len(self.observers), values.shape[-1]))
            for values in (log_mu, self.predictors["sigma"](params))
        )
        log_k = self.rate(params) - self.predictors["speed"](params)
        return Hazard(log_k, next(each), next(each), *self.shapes(params))

    def detection(self, params: Params, x: Array) -> Array:
        return self.hazard(params).detection(x)

    def with_observations(self, observations: Mapping[str, Any]) -> Self:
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

    def pattern_chances(self, params: Params) -> Float[Array, "patterns profiles"]:
        """The share of each of `patterns` among the sightings."""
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


def mean_offset(predictor: Predictor) -> float:
    return float(np.mean(predictor.offset))  # type: ignore[arg-type]
