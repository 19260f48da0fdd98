"""The model of conventional distance sampling, in which everything at distance zero is seen."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray
from numpy.polynomial.hermite_e import hermevander

from ecojax.core import Flaw, Parameter, Params, Quantity, Scalar
from ecojax.core.linear import padded_rows
from ecojax.distance.shared.estimates import BySighting
from ecojax.distance.shared.flaws import key_flaws
from ecojax.distance.shared.model import DistanceModel
from ecojax.distance.shared.population import Records
from ecojax.likelihoods.sightings.keys import Key, KeyFunction, Series, log_share_of_bin

_TERM_NAMES = {"cosine": "cos", "hermite": "herm", "polynomial": "poly"}
# Where a monotone function is checked, as shares of the truncation distance.
_CHECKS = (np.arange(11)[:, None] / 10) ** 1.5
_MOST_SHARED = 768  # sightings; with more, an integral for each costs more than compiling
_STIFFNESS = 1e4  # per sighting; it leaves a slope of the order of 1e-5 where the constraint binds


class Conventional(DistanceModel):
    """Exact distances, or distances in the bins between `cutpoints`."""

    key: Key = eqx.field(static=True)
    cutpoints: Float[Array, " edges"] | None = None
    series: Series | None = eqx.field(static=True, default=None)
    orders: tuple[int, ...] = eqx.field(static=True, default=())
    scaled_by_sigma: bool = eqx.field(static=True, default=False)
    monotone: bool = eqx.field(static=True, default=False)

    def parameters(self) -> dict[str, Parameter]:
        found = {}
        if self.key != "uniform":
            level = np.log(self.typical_distance() / (2**0.5 if self.point else 1))
            found = self.info.details.specs["scale"][0].parameters(level)
        if self.key == "hazard_rate":
            found["shape"] = Parameter([1.0], labels=["Intercept"])
        if self.series:
            labels = [f"{_TERM_NAMES[self.series]}{order}" for order in self.orders]
            # Small steps keep the scattered starts where the function is positive.
            steps = np.diag([10.0 * (o if self.series == "hermite" else 1) for o in self.orders])
            # Only a Hermite series can be a sound curve on both sides of a zero at the origin.
            at_origin = hermevander(0.0, max(self.orders))[0, list(self.orders)]
            pole = at_origin if self.series == "hermite" else None
            start = np.zeros(len(labels))
            found["adjustment"] = Parameter(start, labels=labels, factor=steps, pole=pole)
        return found

    def flaws(self, params: Params, unaided: Mapping[str, Array]) -> Sequence[Flaw]:
        return key_flaws(self, params)

    def shared(self) -> Self | None:
        """Each sighting gets a profile of its own, which a monotone penalty would count."""
        rows = padded_rows(len(self.records["weight"]))
        if type(self) is not Conventional or self.monotone or len(rows) > _MOST_SHARED:
            return None
        records = {k: v if k in ("copies", "extent") else v[rows] for k, v in self.records.items()}
        records["weight"] = records["weight"] * (np.arange(len(rows)) == rows)
        profiles = np.zeros(1, int) if self.profiles is None else np.asarray(self.profiles)
        own = profiles.take(records["origin"], mode="clip")
        predictors = {name: predictor.at_cells(own) for name, predictor in self.predictors.items()}
        return self.replace(records=records, predictors=predictors, profiles=None, population=None)

    def function(self, params: Params) -> KeyFunction:
        log_sigma = jnp.zeros(1) if self.key == "uniform" else self.predictors["scale"](params)
        return KeyFunction(
            log_sigma,
            jnp.exp(params["shape"][0]) if self.key == "hazard_rate" else jnp.ones(()),
            params["adjustment"] if self.series else jnp.zeros(0),
            jnp.exp(log_sigma) if self.scaled_by_sigma else self.truncation,
            self.key,
            self.series,
            self.orders,
        )

    def detection(self, params: Params, x: Array) -> Array:
        return self.function(params)(x)

    def integral(self, params: Params, low: Any, high: Any) -> Array:
        return self.function(params).integral(low, high, self.point)

    def log_sightings(self, params: Params) -> BySighting:
        x = self.records["distance"]
        if self.cutpoints is None:
            terms = self.for_rows().function(params).log(x)
            terms += jnp.log(jnp.where(x > 0, x, 1)) if self.point else 0
            return terms - self.at_rows(jnp.log(self.function_integral(params)))
        shares = self.function(params).bin_shares(self.cutpoints, self.point)
        return log_share_of_bin(x, self.cutpoints, self.at_rows(shares))

    def function_integral(self, params: Params) -> Float[Array, " profiles"]:
        return self.function(params).integral(self.left, self.truncation, self.point)

    def log_prior(self, params: Params) -> Scalar:
        """A stiff penalty on any rise in g, and on a negative end."""
        if not self.monotone:
            return jnp.zeros(())
        g = self.function(params)(self.truncation * _CHECKS)
        excess = jnp.concatenate([jnp.diff(g, axis=0) / np.diff(_CHECKS, axis=0), -g[-1:]])
        return -_STIFFNESS * self.records["weight"].sum() * (jax.nn.relu(excess) ** 2).sum()

    def observe(
        self, params: Params, x: Array, key: PRNGKeyArray, count: Array
    ) -> tuple[Array, Records]:
        return jax.random.uniform(key, x.shape) * self._peak(params) < self.detection(params, x), {}

    def animals(self, params: Params) -> tuple[Array, Array]:
        present, seen = super().animals(params)
        return present * self.at_rows(self._peak(params), self.population.row), seen

    def _peak(self, params: Params) -> Float[Array, " profiles"]:
        """Where adjustments lift g above 1, more animals are simulated and fewer of them seen."""
        if not self.series or self.population.source == "animals":
            return jnp.ones(1)
        return self.detection(params, self.truncation * np.linspace(0, 1, 101)[:, None]).max(0)

    def quantities(self) -> dict[str, Quantity]:
        # Adjustments can lift g, and even its mean, above 1.
        lifted = {"detection_probability": Quantity("positive")} if self.series else {}
        return super().quantities() | lifted
