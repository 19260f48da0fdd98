"""The production model in yearly steps, with known catches, as the engine sees it."""

from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from ecojax.core import Parameter, Params, Scalar
from ecojax.fisheries.production.base import SurplusModel
from ecojax.fisheries.production.starts import guess
from ecojax.fisheries.shared.stock import Plan
from ecojax.likelihoods.densities import normal
from ecojax.likelihoods.stocks.yearly import Measured, Surplus, if_supplied, when_taken


class Production(SurplusModel):
    """The states run from the start of the first year to the end of the last."""

    state_space: bool = eqx.field(static=True)
    initial_depletion: float | None = eqx.field(static=True)  # None if it is estimated

    def log_density(self, params: Params) -> Scalar:
        density = self.measured(params).log_density()
        if self.state_space:
            return density + normal(self._process_errors(params), params["process_sd"]).sum()
        return if_supplied(density, self.log_depletion(params))

    def log_depletion(self, params: Params) -> Float[Array, " years+1"]:
        if self.state_space:
            return params["log_depletion"]
        return self._path(params, jnp.ones(len(self.catch) + 1))

    def measured(self, params: Params) -> Measured:
        timing = np.array(self.timing) if any(self.timing) else None
        when = when_taken(self.log_depletion(params), self.log_index.shape[1], timing)
        return self.indices(params, when)

    def trajectory(self, params: Params) -> tuple[Array, Array]:
        biomass = params["K"] * jnp.exp(self.log_depletion(params))
        return biomass, self.catch / biomass[:-1]

    def annual(self, params: Params) -> dict[str, Array]:
        biomass, harvest = self.trajectory(params)
        return self.status(params, biomass[:-1], harvest)

    def innovations(self, params: Params) -> Array:
        if not self.state_space:
            return jnp.zeros(0)
        return self._process_errors(params) / params["process_sd"]

    def unfold(self, params: Params, innovations: Array) -> Params:
        if not self.state_space:
            return params
        return params | {"log_depletion": self._path(params, self._shocks(params, innovations))}

    def simulate_joint(self, params: Params, key: PRNGKeyArray) -> tuple[Self, Params]:
        years = len(self.catch)
        noise = jax.random.normal(key, (1 + len(self.log_index), years + 1))
        shocks = self._shocks(params, noise[0])
        first = self._initial(params) * shocks[0]
        path, catch = self._surplus(params).fished(first, self.catch, jnp.zeros(years), shocks[1:])
        if self.state_space:
            params = params | {"log_depletion": jnp.log(path)}
        model = self.replace(catch=catch)
        index = model.measured(params)
        errors = index.sd * noise[1:, : self.log_index.shape[1]]
        return model.replace(log_index=index.mean + errors), params

    def project(self, params: Params, plan: Plan, noise: Array) -> dict[str, Array]:
        biomass, harvest = self.trajectory(params)
        units = jnp.array([0, 1, harvest[-1], self.reference_points(params).Fmsy])
        quotas, rates = plan.levels * (plan.control == 0), plan.levels * units[plan.control]
        shocks = self._shocks(params, noise)
        path, catch = self._surplus(params).fished(biomass[-1] / params["K"], quotas, rates, shocks)
        biomass = params["K"] * path
        return self.status(params, biomass, catch / biomass[:-1]) | {"catch": catch}

    def noise_shape(self, years: int) -> tuple[int, ...]:
        return (years,)

    def parameters(self) -> dict[str, Parameter]:
        initial = self.initial_depletion or self.centre("initial_depletion", 0.9)
        catch, logs, seen = map(np.asarray, (self.catch, self.log_index, self.index_seen))
        start = guess(catch, logs, seen, self.shape or self.centre("shape", 2.0), initial)
        others = {} if self.initial_depletion else {"initial_depletion": initial}
        if not self.state_space:
            return self.declared(start, **others)
        states = Parameter(start.log_depletion, random=True, labels=self.yearly(True).labels)
        return self.declared(start, **others, process_sd=0.1) | {"log_depletion": states}

    def sparsity(self) -> tuple[Int[np.ndarray, " pairs"], Int[np.ndarray, " pairs"]]:
        earlier = np.arange(len(self.catch) if self.state_space else 0)
        return earlier, earlier + 1

    def measurement_times(self) -> dict[str, float]:
        return dict(zip(self.series.columns.indices, self.timing, strict=True))

    def peeled(self, count: int) -> tuple[Self, list[str]]:
        # The peeled catches become zero, or they would still rule out small stocks.
        kept = np.arange(len(self.catch)) < len(self.catch) - count
        return self.masked(count, catch=np.asarray(self.catch) * kept)

    def _surplus(self, params: Params) -> Surplus:
        return Surplus(params["r"], params["K"], self.shape_of(params))

    def _process_errors(self, params: Params) -> Float[Array, " years+1"]:
        states = params["log_depletion"]
        return self._surplus(params).process_errors(self._initial(params), self.catch, states)

    def _path(self, params: Params, shocks: Array) -> Float[Array, " years+1"]:
        return self._surplus(params).log_depletion(self._initial(params), self.catch, shocks)

    def _initial(self, params: Params) -> Scalar:
        return jnp.asarray(self.initial_depletion or params["initial_depletion"])

    def _shocks(self, params: Params, noise: Array) -> Array:
        return jnp.exp(params.get("process_sd", 0.0) * noise)
