"""The stochastic production model in continuous time (Pedersen and Berg 2017), on an Euler grid.

d log B = (production(B) / B - F - process_sd^2 / 2) dt + process_sd dW
d log F = fishing_sd dV
catch[year] = (the integral of F B over the year) exp(catch error)
index[year] = q B exp(observation error)
"""

from collections.abc import Mapping, Sequence
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from ecojax.core import Flaw, Parameter, Params, Quantity, Scalar
from ecojax.fisheries.production.base import SurplusModel
from ecojax.fisheries.production.starts import guess
from ecojax.fisheries.shared.stock import REFERENCE_POINTS, Control, Plan
from ecojax.likelihoods.densities import normal
from ecojax.likelihoods.stocks import curve
from ecojax.likelihoods.stocks.steps import drift, rate_for_quota
from ecojax.likelihoods.stocks.yearly import Measured

INITIAL = ("initial_depletion", "initial_F")
_NEGATIVE = (
    "The process error is so large beside r that the stochastic reference points are negative. "
    "Give r or process_sd a prior, or use reference_points='deterministic'."
)


class ContinuousProduction(SurplusModel):
    """`state` holds log(B / K) and log(F B) at each point of the grid.

    That is a shear of (log B, log F), so the Laplace approximation is the same. But a year's
    catch then joins half as many states, which makes the Hessian far cheaper.
    """

    catch_seen: Float[Array, " years"]
    steps: int = eqx.field(static=True)  # in a year
    stochastic: bool = eqx.field(static=True)  # which reference points status is measured by

    def log_density(self, params: Params) -> Scalar:
        states = _split(params["state"])
        first, later = self._process_errors(params, *states)
        initial, sds = self._process_sds(params)
        process = sum(normal(errors, sd).sum() for errors, sd in zip(later, sds, strict=True))
        observed = sum(series.log_density() for series in self._measured(params, *states))
        return normal(first, initial).sum() + process + observed

    def measured(self, params: Params) -> Measured:
        catch, index = self._measured(params, *_split(params["state"]))
        catch = catch._replace(sd=jnp.broadcast_to(catch.sd, index.sd[:1].shape))
        return Measured(*map(jnp.concatenate, zip(catch, index, strict=True)))

    @property
    def index_steps(self) -> list[int]:
        """The step of the year in which each index is taken."""
        return [min(int(when * self.steps + 1e-9), self.steps - 1) for when in self.timing]

    @property
    def highest_r(self) -> float:
        """Euler steps overshoot K if r is above `steps`. At 5, a year undoes 99% of a change."""
        return min(max(2, self.steps), 5)

    def flaws(self, params: Params, unaided: Mapping[str, Array]) -> Sequence[Flaw]:
        negative = jnp.stack(self.reference_points(params)).min() <= 0
        return [*super().flaws(params, unaided), Flaw(negative, _NEGATIVE, ("r", "process_sd"))]

    def reference_points(self, params: Params) -> curve.Points:
        points = self.deterministic_points(params)
        if not self.stochastic:
            return points
        return curve.stochastic_points(points, self.shape_of(params), params["process_sd"])

    def trajectory(self, params: Params) -> tuple[Array, Array]:
        log_depletion, log_fishing = _logs(params, *_split(params["state"][:: self.steps]))
        return params["K"] * jnp.exp(log_depletion), jnp.exp(log_fishing)

    def annual(self, params: Params) -> dict[str, Array]:
        logs = _logs(params, *_split(params["state"][:-1]))
        depletion, fishing = (jnp.exp(log).reshape(-1, self.steps).mean(1) for log in logs)
        return self.status(params, params["K"] * depletion, fishing)

    def derived(self, params: Params) -> dict[str, Array]:
        points = self.deterministic_points(params)._asdict() if self.stochastic else {}
        return super().derived(params) | {
            **{f"deterministic_{name}": value for name, value in points.items()},
            "initial_depletion": jnp.exp(params["state"][0, 0]),
            "catch": self._catch(params["state"][:, 1]),
        }

    def quantities(self) -> dict[str, Quantity]:
        shared = super().quantities()
        extra = (*(f"deterministic_{name}" for name in REFERENCE_POINTS), "initial_depletion")
        return {
            **{name: quantity for name, quantity in shared.items() if quantity.labels is None},
            **dict.fromkeys(extra, Quantity("positive", scored=False)),
            **{name: self.yearly(True) for name, quantity in shared.items() if quantity.labels},
            "catch": self.yearly(False),
        }

    def innovations(self, params: Params) -> Float[Array, "points 2"]:
        first, later = self._process_errors(params, *_split(params["state"]))
        initial, sds = self._process_sds(params)
        return jnp.vstack([first / initial, jnp.stack(later, 1) / jnp.stack(sds)])

    def unfold(self, params: Params, innovations: Float[Array, "points 2"]) -> Params:
        first = self._initial_means() + innovations[0] * self._process_sds(params)[0]
        return params | {"state": self._states(params, first, innovations[1:])}

    def simulate_joint(self, params: Params, key: PRNGKeyArray) -> tuple[Self, Params]:
        """The first states stay as they are in `params`: their vague priors describe no stock.

        If it has none, the stock starts at the median of `initial_depletion` and the first catch.
        """
        process, observation = jax.random.split(key)
        if "state" in params:
            start = _split(params["state"][0])
        else:
            start = self._initial_means()[0], jnp.log(self.catch)[jnp.argmax(self.catch_seen)]
        first = jnp.stack(_logs(params, *start))
        noise = jax.random.normal(process, self.noise_shape(len(self.catch)))
        params = params | {"state": self._states(params, first, noise)}
        truth = self.measured(params)
        logs = truth.mean + truth.sd * jax.random.normal(observation, truth.mean.shape)
        return self.replace(catch=jnp.exp(logs[0]), log_index=logs[1:]), params

    def project(self, params: Params, plan: Plan, noise: Array) -> dict[str, Array]:
        """Only a multiple of the current F goes on wandering. A stated F or catch is kept to."""
        first, log_fishing = _logs(params, *_split(params["state"][-1]))
        sds = self._process_sds(params)[1]
        walk = jnp.exp(log_fishing + jnp.append(0, jnp.cumsum(sds[1] * noise[:, 1])))
        control, levels = (jnp.append(jnp.repeat(part, self.steps), part[-1]) for part in plan)
        unit = jnp.where(control == Control.F, 1, self.reference_points(params).Fmsy)
        rates = levels * jnp.where(control == Control.TIMES_CURRENT_F, walk, unit)

        def step(now: Array, here: tuple[Array, ...]) -> tuple[Array, Array]:
            by_catch, level, rate, shock = here
            biomass = params["K"] * jnp.exp(now)
            fishing = jnp.where(by_catch, rate_for_quota(level, biomass), rate)
            return self._drifted(params, now, fishing) + shock, jnp.stack([biomass, fishing])

        shocks = jnp.append(sds[0] * noise[:, 0], 0)
        biomass, fishing = jax.lax.scan(
            step, first, (control == Control.CATCH, levels, rates, shocks)
        )[1].T
        catch = (biomass * fishing)[:-1].reshape(-1, self.steps).mean(1)
        yearly = self.status(params, biomass[:: self.steps], fishing[:: self.steps])
        return yearly | {"catch": catch}

    def noise_shape(self, years: int) -> tuple[int, ...]:
        return years * self.steps, 2

    def parameters(self) -> dict[str, Parameter]:
        years, seen = np.arange(len(self.catch) + 1), np.asarray(self.catch_seen) > 0
        middles, logs = years[:-1][seen] + 0.5, np.log(self.catch)[seen]
        start = guess(
            np.exp(np.interp(years[:-1] + 0.5, middles, logs)),
            np.asarray(self.log_index),
            np.asarray(self.index_seen),
            self.shape or self.centre("shape", 2.0),
            self.centre("initial_depletion", 0.8),
        )
        grid = np.arange(len(self.catch) * self.steps + 1) / self.steps
        states = np.c_[np.interp(grid, years, start.log_depletion), np.interp(grid, middles, logs)]
        sds = {"process_sd": 0.1, "fishing_sd": 0.2, "catch_sd": 0.1}
        return self.declared(start, **sds) | {"state": Parameter(states, random=True)}

    def sparsity(self) -> tuple[Int[np.ndarray, " pairs"], Int[np.ndarray, " pairs"]]:
        """Each step joins its two ends, and each catch joins the catch rates of its year."""
        steps = 2 * np.arange(len(self.catch) * self.steps)[:, None]
        in_step, in_year = np.triu_indices(4, 1), np.triu_indices(self.steps, 1)
        rows, columns = (
            np.append(steps + near, steps[:: self.steps] + 2 * far + 1)
            for near, far in zip(in_step, in_year, strict=True)
        )
        return rows, columns

    def measurement_times(self) -> dict[str, float]:
        columns, times = self.series.columns, [step / self.steps for step in self.index_steps]
        return {columns.catch: 1.0} | dict(zip(columns.indices, times, strict=True))

    def peeled(self, count: int) -> tuple[Self, list[str]]:
        kept = np.arange(len(self.catch)) < len(self.catch) - count
        return self.masked(count, catch_seen=np.asarray(self.catch_seen) * kept)

    def recorded_catch(self) -> Float[np.ndarray, " years"]:
        return np.where(np.asarray(self.catch_seen) > 0, self.catch, np.nan)

    def _measured(
        self, params: Params, log_depletion: Array, log_catch_rate: Array
    ) -> tuple[Measured, Measured]:
        """The catch and the indices."""
        expected = jnp.log(self._catch(log_catch_rate))[None]
        logs = jnp.log(self.catch)[None]
        catch = Measured(logs, expected, params["catch_sd"], self.catch_seen[None])
        by_year = log_depletion[:-1].reshape(-1, self.steps)
        taken = jnp.stack([by_year[:, step] for step in self.index_steps])
        return catch, self.indices(params, taken)

    def _catch(self, log_catch_rate: Float[Array, " points"]) -> Float[Array, " years"]:
        return jnp.exp(log_catch_rate[:-1]).reshape(-1, self.steps).mean(1)

    def _drifted(self, params: Params, log_depletion: Array, fishing: Array) -> Array:
        """The expected log depletion one step later."""
        constants = params["r"], self.shape_of(params), params["process_sd"]
        return log_depletion + drift(*constants, log_depletion, fishing) / self.steps

    def _process_errors(
        self, params: Params, log_depletion: Array, log_catch_rate: Array
    ) -> tuple[Array, tuple[Array, Array]]:
        """Of log depletion and log F: at the first point, and in each step."""
        log_depletion, log_fishing = _logs(params, log_depletion, log_catch_rate)
        first = jnp.stack([log_depletion[0], log_fishing[0]]) - self._initial_means()
        expected = self._drifted(params, log_depletion[:-1], jnp.exp(log_fishing[:-1]))
        return first, (log_depletion[1:] - expected, jnp.diff(log_fishing))

    def _process_sds(self, params: Params) -> tuple[Array, tuple[Array, Array]]:
        initial = jnp.stack([self.log_priors[name].sd for name in INITIAL])
        scale = self.steps**-0.5
        return initial, (params["process_sd"] * scale, params["fishing_sd"] * scale)

    def _initial_means(self) -> Float[Array, " 2"]:
        return jnp.log(jnp.stack([self.log_priors[name].median for name in INITIAL]))

    def _states(self, params: Params, first: Array, noise: Array) -> Float[Array, "points 2"]:
        """The states from log depletion and log F at the first point, and each step's noise."""

        def step(now: Array, shocks: Array) -> tuple[Array, Array]:
            after = jnp.stack([self._drifted(params, now[0], jnp.exp(now[1])), now[1]]) + shocks
            return after, after

        _, rest = jax.lax.scan(step, first, noise * jnp.stack(self._process_sds(params)[1]))
        log_depletion, log_fishing = jnp.vstack([first, rest]).T
        return jnp.stack([log_depletion, log_depletion + log_fishing + jnp.log(params["K"])], 1)


def _split(state: Float[Array, "... 2"]) -> tuple[Array, ...]:
    return jnp.unstack(state.T)


def _logs(params: Params, log_depletion: Array, log_catch_rate: Array) -> tuple[Array, Array]:
    """log(B / K) and log F."""
    return log_depletion, log_catch_rate - log_depletion - jnp.log(params["K"])
