"""The true stocks of operating models: one replicate, one year at a time."""

from abc import abstractmethod
from dataclasses import replace
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp

from ecojax.core import Scalar
from ecojax.fisheries.shared.age_stock import AgeState
from ecojax.fisheries.shared.equilibrium import msy_points, unfished_spawners
from ecojax.likelihoods.stocks import age_dynamics as dynamics
from ecojax.likelihoods.stocks import curve, steps
from ecojax.likelihoods.stocks.age_dynamics import ByAge, Recruitment

# The depletion of a stock that is gone. The yearly curve can overshoot below zero.
_GONE = 1e-12


class Points(NamedTuple):
    """Deterministic reference points. B0 is the unfished biomass."""

    B0: Scalar
    MSY: Scalar
    Bmsy: Scalar
    Fmsy: Scalar


class Population(eqx.Module):
    """A stock at the start of a year. `noise` is always one standard normal number."""

    @abstractmethod
    def points(self) -> Points: ...

    @abstractmethod
    def exploitable(self) -> Scalar:
        """The biomass that the fishery and the survey meet."""

    @abstractmethod
    def catch_at(self, F: Scalar) -> Scalar:
        """The catch that this F would take in the year."""

    @abstractmethod
    def usual_catch(self) -> Scalar:
        """What stands for last year's catch where there is no record."""

    @abstractmethod
    def fished(self, wanted: Scalar, noise: Scalar) -> tuple[Self, dict[str, Scalar]]:
        """The stock a year later, and the year's `levels` with its catch and F."""

    def levels(self) -> dict[str, Scalar]:
        """What is recorded of the stock. Its status is judged by "B"."""
        return {"B": self.exploitable()}

    def started(self, noise: Scalar) -> Self:
        """The stock as the first year finds it."""
        return self


class Surplus(Population):
    """The Pella-Tomlinson stock of `production`, with AR(1) process errors."""

    r: Scalar
    K: Scalar
    shape: Scalar
    depletion: Scalar
    process_sd: Scalar
    rho: Scalar
    deviation: Scalar

    def points(self) -> Points:
        return Points(self.K, *curve.deterministic_points(self.r, self.K, self.shape))

    def exploitable(self) -> Scalar:
        return self.K * self.depletion

    def catch_at(self, F: Scalar) -> Scalar:
        return F * self.exploitable()

    def usual_catch(self) -> Scalar:
        rate = curve.growth(self.r, self.shape, self.depletion, jnp.log(self.depletion))
        return jnp.maximum(rate, 0) * self.exploitable()

    def fished(self, wanted: Scalar, noise: Scalar) -> tuple[Self, dict[str, Scalar]]:
        deviation = self.rho * self.deviation + self.process_sd * noise
        depletion, catch, F = self._year(wanted, deviation)
        after = replace(self, depletion=jnp.maximum(depletion, _GONE), deviation=deviation)
        return after, self.levels() | {"catch": catch, "F": F}

    def _year(self, wanted: Scalar, deviation: Scalar) -> tuple[Scalar, Scalar, Scalar]:
        whole = steps.grown(self.r, self.shape, self.depletion, jnp.log(self.depletion))
        catch = jnp.minimum(wanted, steps.MOST_TAKEN * self.K * jnp.maximum(whole, 0))
        return (whole - catch / self.K) * jnp.exp(deviation), catch, catch / self.exploitable()


class ContinuousSurplus(Surplus):
    """That of `continuous_production`. A year's catch and process error are spread evenly."""

    steps_per_year: int = eqx.field(static=True)

    def catch_at(self, F: Scalar) -> Scalar:
        return self._integrated(F, 0.0, 0.0)[1]

    def _year(self, wanted: Scalar, deviation: Scalar) -> tuple[Scalar, Scalar, Scalar]:
        return self._integrated(0.0, wanted, deviation)

    def _integrated(
        self, F: Scalar | float, quota: Scalar | float, deviation: Scalar | float
    ) -> tuple[Scalar, Scalar, Scalar]:
        def step(_: int, now: tuple[Scalar, Scalar, Scalar]) -> tuple[Scalar, Scalar, Scalar]:
            log_depletion, catch, mean_F = now
            biomass, width = self.K * jnp.exp(log_depletion), 1 / self.steps_per_year
            rate = F + steps.rate_for_quota(jnp.asarray(quota), biomass)
            change = steps.drift(self.r, self.shape, self.process_sd, log_depletion, rate)
            log_depletion += width * (change + deviation)
            return log_depletion, catch + width * rate * biomass, mean_F + width * rate

        first = jnp.log(self.depletion), jnp.zeros(()), jnp.zeros(())
        log_depletion, catch, mean_F = jax.lax.fori_loop(0, self.steps_per_year, step, first)
        return jnp.exp(log_depletion), catch, mean_F


class Cohorts(Population):
    """An age-structured stock. "B" is spawning biomass, and `state.current_f` the latest F."""

    state: AgeState

    def points(self) -> Points:
        best = msy_points(self.state)
        return Points(unfished_spawners(self.state), best.MSY, best.Bmsy, best.Fmsy)

    def exploitable(self) -> Scalar:
        state = self.state
        return (state.numbers * state.selectivity * state.biology.catch_weight).sum(-1)

    def catch_at(self, F: Scalar) -> Scalar:
        state, biology = self.state, self.state.biology
        fishing = F * state.selectivity
        caught = dynamics.catch_numbers(
            state.numbers, fishing, biology.natural_mortality, state.equation
        )
        return (caught * biology.catch_weight).sum(-1)

    def usual_catch(self) -> Scalar:
        return self.catch_at(self.state.current_f)

    def levels(self) -> dict[str, Scalar]:
        state = self.state
        return {
            "B": dynamics.spawning_biomass(state.numbers, self._fishing(), state.biology),
            "total_biomass": (state.numbers * state.biology.weight).sum(-1),
            "recruits": state.numbers[0],
        }

    def started(self, noise: Scalar) -> Self:
        """Adds the recruits. Those of age 0 come before the year's F is known, so see the last."""
        state, recruitment = self.state, self.recruitment
        parents = state.spawners[0] if state.first_age else self.levels()["B"]
        deviation = recruitment.next_deviation(recruitment.deviation, noise)
        recruits = recruitment.median(parents) * jnp.exp(deviation)
        return self.changed(
            numbers=dynamics.with_recruits(state.numbers, recruits),
            recruitment=replace(recruitment, deviation=deviation),
        )

    def fished(self, wanted: Scalar, noise: Scalar) -> tuple[Self, dict[str, Scalar]]:
        state = self.state
        F = dynamics.fishing_for_catch(
            wanted, state.numbers, state.selectivity, state.biology, state.equation
        )
        now = self.changed(current_f=F)
        year, mortality = now.levels(), now._fishing() + state.biology.natural_mortality
        after = now.changed(
            numbers=dynamics.survivors(state.numbers, mortality, state.plus_group),
            spawners=jnp.append(state.spawners[1:], year["B"]),
        )
        return after.started(noise), year | {"catch": self.catch_at(F), "F": F}

    @property
    def recruitment(self) -> Recruitment:
        assert self.state.recruitment is not None
        return self.state.recruitment

    def changed(self, **fields: object) -> Self:
        return replace(self, state=replace(self.state, **fields))  # type: ignore[arg-type]

    def _fishing(self) -> ByAge:
        return self.state.current_f * self.state.selectivity
