"""Statistical catch-at-age: the likelihood of all sources of data, and what it implies."""

import dataclasses
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int, PRNGKeyArray

from ecojax.core import EcojaxError, Parameter, Params, Quantity, Scalar
from ecojax.fisheries.catch_at_age.observations import Labels, scant_series
from ecojax.fisheries.catch_at_age.projection import if_found, projected, status
from ecojax.fisheries.shared.age_stock import AgeHistory, AgeModel, summary_f
from ecojax.fisheries.shared.equilibrium import msy_points
from ecojax.fisheries.shared.stock import CURRENT, REFERENCE_POINTS, SERIES, Plan
from ecojax.inference import Fit
from ecojax.likelihoods.stocks.observations import Catches, Composition, Series, Surveys
from ecojax.likelihoods.stocks.population import Errors, Population, Stock

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LATEST = ("current_B", "current_F", *CURRENT)


class Expected(NamedTuple):
    """The means of the observations."""

    log_catch: Series
    log_index: Series
    shares: tuple[Float[Array, "years bins"], ...]


class CatchAtAge(AgeModel):
    """B is spawning biomass. `info.details` holds the `Labels`."""

    population: Population
    catches: Catches
    surveys: Surveys
    compositions: tuple[Composition, ...]
    log_catch: Series
    log_index: Series
    shares: tuple[Float[Array, "years bins"], ...]
    F_ages: tuple[int, int] | None = eqx.field(static=True)

    observed: ClassVar[tuple[str, ...]] = ("log_catch", "log_index", "shares")
    captions: ClassVar[dict[str, str]] = {"B": "Spawning biomass"}

    def expected(self, params: Params, stock: Stock) -> Expected:
        available = self.surveys.available(params, stock, self.population.ages)
        return Expected(
            self.catches.log_mean(params, stock),
            self.surveys.log_mean(params, stock, available),
            tuple(sample.expected(stock, available) for sample in self.compositions),
        )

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
        return jnp.vstack(
            list(self.observed_terms(params, self.population.stock(params)).values())
        ).ravel()

    def discrepancies(self, params: Params) -> dict[str, Array]:
        terms = self.observed_terms(params, self.population.stock(params))
        return {f"deviance of {name}": -2 * part.sum() for name, part in terms.items() if part.size}

    def simulate(self, params: Params, key: PRNGKeyArray) -> Self:
        return self.simulate_joint(params, key)[0]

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
        series = status(stock.spawners, fishing, points)
        return {
            **{name: if_found(points, value) for name, value in points._asdict().items()},
            **{name: series[name.removeprefix("current_")][-1] for name in _LATEST},
            **series,
            "recruits": stock.numbers[:, 0],
            "catch": stock.catch_weight(),
        }

    def quantities(self) -> dict[str, Quantity]:
        yearly = Quantity("positive", labels=[str(year) for year in self.years], scored=False)
        scalars = dict.fromkeys((*REFERENCE_POINTS, *_LATEST), Quantity("positive"))
        return scalars | dict.fromkeys((*SERIES, "recruits", "catch"), yearly)

    def annual(self, params: Params) -> dict[str, Float[Array, " years"]]:
        return self.derived(params)

    def project(self, params: Params, plan: Plan, noise: Array) -> dict[str, Array]:
        history = self.history(params)
        state = history.state(self.population.recent_years)
        last_f = summary_f(history.fishing[-1], self.F_ages, history.first_age)
        return projected(state, last_f, params.get("survival_sd", 0.0), plan, noise)

    def noise_shape(self, years: int) -> tuple[int, ...]:
        return years + 1, len(self.population.ages)

    @property
    def labels(self) -> Labels:
        return self.info.details

    @property
    def years(self) -> Int[np.ndarray, " years"]:
        return self.labels.years

    def parameters(self) -> dict[str, Parameter]:
        from ecojax.fisheries.catch_at_age.parameters import declared

        return declared(self)

    def default_priors(self) -> dict[str, Any]:
        from ecojax.fisheries.catch_at_age.parameters import wide_priors

        return wide_priors(self)

    def peeled(self, count: int) -> tuple[Self, list[str]]:
        """Coefficients without data are fixed by `parameters`, so none needs naming."""
        kept = self.years <= self.years[-1] - count
        weights = np.asarray(self.surveys.weights) * kept
        weights[scant_series(weights, np.asarray(self.surveys.groups))] = 0
        if len(weights) and not weights.any():
            raise EcojaxError(f"Peeling {count} years leaves no index to fit. Use fewer peels.")
        notes = (*self.info.notes, f"Data after {self.years[kept][-1]} are masked.")
        change = dataclasses.replace
        return self.replace(
            catches=change(self.catches, weights=np.asarray(self.catches.weights) * kept),
            surveys=change(self.surveys, weights=weights),
            compositions=tuple(change(one, sizes=one.sizes * kept) for one in self.compositions),
            info=change(self.info, notes=notes, recipe=None),
        ), []

    def advice(self, params: dict[str, np.ndarray], flat: tuple[str, ...]) -> list[str]:
        keys = {name.partition(":")[0] for name in flat}
        remedies = {
            ("R0", "steepness"): "The data say little about the stock-recruit curve, on which "
            "MSY depends. Fix steepness or give it a prior, or use per_recruit.",
            ("survival_sd", "fishing_sd", "fishing_rho"): "These data may not need the "
            "state-space form.",
            ("age50", "width", "peak", "rise", "fall", "selectivity"): "Try a simpler "
            "selectivity, or a lower flat_from.",
        }
        return [text for names, text in remedies.items() if keys.intersection(names)]

    def residual_table(self, fit: Fit) -> pd.DataFrame:
        from ecojax.fisheries.catch_at_age.reports import one_step_residuals

        return one_step_residuals(self, fit.params)

    def data(self) -> dict[str, Any]:
        """The observations, simulated or not, as arguments of `catch_at_age`."""
        from ecojax.fisheries.catch_at_age.reports import data_tables

        return data_tables(self)

    def to_frame(self) -> pd.DataFrame:
        """The catch. `data` has the other tables too."""
        return self.data()["catch"]

    def plot(self, fit: Fit, **options: Any) -> "Figure":
        from ecojax.fisheries.catch_at_age.figures import summary_figure

        return summary_figure(fit, **options)
