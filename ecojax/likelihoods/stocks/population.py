"""The unseen stock: its numbers and F at age, and the density of the noise that drives them."""

from abc import abstractmethod
from typing import NamedTuple, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ecojax.core import Params, Scalar
from ecojax.likelihoods.densities import normal
from ecojax.likelihoods.stocks import age_dynamics as dynamics
from ecojax.likelihoods.stocks.age_dynamics import Biology, ByAge, Curve, Recruitment

Grid: TypeAlias = Float[Array, "years ages"]


class Stock(NamedTuple):
    """`biology` has any estimated scaling of natural mortality."""

    log_numbers: Grid
    numbers: Grid
    fishing: Grid
    mortality: Grid
    spawners: Float[Array, " years"]
    biology: Biology

    @staticmethod
    def of(log_numbers: Grid, fishing: Grid, biology: Biology) -> "Stock":
        numbers, mortality = jnp.exp(log_numbers), fishing + biology.natural_mortality
        spawners = dynamics.spawning_biomass(numbers, fishing, biology)
        return Stock(log_numbers, numbers, fishing, mortality, spawners, biology)

    def share_caught(self) -> Grid:
        return dynamics.catch_numbers(np.ones(()), self.fishing, self.biology.natural_mortality)  # type: ignore[arg-type]

    def catch_weight(self) -> Float[Array, " years"]:
        return (self.numbers * (self.share_caught() * self.biology.catch_weight)).sum(1)


class Errors(NamedTuple):
    """Independent normal errors with means of zero."""

    value: Array
    sd: Array

    def log_densities(self) -> Array:
        return normal(self.value, self.sd)


class Population(eqx.Module):
    """A stock under the F that a subclass gives.

    The random effects are the logs of the states themselves, so each meets only its neighbours
    in the state-space form. All ages after the first `free_ages` share a walk of F, and a free
    selectivity. The walks and their coefficients may have a first axis of fleets.
    """

    biology: Biology
    first_age: int = eqx.field(static=True)
    plus_group: bool = eqx.field(static=True)
    curve: Curve = eqx.field(static=True)
    free_ages: int = eqx.field(static=True)
    state_space: bool = eqx.field(static=True)
    unfished_start: bool = eqx.field(static=True)
    recent_years: int = eqx.field(static=True)

    @property
    def ages(self) -> np.ndarray:
        return self.first_age + np.arange(self.biology.weight.shape[1])

    @property
    def wandering(self) -> bool:
        """Whether F is among the states."""
        return self.state_space

    @abstractmethod
    def fishing(self, params: Params) -> Grid: ...

    def scaled_biology(self, params: Params) -> Biology:
        mortality = self.biology.natural_mortality * params["M_scale"]
        return self.biology._replace(natural_mortality=mortality)

    def stock(self, params: Params) -> Stock:
        fishing, biology = self.fishing(params), self.scaled_biology(params)
        recruits, first = params["log_recruits"], params["log_initial"]
        if self.state_space:
            logs = jnp.column_stack([recruits, jnp.vstack([first, params["log_survivors"]])])
        else:
            logs = _cohorts(recruits, first, fishing + biology.natural_mortality, self.plus_group)
        return Stock.of(logs, fishing, biology)

    def recruitment(self, params: Params) -> Recruitment:
        """R0 and steepness refer to the biology of the recent years."""
        recent = jax.tree.map(
            lambda x: x[-self.recent_years :].mean(0), self.scaled_biology(params)
        )
        alive = dynamics.survivorship(recent.natural_mortality, self.plus_group)
        per_recruit = dynamics.spawning_biomass(alive, 0 * alive, recent)
        steepness = params.get("steepness", 1.0)
        a, b = dynamics.from_steepness(self.curve, params["R0"], steepness, per_recruit)
        rho = params.get("recruitment_rho", jnp.zeros(()))
        return Recruitment(a, b, params["recruitment_sd"], rho, jnp.zeros(()), self.curve)

    def deviations(self, params: Params, stock: Stock) -> Float[Array, " years"]:
        """Of log recruits from the curve, or from the initial level before it has spawners."""
        spawners = stock.spawners[: len(stock.spawners) - self.first_age]
        early = jnp.full(self.first_age, self._initial_recruits(params))
        expected = jnp.concatenate([early, self.recruitment(params).median(spawners)])
        return params["log_recruits"] - jnp.log(expected)

    def errors(self, params: Params, stock: Stock) -> dict[str, Errors]:
        """The process errors. Those of each name have the shape of that random effect."""
        innovations = self.deviations(params, stock)
        if "recruitment_rho" in params:
            innovations -= params["recruitment_rho"] * jnp.pad(innovations[:-1], (1, 0))
        initial = params["log_initial"] - self._log_initial(params, stock.fishing, stock.biology)
        values = {"log_recruits": innovations, "log_initial": initial}
        if self.state_space:
            alive = dynamics.survivors(stock.numbers, stock.mortality, self.plus_group)
            values["log_survivors"] = params["log_survivors"] - jnp.log(alive[:-1, 1:])
        if self.wandering:
            walks, origin = params["log_fishing"], jnp.log(_by_walk(params["initial_fishing"]))
            steps = jnp.diff(walks, axis=-2, prepend=jnp.repeat(origin, walks.shape[-1], -1))
            younger = jnp.pad(steps[..., :-1], [(0, 0)] * (steps.ndim - 1) + [(1, 0)])
            values["log_fishing"] = steps - _by_walk(params["fishing_rho"]) * younger
        return {name: Errors(values[name], sd) for name, sd in self._sds(params).items()}

    def unfold(self, params: Params, noise: Params) -> Params:
        """`params` with the states that this standard normal noise gives: `errors` inverted."""
        errors = {name: sd * noise[name] for name, sd in self._sds(params).items()}
        biology, curve = self.scaled_biology(params), self.recruitment(params)
        survival = jnp.zeros_like(biology.weight)
        if self.wandering:
            steps = _autoregression(params["fishing_rho"], errors["log_fishing"].T).T
            origin = jnp.log(_by_walk(params["initial_fishing"]))
            params = params | {"log_fishing": origin + steps.cumsum(-2)}
        if self.state_space:
            survival = jnp.pad(errors["log_survivors"], ((0, 1), (1, 0)))
        fishing, level = self.fishing(params), self._initial_recruits(params)

        def advance(carry: tuple[ByAge, Array], year: tuple) -> tuple[tuple[ByAge, Array], ByAge]:
            (older, due), (fishing, biology, deviation, survival) = carry, year
            if not self.first_age:
                due = curve.median(dynamics.spawning_biomass(older, fishing, biology))[None]
            numbers = dynamics.with_recruits(older, due[0] * jnp.exp(deviation))
            older = dynamics.survivors(
                numbers, fishing + biology.natural_mortality, self.plus_group
            )
            spawned = curve.median(dynamics.spawning_biomass(numbers, fishing, biology))
            return (older * jnp.exp(survival), jnp.append(due[1:], spawned)), numbers

        first = jnp.exp(self._log_initial(params, fishing, biology) + errors["log_initial"])
        start = jnp.pad(first, (1, 0)), jnp.full(max(self.first_age, 1), level)
        deviations = _autoregression(curve.rho, errors["log_recruits"])
        years = fishing, biology, deviations, survival
        logs = jnp.log(jax.lax.scan(advance, start, years)[1])
        states = {"log_recruits": logs[:, 0], "log_initial": logs[0, 1:]}
        return params | states | ({"log_survivors": logs[1:, 1:]} if self.state_space else {})

    def _sds(self, params: Params) -> dict[str, Array]:
        first = np.arange(len(self.biology.weight)) == 0
        sd = params["recruitment_sd"]
        stationary = sd / jnp.sqrt(1 - params.get("recruitment_rho", 0.0) ** 2)
        sds = {"log_recruits": jnp.where(first, stationary, sd), "log_initial": stationary}
        if self.state_space:
            sds["log_survivors"] = params["survival_sd"]
        if self.wandering:
            youngest = np.arange(self.free_ages + 1) == 0
            given_younger = jnp.sqrt(1 - _by_walk(params["fishing_rho"]) ** 2)
            sd = _by_walk(params["fishing_sd"])
            sds["log_fishing"] = sd * jnp.where(youngest, 1, given_younger)
        return sds

    def _initial_recruits(self, params: Params) -> Scalar:
        return params["R0" if self.unfished_start else "initial_recruits"]

    def _log_initial(self, params: Params, fishing: Grid, biology: Biology) -> Array:
        """The older ages in equilibrium with the first year's mortality."""
        mortality = biology.natural_mortality[0] + (0 if self.unfished_start else fishing[0])
        alive = dynamics.survivorship(mortality, self.plus_group)
        return jnp.log(self._initial_recruits(params) * alive[1:])


def _by_walk(value: Array) -> Array:
    """A fleet's coefficient, against years and ages."""
    return jnp.asarray(value)[..., None, None]


def _cohorts(log_recruits: Array, log_initial: Array, mortality: Grid, plus_group: bool) -> Grid:
    """Log numbers without survival error: each cohort's first size less its mortality so far.

    Stepping through the years would put a loop inside every derivative in the random effects.
    """
    years, ages = mortality.shape
    # Rewrapping the rows to one less than their length shears each cohort into a column.
    cohorts = years + ages - 1
    skewed = jnp.pad(mortality.T[::-1], ((0, 0), (0, ages))).ravel()[: ages * cohorts]
    by_cohort = skewed.reshape(ages, cohorts)[::-1]
    lost = np.tri(ages, k=-1) @ by_cohort
    logs = jnp.concatenate([log_initial[::-1], log_recruits]) - lost
    logs = jnp.pad(logs[::-1].ravel(), (0, ages)).reshape(ages, -1)[::-1, :years]
    if not plus_group:
        return logs.T
    before = np.tri(years, k=-1) @ mortality[:, -1]
    left = jnp.exp(jnp.where(np.tri(years, dtype=bool), before - before[:, None], -jnp.inf))
    return jnp.vstack([logs[:-1], jnp.log(left @ jnp.exp(logs[-1]))]).T


def _autoregression(rho: Scalar, innovations: Array) -> Array:
    def advance(last: Array, innovation: Array) -> tuple[Array, Array]:
        return (rho * last + innovation,) * 2

    return jax.lax.scan(advance, jnp.zeros_like(innovations[0]), innovations)[1]
