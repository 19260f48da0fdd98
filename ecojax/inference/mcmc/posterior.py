"""The result of sampling."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, ArrayLike, PyTree

from ecojax.core import Model, Params, checked_seed
from ecojax.core.constraints import Bounds, Constraint
from ecojax.core.figures import Figure
from ecojax.core.intervals import ordered_quantities, quantity_names
from ecojax.core.nests import with_nests
from ecojax.core.runtime import compiled
from ecojax.inference.evidence import Code
from ecojax.inference.mcmc import checks, criteria, reports
from ecojax.inference.mcmc.draws import Samples, at_draws, draw_table, side_by_side, widened
from ecojax.inference.report import coefficient_figure
from ecojax.inference.reported import Kind, Reported
from ecojax.inference.uncertainty import one_array
from ecojax.inference.unknowns import Options, Unknowns, declare, element_names


@dataclass(frozen=True)
class Settings:
    """The arguments of `sample` that are not in its draws."""

    seed: int
    warmup: int
    effects: str
    target_accept: float
    max_depth: int


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Posterior(Reported[Kind]):
    """Draws from a posterior. In its tables, `estimate` is the mean and `se` the deviation.

    Attributes:
        model: The model that was sampled.
        priors: Each coefficient's prior, in words.
        samples: Arrays of chains by draws, by parameter, as the log density takes them.
        sampler: For each draw: `diverging`, `n_steps`, `acceptance_rate`, `step_size`, `energy`.
    """

    model: Kind
    options: Options
    settings: Settings
    priors: Mapping[str, str]
    samples: Samples
    sampler: Samples
    doubts: tuple[str, ...]  # from the search for the mode
    recorded: Samples | None  # derived quantities that cannot be computed from `samples`

    def __post_init__(self) -> None:
        vars(self).update(_code=Code(self.model, self.options))

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """Reasons not to trust the draws, each with its remedy."""
        return (*self.doubts, *reports.complaints(self))

    @property
    def converged(self) -> bool:
        """Whether there are no warnings."""
        return not self.warnings

    @property
    def message(self) -> str:
        return " ".join(self.warnings) or "The chains agree, with no divergences."

    @property
    def divergences(self) -> int:
        """How many of the kept draws diverged."""
        return int(self.sampler["diverging"].sum())

    @property
    def params(self) -> dict[str, np.ndarray]:
        """The posterior means, as `log_density` takes them."""
        means = {key: np.array(value.mean((0, 1))) for key, value in self.samples.items()}
        return with_nests(means, self._unknowns.parameters)

    @property
    def coef(self) -> pd.Series:
        """The posterior means, by name."""
        return self._table(random=False, diagnosed=False)["estimate"]

    @property
    def se(self) -> pd.Series:
        """The posterior standard deviations."""
        return self._table(random=False, diagnosed=False)["se"]

    @property
    def cov(self) -> pd.DataFrame:
        """The posterior covariance of the coefficients."""
        return self.draws[self.coef.index].cov()

    @cached_property
    def draws(self) -> pd.DataFrame:
        """A row for each chain and draw, and a column for each coefficient."""
        return self._frame(*self._named(random=False))

    @cached_property
    def derived_draws(self) -> pd.DataFrame:
        """The same for the derived quantities."""
        return self._frame(*self._named_derived())

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Coefficients with equal-tailed intervals, R-hat, effective sizes and priors."""
        table = self._table(random=False, level=level)
        return table.assign(prior=[self.priors.get(name, "fixed") for name in table.index])

    @cached_property
    def derived(self) -> pd.DataFrame:
        """The model's derived quantities, with 95% intervals."""
        return draw_table(*self._named_derived(), 0.95)

    @cached_property
    def random(self) -> pd.DataFrame:
        """The random effects, with 95% intervals."""
        return self._table(random=True)

    def apply(self, function: Callable[..., PyTree], *arguments: PyTree) -> PyTree:
        """The JAX function `function(model, params, *arguments)`, by chain and draw."""
        return at_draws(function, self.model, self.samples, *arguments)

    def delta(
        self,
        function: Callable[..., ArrayLike],
        *arguments: PyTree,
        constraint: Constraint = "real",
        labels: Sequence[Hashable] | pd.Index | None = None,
        level: float = 0.95,
        bias_correct: bool = False,
    ) -> pd.DataFrame:
        """As `Fit.delta`, but exact, from the draws. They need no `constraint` or correction."""
        values = side_by_side([one_array(self.apply(function, *arguments))], self.samples)
        names = pd.RangeIndex(values.shape[-1]) if labels is None else labels
        return draw_table(names, values, level, diagnosed=False)

    def draw_effects(self, seed: int = 0) -> dict[str, np.ndarray]:
        """One draw of every parameter, in the form of `params`."""
        chains, draws = next(iter(self.samples.values())).shape[:2]
        chain, draw = np.random.default_rng(checked_seed(seed)).integers((chains, draws))
        return {key: values[chain, draw] for key, values in self.samples.items()}

    def predictive(self, draws: int = 200, *, seed: int = 0) -> dict[str, PyTree]:
        """The observations simulated anew from each of `draws` draws, along a first axis."""
        return checks.predictive(self, draws, seed)

    def check(
        self, statistic: checks.Statistic | None = None, *, draws: int = 1000, seed: int = 0
    ) -> checks.PredictiveCheck:
        """Compare the data with data simulated from the posterior.

        Args:
            statistic: A JAX function of `(model, params)` that returns an array or a dict of
                them. The default is the family's own set.
            draws: How many data sets to simulate.
            seed: Seeds them.
        """
        return checks.check(self, statistic, draws, seed)

    def waic(self) -> criteria.Accuracy:
        """Predictive accuracy by the widely applicable information criterion."""
        return criteria.waic(self)

    def loo(self) -> criteria.Accuracy:
        """Predictive accuracy by leaving out each unit, with Pareto-smoothed weights."""
        return criteria.loo(self)

    def to_arviz(self) -> Any:
        """The draws, sampler statistics and log-likelihoods, for ArviZ."""
        return reports.to_arviz(self)

    def plot_chains(self, names: Sequence[str] | None = None) -> Figure:
        """Each chain's trace and histogram, for `names` or the first eight coefficients."""
        return reports.chain_figure(self, names)

    def plot_coefficients(self) -> Figure:
        table = self.summary()
        notes = np.where(table["prior"] == "fixed", "fixed", "")
        return coefficient_figure(table.assign(note=notes))

    def __repr__(self) -> str:
        return reports.describe(self)

    def _repr_html_(self) -> str:
        return reports.as_html(self)

    @cached_property
    def _unknowns(self) -> Unknowns:
        return declare(self.model, self.options)

    @cached_property
    def _derived(self) -> Samples:
        if self.recorded is not None or type(self.model).derived is Model.derived:
            return self.recorded or {}
        values = self.apply(_derived)
        if type(self.model).derived_variance is Model.derived_variance:
            return values
        # Some quantities vary by more than their parameters, as abundance does between transects.
        variances = {key: value.var((0, 1)) for key, value in values.items()}
        totals = jax.device_get(_total_variance(self.model.bare(), self.params, variances))
        quantities = ordered_quantities(self.model.quantities(), values)
        generator = np.random.default_rng(self.settings.seed)
        for key, (total, _) in totals.items():
            bounds = Bounds.of(quantities[key].constraint)
            values[key] = widened(values[key], total, bounds, generator)
        return values

    @cached_property
    def _derived_names(self) -> dict[str, list[str]]:
        quantities = ordered_quantities(self.model.quantities(), self._derived)
        return {
            key: quantity_names(key, quantity, self._derived[key][0, 0])
            for key, quantity in quantities.items()
        }

    def _named(self, *, random: bool) -> tuple[list[str], np.ndarray]:
        chosen = {key: p for key, p in self._unknowns.parameters.items() if p.random == random}
        names = [name for key, p in chosen.items() for name in element_names(key, p)]
        return names, side_by_side([self.samples[key] for key in chosen], self.samples)

    def _named_derived(self) -> tuple[list[str], np.ndarray]:
        names = [name for names in self._derived_names.values() for name in names]
        arrays = [self._derived[key] for key in self._derived_names]
        return names, side_by_side(arrays, self.samples)

    def _table(self, *, random: bool, level: float = 0.95, diagnosed: bool = True) -> pd.DataFrame:
        return draw_table(*self._named(random=random), level, diagnosed=diagnosed)

    @staticmethod
    def _frame(names: list[str], values: np.ndarray) -> pd.DataFrame:
        index = pd.MultiIndex.from_product(map(range, values.shape[:2]), names=["chain", "draw"])
        return pd.DataFrame(values.reshape(len(index), -1), index, pd.Index(names, name="name"))


def _derived(model: Model, params: Params) -> Params:
    return model.derived(params)


@compiled
def _total_variance(
    model: Model, params: Params, variances: Params
) -> dict[str, tuple[Array, Array]]:
    return model.derived_variance(params, variances)
