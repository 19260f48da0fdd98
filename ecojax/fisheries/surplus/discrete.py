"""The production model in yearly steps, with known catches.

B[t+1] = (B[t] + production(B[t]) - catch[t]) exp(process error)
index[t] = q B[t] exp(observation error)
"""

from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from ecojax.core import Parameter, Params, Scalar
from ecojax.fisheries.stock import Plan
from ecojax.fisheries.surplus.base import Measured, SurplusModel
from ecojax.fisheries.surplus.priors import normal
from ecojax.fisheries.surplus.starts import guess
from ecojax.fisheries.surplus.steps import MOST_TAKEN, grown


class Production(SurplusModel):
    """The states run from the start of the first year to the end of the last."""

    state_space: bool = eqx.field(static=True)
    initial_depletion: float | None = eqx.field(static=True)  # None if it is estimated

    def log_density(self, params: Params) -> Scalar:
        density = self.measured(params).log_density()
        if self.state_space:
            return density + normal(self._process_errors(params), params["process_sd"]).sum()
        # A stock that cannot supply the last catch is impossible, though no index shows it.
        return jnp.where(jnp.isfinite(self.log_depletion(params)[-1]), density, -jnp.inf)

    def log_depletion(self, params: Params) -> Float[Array, " years+1"]:
        if self.state_space:
            return params["log_depletion"]
        return self._path(params, jnp.ones(len(self.catch) + 1))

    def measured(self, params: Params) -> Measured:
        states, times = self.log_depletion(params), self.log_index.shape[1]
        when = states[None, :times]
        if any(self.timing):
            change = jnp.diff(states, append=states[-1:])[:times]
            when += np.array(self.timing)[:, None] * change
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
        path, catch = self._fish(params, first, self.catch, jnp.zeros(years), shocks[1:])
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
        path, catch = self._fish(params, biomass[-1] / params["K"], quotas, rates, shocks)
        biomass = params["K"] * path
        return self.status(params, biomass, catch / biomass[:-1]) | {"catch": catch}

    def noise_shape(self, years: int) -> tuple[int, ...]:
        return (years,)

    def parameters(self) -> dict[str, Parameter]:
        initial = self.initial_depletion or self.centre("initial_depletion", 0.9)
        data = (np.asarray(array) for array in (self.catch, self.log_index, self.index_seen))
        start = guess(*data, self.shape or self.centre("shape", 2.0), initial)  # type: ignore[call-arg,arg-type]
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

    def _grown(self, params: Params, depletion: Array, log_depletion: Array) -> Array:
        return grown(params["r"], self.shape_of(params), depletion, log_depletion)

    def _process_errors(self, params: Params) -> Float[Array, " years+1"]:
        states = params["log_depletion"]
        left = self._grown(params, jnp.exp(states[:-1]), states[:-1]) - self.catch / params["K"]
        return states - jnp.log(jnp.concatenate([self._initial(params)[None], left]))

    def _path(self, params: Params, shocks: Array) -> Float[Array, " years+1"]:
        """Log depletion under the recorded catches. It is NaN once they exhaust the stock."""

        def step(now: Array, year: tuple[Array, Array]) -> tuple[Array, Array]:
            after = (self._grown(params, now, jnp.log(now)) - year[0]) * year[1]
            return after, after

        first = self._initial(params) * shocks[0]
        _, rest = jax.lax.scan(step, first, (self.catch / params["K"], shocks[1:]))
        return jnp.log(jnp.append(first, rest))

    def _fish(
        self, params: Params, first: Scalar, quotas: Array, rates: Array, shocks: Array
    ) -> tuple[Array, Array]:
        """Depletion and catches, when a quota and a share of the stock are sought each year."""

        def step(now: Array, year: tuple[Array, Array, Array]) -> tuple[Array, Array]:
            quota, rate, shock = year
            whole = self._grown(params, now, jnp.log(now))
            catch = jnp.minimum(quota + rate * now * params["K"], MOST_TAKEN * whole * params["K"])
            after = (whole - catch / params["K"]) * shock
            return after, jnp.stack([after, catch])

        rest, catch = jax.lax.scan(step, first, (quotas, rates, shocks))[1].T
        return jnp.append(first, rest), catch

    def _initial(self, params: Params) -> Scalar:
        return jnp.asarray(self.initial_depletion or params["initial_depletion"])

    def _shocks(self, params: Params, noise: Array) -> Array:
        return jnp.exp(params.get("process_sd", 0.0) * noise)
