"""Statistical catch-at-age: the likelihood of all sources of data, and what it implies."""

import dataclasses
from collections.abc import Mapping
from typing import ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from ecojax.core import EcojaxError, Parameter, Params, Quantity, Scalar, listing
from ecojax.core.changes import CHANGES, changes
from ecojax.core.tiers import tiered
from ecojax.fisheries.catch_at_age.observations import ObservedStock, scant_series
from ecojax.fisheries.catch_at_age.parameters import declared, wide_priors
from ecojax.fisheries.shared.age_stock import AgeHistory, AgeState, summary_f
from ecojax.fisheries.shared.equilibrium import MsyPoints, msy_points
from ecojax.fisheries.shared.stock import (
    CURRENT,
    REFERENCE_POINTS,
    SERIES,
    Control,
    Plan,
    index_frame,
)
from ecojax.likelihoods.stocks import age_dynamics as dynamics
from ecojax.likelihoods.stocks.observations import Composition, Series
from ecojax.likelihoods.stocks.population import Errors, Stock
from ecojax.likelihoods.stocks.selectivity import COEFFICIENTS

_LATEST = ("current_B", "current_F", *CURRENT)


class CatchAtAge(ObservedStock):
    """B is spawning biomass."""

    F_ages: tuple[int, int] | None = eqx.field(static=True)

    captions: ClassVar[dict[str, str]] = {"B": "Spawning biomass"}

    def observed_terms(self, params: Params, stock: Stock) -> dict[str, Series]:
        """The weighted log density of each observation, and zero where it is masked."""
        expected = self.expected(params, stock)
        catch = Errors(self.log_catch - expected.log_catch, self.catches.sd(params))
        index = Errors(self.log_index - expected.log_index, self.surveys.sd(params))
        samples = map(Composition.log_densities, self.compositions, self.shares, expected.shares)
        return {
            "catch": self.catches.weights * catch.log_densities(),
            "indices": self.surveys.weights * index.log_densities(),
            "compositions": jnp.array(list(samples)).reshape(-1, len(stock.numbers)),
        }

    def components(self, params: Params) -> dict[str, Array]:
        """The terms of the log density: those observed, and those of each random effect."""
        stock = self.population.stock(params)
        errors = self.population.errors(params, stock)
        process = {name: error.log_densities() for name, error in errors.items()}
        return self.observed_terms(params, stock) | process

    def log_density(self, params: Params) -> Scalar:
        return sum((part.sum() for part in self.components(params).values()), jnp.zeros(()))

    def held_out(self, params: Params) -> Float[Array, " units"]:
        terms = self.observed_terms(params, self.population.stock(params))
        return jnp.vstack(list(terms.values())).ravel()

    def discrepancies(self, params: Params) -> dict[str, Array]:
        terms = self.observed_terms(params, self.population.stock(params))
        return {f"deviance of {name}": -2 * part.sum() for name, part in terms.items() if part.size}

    def simulate_joint(self, params: Params, key: PRNGKeyArray) -> tuple[Self, Params]:
        keys = iter(jax.random.split(key, 6 + len(self.compositions)))

        def normal(like: Array) -> Array:
            return jax.random.normal(next(keys), like.shape)

        noise = {name: normal(params[name]) for name in params if name.startswith("log_")}
        params = self.population.unfold(params, noise)
        expected = self.expected(params, self.population.stock(params))
        samples = zip(self.compositions, expected.shares, strict=True)
        shares = [sample.draw(next(keys), chances) for sample, chances in samples]
        return self.replace(
            log_catch=expected.log_catch + self.catches.sd(params) * normal(self.log_catch),
            log_index=expected.log_index + self.surveys.sd(params) * normal(self.log_index),
            shares=tuple(shares),
        ), params

    def history(self, params: Params) -> AgeHistory:
        population = self.population
        stock = population.stock(params)
        last = population.deviations(params, stock)[-1]
        return AgeHistory(
            stock.numbers,
            stock.fishing,
            stock.biology,
            first_age=population.first_age,
            first_year=0,  # compiled code does not know the calendar
            plus_group=population.plus_group,
            equation="baranov",
            recruitment=dataclasses.replace(population.recruitment(params), deviation=last),
            F_ages=self.F_ages,
        )

    def derived(self, params: Params) -> dict[str, Array]:
        history, stock = self.history(params), self.population.stock(params)
        points = msy_points(history.state(self.population.recent_years))
        fishing = summary_f(stock.fishing, self.F_ages, history.first_age)
        series = _status(stock.spawners, fishing, points)
        return {
            **{name: _if_found(points, value) for name, value in points._asdict().items()},
            **{name: series[name.removeprefix("current_")][-1] for name in _LATEST},
            **changes(stock.spawners),
            **series,
            "recruits": stock.numbers[:, 0],
            "catch": stock.catch_weight(),
            **(self._by_fleet(params, stock) if self.population.several else {}),
        }

    def _by_fleet(self, params: Params, stock: Stock) -> dict[str, Array]:
        fleets = self.population.by_fleet(params, stock)
        fishing = jnp.stack([fleet.fishing for fleet in fleets])
        # A fleet that has stopped keeps the pattern of its last F, which is next to zero.
        return {
            "fleet_F": summary_f(fishing, self.F_ages, self.population.first_age),
            "fleet_catch": jnp.stack([fleet.catch_weight() for fleet in fleets]),
            "fleet_selectivity": fishing[:, -1] / fishing[:, -1].max(1, keepdims=True),
        }

    def quantities(self) -> dict[str, Quantity]:
        yearly = Quantity("positive", labels=[str(year) for year in self.years], scored=False)
        scalars = dict.fromkeys((*REFERENCE_POINTS, *_LATEST), Quantity("positive"))
        found = scalars | CHANGES | dict.fromkeys((*SERIES, "recruits", "catch"), yearly)
        ages = [f"age {age}" for age in self.population.ages]
        years = [str(year) for year in self.years]
        axes = {"fleet_F": years, "fleet_catch": years, "fleet_selectivity": ages}
        for name, axis in axes.items() if self.population.several else ():
            labels = [f"{fleet} {label}" for fleet in self.info.details.fleets for label in axis]
            found[name] = Quantity("positive", labels=labels, scored=False)
        return found

    def stock_notes(self) -> list[str]:
        fleets = self.info.details.fleets
        note = f"The fleets ({listing(fleets)}) act as one, each with its recent share of F."
        return [note] * self.population.several

    def annual(self, params: Params) -> dict[str, Float[Array, " years"]]:
        return self.derived(params)

    def project(self, params: Params, plan: Plan, noise: Array) -> dict[str, Array]:
        history = self.history(params)
        state = history.state(self.population.recent_years)
        last_f = summary_f(history.fishing[-1], self.F_ages, history.first_age)
        return _projected(state, last_f, params.get("survival_sd", 0.0), plan, noise)

    def noise_shape(self, years: int) -> tuple[int, ...]:
        return years + 1, len(self.population.ages)

    def parameters(self) -> dict[str, Parameter]:
        return declared(self)

    def default_priors(self) -> dict[str, object]:
        return wide_priors(self)

    def peeled(self, count: int) -> tuple[Self, list[str]]:
        """Coefficients without data are fixed by `parameters`, so none needs naming."""
        kept = self.years <= self.years[-1] - count
        model, change = self._surveyed_in(kept), dataclasses.replace
        return model.replace(
            catches=change(self.catches, weights=np.asarray(self.catches.weights) * kept),
            compositions=tuple(change(one, sizes=one.sizes * kept) for one in self.compositions),
            info=self.peeled_info(count),
        ), []

    def without_indices(self, first: int) -> tuple[Self, list[str]]:
        kept = self.years < first
        samples = tuple(
            one if one.series is None else dataclasses.replace(one, sizes=one.sizes * kept)
            for one in self.compositions
        )
        info = self.peeled_info(int((~kept).sum()))
        return self._surveyed_in(kept).replace(compositions=samples, info=info), []

    def index_table(self, params: Mapping[str, np.ndarray]) -> pd.DataFrame:
        logs = self.log_index, _index_means(self.bare(), params)
        seen = np.asarray(self.surveys.weights) > 0
        return index_frame(self.info.details.indices.names, self.years, *logs, seen)

    def _surveyed_in(self, kept: Bool[np.ndarray, " years"]) -> Self:
        weights = np.asarray(self.surveys.weights) * kept
        weights[scant_series(weights, np.asarray(self.surveys.groups))] = 0
        if len(weights) and not weights.any():
            count = (~kept).sum()
            raise EcojaxError(f"Peeling {count} years leaves no index to fit. Use fewer peels.")
        return self.replace(surveys=dataclasses.replace(self.surveys, weights=weights))

    def check_fittable(self) -> None:
        self.check_observed(self.info.details.planned, "data set")

    def advice(self, params: dict[str, np.ndarray], flat: tuple[str, ...]) -> list[str]:
        keys = {name.partition(":")[0] for name in flat}
        remedies = {
            ("R0", "steepness"): "The data say little about the stock-recruit curve, on which "
            "MSY depends. Fix steepness or give it a prior, or use per_recruit.",
            ("survival_sd", "fishing_sd", "fishing_rho"): "These data may not need the "
            "state-space form.",
            ("age50", "width", "peak", "rise", "fall", "selectivity"): "Try a simpler "
            "selectivity, or a lower flat_from.",
            COEFFICIENTS["length_logistic"] + COEFFICIENTS["length_dome"]: "Selectivity by length "
            "needs samples on both sides of each slope. Give lengths, or fix what they lack.",
        }
        return [text for names, text in remedies.items() if keys.intersection(names)]


@tiered
def _index_means(model: CatchAtAge, params: Params) -> Float[Array, "series years"]:
    return model.expected(params, model.population.stock(params)).log_index


def _if_found(points: MsyPoints, value: Array) -> Array:
    """NaN where the yield has no peak, or the stock no equilibrium."""
    return jnp.where((points.Fmsy < dynamics.HIGHEST_F) & (points.Bmsy > 0), value, jnp.nan)


def _status(spawners: Array, fishing: Array, points: MsyPoints) -> dict[str, Array]:
    ratios = {"B/Bmsy": spawners / points.Bmsy, "F/Fmsy": fishing / points.Fmsy}
    return {"B": spawners, "F": fishing} | jax.tree.map(lambda x: _if_found(points, x), ratios)


def _projected(
    state: AgeState,
    last_f: Scalar,
    survival_sd: Scalar | float,
    plan: Plan,
    noise: Float[Array, "years ages"],
) -> dict[str, Array]:
    """Spawners go on one year past the plan, with its last level for any F before spawning.

    The noise of the first age is that of recruitment, and the rest is that of survival.
    """
    curve, biology, points = state.recruitment, state.biology, msy_points(state)
    assert curve is not None
    units = jnp.array([1.0, 1.0, last_f, _if_found(points, points.Fmsy)])

    def advance(carry: tuple, year: tuple[Array, ...]) -> tuple[tuple, tuple]:
        (older, parents, deviation), (control, level, noise) = carry, year
        older *= jnp.exp(survival_sd * noise)
        deviation = curve.next_deviation(deviation, noise[0])

        def fished(spawners: Scalar) -> tuple[Array, Scalar, Scalar]:
            numbers = dynamics.with_recruits(older, curve.median(spawners) * jnp.exp(deviation))
            needed = dynamics.fishing_for_catch(
                level, numbers, state.selectivity, biology, steps=20
            )
            f = jnp.where(control == Control.CATCH, needed, level * units[control])
            return numbers, f, dynamics.spawning_biomass(numbers, f * state.selectivity, biology)

        numbers, f, spawners = fished(parents[0])
        if not state.first_age:
            # This year's recruits come from its own spawners, whose F may depend on them.
            numbers, f, spawners = jax.lax.fori_loop(
                0, 3, lambda _, last: fished(last[2]), (numbers, f, spawners)
            )
        fishing = f * state.selectivity
        caught = dynamics.catch_numbers(numbers, fishing, biology.natural_mortality)
        older = dynamics.survivors(numbers, fishing + biology.natural_mortality, state.plus_group)
        carry = older, jnp.append(parents[1:], spawners), deviation
        return carry, (spawners, f, caught @ biology.catch_weight)

    start = state.numbers, state.spawners, curve.deviation
    years = (*(jnp.append(part, part[-1]) for part in plan), noise)
    spawners, f, catch = jax.lax.scan(advance, start, years)[1]
    return _status(spawners, f[:-1], points) | {"catch": catch[:-1]}
