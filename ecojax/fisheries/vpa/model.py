"""A VPA tuned to indices, as the engine sees it."""

from dataclasses import replace
from typing import Literal, NamedTuple, Self, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from ecojax.core import Model, Parameter, Params, Quantity, Scalar
from ecojax.core.changes import CHANGES, changes
from ecojax.core.tiers import tiered
from ecojax.fisheries.vpa.equations import SERIES, Cohorts, Population, Row, updated_selectivity

Terminal: TypeAlias = Literal["all_ages", "fixed_selectivity", "updated_selectivity"]
Method: TypeAlias = Literal["ml", "ls"]
BySeries: TypeAlias = Float[Array, "series years"]

_CHANGING = {"ssb": "", "biomass": "biomass_"}  # the prefix of each series' change and trend
_START_F = 0.5
_LEAST_START_SIGMA = 0.05
_LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2


class Labels(NamedTuple):
    ages: np.ndarray
    years: np.ndarray
    series: tuple[str, ...]


class TunedCohorts(Model[Labels]):
    """log index = log q + b log(what it measures) + normal error. Make one with `vpa`.

    Attributes:
        log_index: NaN where missing.
        exposure: What one fish adds to each index: 1, its weight, its mature weight, or 0.
        timing: The part of the year gone by at each index. None if all are at its start.
        pattern: The fixed selectivity, or with "all_ages" the F to hold, NaN where it is free.
        penalty: Lambda / (1 - lambda) of the ridge. None spares least squares a second pass.
        by_residuals: Whether `simulate` draws from the residuals, in place of normal errors.
    """

    cohorts: Cohorts
    log_index: BySeries
    exposure: Float[Array, "series ages years"]
    timing: Float[Array, " series"] | None
    weights: Float[Array, " series"]
    pattern: Row
    penalty: Scalar | None
    terminal: Terminal = eqx.field(static=True)
    method: Method = eqx.field(static=True)
    power: bool = eqx.field(static=True)
    by_residuals: bool = eqx.field(static=True, default=False, kw_only=True)

    observed = ("log_index",)

    def terminal_F(self, params: Params) -> Row:
        level = params["terminal_F"]
        if self.terminal == "all_ages":
            return self.cohorts.with_oldest(level)
        if self.terminal == "fixed_selectivity":
            return level * self.pattern
        return updated_selectivity(self.cohorts, level)

    def population(self, params: Params) -> Population:
        return self.cohorts.population(self.terminal_F(params))

    def log_abundance(self, population: Population) -> BySeries:
        """The log of what each index measures; zero in years that it lacks."""
        fish = self.exposure * population.numbers.T
        if self.timing is not None:
            mortality = population.fishing + self.cohorts.biology.natural_mortality
            fish = fish * jnp.exp(-self.timing[:, None, None] * mortality.T)
        return jnp.log(jnp.where(self.seen, sum(jnp.unstack(fish, axis=1)), 1))

    def log_expected(self, params: Params, population: Population | None = None) -> BySeries:
        logs = self.log_abundance(self.population(params) if population is None else population)
        return jnp.log(params["q"])[:, None] + (params["b"][:, None] * logs if self.power else logs)

    def residuals(self, params: Params) -> BySeries:
        """Zero where missing."""
        return jnp.where(self.seen, self.log_index - self.log_expected(params), 0)

    @property
    def seen(self) -> Bool[Array, "series years"]:
        return self.log_index == self.log_index

    def sigma(self, params: Params) -> Float[Array, " series"]:
        """In least squares the weights are relative precisions."""
        return params["sigma"] / (jnp.sqrt(self.weights) if self.method == "ls" else 1)

    def log_density(self, params: Params) -> Scalar:
        sigma, squares = self.sigma(params), (self.residuals(params) ** 2).sum(1)
        each = -self.seen.sum(1) * (jnp.log(sigma) + _LOG_ROOT_TWO_PI) - squares / (2 * sigma**2)
        return each.sum() if self.method == "ls" else self.weights @ each

    def log_prior(self, params: Params) -> Scalar:
        if self.penalty is None:
            return jnp.zeros(())
        penalty = self.penalty * (params["terminal_F"] ** 2).sum()
        if self.method == "ml":
            return -penalty
        # At the best sigma the likelihood is -n/2 log(squares). This makes it -n/2 log(squares +
        # penalty), whose optimum is that of ridge least squares, and leaves sigma unpenalised.
        squares = self.weights @ (self.residuals(params) ** 2).sum(1)
        return -self.seen.sum() / 2 * jnp.log1p(penalty / squares)

    def first_guess(self) -> tuple[Params, Params]:
        """Starts, with the best q and sigma for a middling F, and which of them are held."""
        if self.terminal == "all_ages":
            assumed = ~jnp.isnan(self.pattern[:-1])
            level = jnp.where(assumed, self.pattern[:-1], _START_F)
        else:
            highest = self.pattern.max() if self.terminal == "fixed_selectivity" else jnp.ones(())
            level, assumed = _START_F / highest, jnp.array(False)
        gaps = self.log_index - self.log_abundance(self.population({"terminal_F": level}))
        counts = self.seen.sum(1)
        log_q = jnp.nansum(gaps, axis=1) / jnp.maximum(counts, 1)
        squares = jnp.nansum((gaps - log_q[:, None]) ** 2, axis=1)
        if self.method == "ls":
            variance = self.weights @ squares / counts.sum()
        else:
            variance = squares / jnp.maximum(counts, 1)
        starts = {"terminal_F": level, "q": jnp.exp(log_q)}
        starts |= {"b": jnp.ones_like(log_q)} if self.power else {}
        starts |= {"sigma": jnp.maximum(jnp.sqrt(variance), _LEAST_START_SIGMA)}
        # Series that a peel has emptied are held, so that they do not count as unidentified.
        held = {
            key: counts == 0 if value.ndim else jnp.array(False) for key, value in starts.items()
        }
        return starts, held | {"terminal_F": assumed}

    def parameters(self) -> dict[str, Parameter]:
        labels = self.info.details
        ages = [str(age) for age in labels.ages[:-1]]
        return {
            key: replace(one, labels=ages if key == "terminal_F" else labels.series)
            if one.start.ndim
            else one
            for key, one in declared(*jax.device_get(first_guess(self.bare()))).items()
        }

    def default_priors(self) -> dict[str, object]:
        from numpyro.distributions import LogNormal

        return {
            "terminal_F": LogNormal(np.log(_START_F), 1.5),
            "q": LogNormal(np.log(self.parameters()["q"].start), 10.0),
        }

    def derived(self, params: Params) -> dict[str, Array]:
        series = self.cohorts.series(self.population(params))
        return series | {
            prefix + name: value
            for key, prefix in _CHANGING.items()
            for name, value in changes(series[key], last=self.cohorts.last).items()
        }

    def quantities(self) -> dict[str, Quantity]:
        years = [str(year) for year in self.info.details.years]
        own = {start + name: one for start in _CHANGING.values() for name, one in CHANGES.items()}
        return own | dict.fromkeys(SERIES, Quantity("positive", labels=years))

    def simulate(self, params: Params, key: PRNGKeyArray) -> Self:
        expected, seen = self.log_expected(params), self.seen
        if self.by_residuals:
            picks = jax.random.randint(key, seen.shape, 0, seen.sum(1, keepdims=True))
            years = jnp.take_along_axis(jnp.argsort(~seen, axis=1), picks, axis=1)
            errors = jnp.take_along_axis(self.log_index - expected, years, axis=1)
        else:
            errors = self.sigma(params)[:, None] * jax.random.normal(key, seen.shape)
        return self.replace(log_index=jnp.where(seen, expected + errors, jnp.nan))

    def advice(self, params: dict[str, np.ndarray], flat: tuple[str, ...]) -> list[str]:
        if (params["sigma"] > 1e-3).all():
            return []
        return [
            "An index is fitted exactly, so the likelihood has no maximum. Use method='ls', or "
            "estimate fewer terminal F."
        ]

    @property
    def least_values(self) -> int:
        """With fewer, a series is fitted exactly or says nothing."""
        return 2 + (self.method == "ml") + self.power

    def peeled(self, count: int) -> Self:
        """Without the last years, or any series that they leave too short. For the host."""
        cohorts = self.cohorts.peeled(count)
        kept = self.seen & (np.arange(len(cohorts.catch)) <= cohorts.last)
        kept &= kept.sum(1, keepdims=True) >= self.least_values
        return self.replace(cohorts=cohorts, log_index=np.where(kept, self.log_index, np.nan))


def declared(starts: Params, held: Params) -> dict[str, Parameter]:
    ranges = {"terminal_F": "positive", "q": "positive", "b": "real", "sigma": "positive"}
    return {
        key: Parameter(starts[key], constraint, fixed=held[key])  # type: ignore[arg-type]
        for key, constraint in ranges.items()
        if key in starts
    }


first_guess = tiered(TunedCohorts.first_guess)
