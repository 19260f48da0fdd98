"""The result of a VPA, and what can be asked of it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, Self

import jax
import numpy as np
import pandas as pd

from ecojax.core import EcojaxError, Status, one_of, whole_number
from ecojax.core.figures import Figure
from ecojax.fisheries.residuals import Residuals, residuals
from ecojax.fisheries.shared.age_stock import AgeHistory
from ecojax.fisheries.shared.age_tables import age_frame
from ecojax.fisheries.shared.figures import series_figure
from ecojax.fisheries.shared.sources import evaluated_each
from ecojax.fisheries.shared.status import grouped_index, positive_table
from ecojax.fisheries.vpa.equations import SERIES
from ecojax.fisheries.vpa.model import TunedCohorts
from ecojax.fisheries.vpa.solution import Outcome, Setup, solve
from ecojax.inference import Fit, Result
from ecojax.studies.bootstraps import Bootstrap, bootstrap

_YEARS_SHOWN = 5


@dataclass(frozen=True, eq=False)
class VPA(Result):
    """A virtual population analysis. Make one with `vpa`."""

    _setup: Setup
    _outcome: Outcome

    @cached_property
    def numbers(self) -> pd.DataFrame:
        """At the start of the year, ages by years, in the units of the catch."""
        return age_frame(self._values("numbers").T, self._setup.ages, self._setup.years)

    @cached_property
    def fishing_mortality(self) -> pd.DataFrame:
        return age_frame(self._values("fishing").T, self._setup.ages, self._setup.years)

    @cached_property
    def series(self) -> pd.DataFrame:
        """`ssb`, `biomass`, `recruits` and `mean_F` by year."""
        years = pd.Index(self._setup.years, name="year")
        return pd.DataFrame({name: self._values(name) for name in SERIES}, years)

    @property
    def ssb(self) -> pd.Series:
        return self.series["ssb"]

    @property
    def biomass(self) -> pd.Series:
        return self.series["biomass"]

    @property
    def fit(self) -> Fit | None:
        """The tuning: terminal F, q and sigma with their errors. None if untuned."""
        return None if self._outcome.tuning is None else self._outcome.tuning.fit

    @property
    def status(self) -> Status:
        return self._outcome.status

    @property
    def converged(self) -> bool:
        return self.status is Status.CONVERGED

    @property
    def message(self) -> str:
        return self._outcome.message

    @property
    def unidentified_ages(self) -> tuple[int, ...]:
        """The ages of the last year whose F the indices leave open."""
        return self._outcome.doubtful_ages

    @property
    def objective(self) -> float:
        """(1 - ridge) L + ridge sum(F^2), for L the sum of squares or minus the log-likelihood."""
        if self.fit is None:
            return np.nan
        model = self._model("an objective")
        squares = np.nansum((model.log_index - self._implied("log_expected")) ** 2, axis=1)
        misfit = model.weights @ squares if model.method == "ls" else -self.fit.loglik
        penalty = 0.0 if model.penalty is None else model.penalty
        size = np.sum(self.fit.params["terminal_F"] ** 2)
        return float((misfit + penalty * size) / (1 + penalty))

    @property
    def residuals(self) -> pd.DataFrame:
        """`observed`, `fitted`, the log `residual` and its `sigma`, by index and year."""
        model = self._model("residuals")
        rows, columns = np.nonzero(model.seen)
        labels, years = self._setup.info.details, self._setup.years.tolist()
        keys = [(labels.series[k], years[y]) for k, y in zip(rows, columns, strict=True)]
        observed, sigma = model.log_index[rows, columns], self._implied("sigma")
        fitted = self._implied("log_expected")[rows, columns]
        return pd.DataFrame(
            np.transpose([np.exp(observed), np.exp(fitted), observed - fitted, sigma[rows]]),
            grouped_index(keys, ["series", "year"]),
            ["observed", "fitted", "residual", "sigma"],
        )

    def goodness_of_fit(self, *, lags: int = 4) -> Residuals:
        """The standardised residuals with their tests, as `fisheries.residuals` gives them."""
        return residuals(self, lags=lags)

    def trajectory(self, level: float = 0.95) -> pd.DataFrame:
        """`series` by quantity and year. If tuned, with intervals that take the catch as exact."""
        keys = [(name, year) for name in SERIES for year in self._setup.years.tolist()]
        errors = np.full(len(keys), np.nan)
        if self.fit is not None:
            names = [f"{name}[{year}]" for name, year in keys]
            errors = self.fit.derived.loc[names, "se"].to_numpy()
        index = grouped_index(keys, ["quantity", "year"])
        return positive_table(index, self.series.to_numpy().T.ravel(), errors**2, level)

    def bootstrap(
        self,
        *,
        replicates: int = 1000,
        seed: int = 0,
        method: Literal["residuals", "parametric"] = "residuals",
        level: float = 0.95,
        cores: int | None = None,
    ) -> Bootstrap:
        """Tune again to new indices, with errors from each index's own residuals, or normal."""
        by_residuals = one_of(method, "method", ("residuals", "parametric")) == "residuals"
        model = self._model("a bootstrap").replace(by_residuals=by_residuals, info=self._setup.info)
        assert self.fit is not None
        if self.unidentified_ages:
            raise EcojaxError(f"This VPA has no bootstrap. {self.message}")
        source = replace(self.fit, model=model)
        drawn = bootstrap(source, replicates=replicates, seed=seed, level=level, cores=cores)
        return replace(drawn, method=method)

    def peeled(self, count: int) -> Self:
        """The same analysis without the last years. Its terminal years move back as far."""
        count, cohorts = whole_number(count, "count"), self._setup.cohorts
        needed = np.flatnonzero(cohorts.window * self._setup.averaged.any())
        most = min([int(cohorts.last) - 1, *needed])
        if count > most:
            raise EcojaxError(
                f"{count} peels leave too few years, or move terminal_years before the first. "
                f"Use at most {most}."
            )
        setup = self._setup.peeled(count)
        return type(self)(setup, solve(setup), title=setup.info.title, notes=self.notes)

    def age_history(self) -> AgeHistory:
        """The stock as stock-recruit fits, reference points and projections take it."""
        if not self.status.at_optimum or self.unidentified_ages or self._outcome.values is None:
            raise EcojaxError(f"This VPA does not describe the stock. {self.message}")
        return self._history(self._values("numbers"), self._values("fishing"))

    def age_history_draws(self, count: int, seed: int) -> AgeHistory | None:
        """The same from each bootstrap replicate that converged. None if untuned."""
        if self.fit is None:
            return None
        table = self.bootstrap(replicates=count, seed=seed).table
        names = [name for name in self.fit.coef.index if name.startswith("terminal_F")]
        draws = table.loc[table["status"] == Status.CONVERGED.value, names].to_numpy()
        if not len(draws):
            raise EcojaxError("No bootstrap replicate of this VPA converged. Set a ridge.")
        # A fixed count, with repeats that are cut off again, keeps to one compilation.
        padded = np.resize(draws, (count, *self.fit.params["terminal_F"].shape))
        drawn = evaluated_each(
            TunedCohorts.population, self._model("draws"), {"terminal_F": padded}
        )
        return self._history(*(grid[: len(draws), : len(self._setup.years)] for grid in drawn))

    def tables(self) -> dict[str, pd.DataFrame]:
        found = {
            "numbers": self.numbers,
            "fishing_mortality": self.fishing_mortality,
            "trajectory": self.trajectory(),
        }
        if self.fit is not None:
            found |= {"coefficients": self.fit.summary(), "residuals": self.residuals}
        outcome = {
            "status": self.status.value,
            "message": self.message,
            "objective": self.objective,
        }
        return found | {"outcome": pd.DataFrame([outcome | {"notes": " ".join(self.notes)}])}

    def plot(self, level: float = 0.95) -> Figure:
        """The stock through time, and the fit to each index."""
        return series_figure(self.trajectory(level), SERIES, self.fit and self.residuals)

    def opening(self) -> list[str]:
        lines = [text for text in (self.title, *self.notes, self.message) if text]
        if self.fit is not None:
            lines.append(f"Objective {self.objective:.6g}, log-likelihood {self.fit.loglik:.4f}")
        return lines

    def printed(self) -> dict[str, pd.DataFrame]:
        last = self.numbers.columns[-1]
        final = {f"numbers {last}": self.numbers[last], f"F {last}": self.fishing_mortality[last]}
        return ({} if self.fit is None else {"vpa.fit.summary()": self.fit.summary()}) | {
            "vpa.numbers": pd.DataFrame(final).rename(lambda age: f"age {age}"),
            "vpa.series": self.series.tail(_YEARS_SHOWN),
        }

    def _values(self, name: str) -> np.ndarray:
        shape = (len(self._setup.years), *(() if name in SERIES else self._setup.ages.shape))
        values = self._outcome.values
        return np.full(shape, np.nan) if values is None else np.asarray(values[name])[: shape[0]]

    def _implied(self, name: str) -> np.ndarray:
        assert self._outcome.values is not None
        return np.asarray(self._outcome.values[name])

    def _model(self, purpose: str) -> TunedCohorts:
        if self._setup.model is None:
            raise EcojaxError(f"An untuned VPA has no errors to give {purpose}. Give it indices.")
        if self.fit is None:
            raise EcojaxError(f"This VPA failed, and cannot give {purpose}. {self.message}")
        return self._setup.model

    def _history(self, numbers: Any, fishing: Any) -> AgeHistory:
        setup, cohorts = self._setup, self._setup.cohorts
        return AgeHistory(
            numbers,
            fishing,
            jax.tree.map(lambda grid: grid[: len(setup.years)], cohorts.biology),
            first_age=int(setup.ages[0]),
            first_year=int(setup.years[0]),
            plus_group=cohorts.plus_group,
            equation=cohorts.equation,
            F_ages=setup.F_ages,
        )
