"""The bootstrap of a fit."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from ecojax.core import EcojaxError, Status, one_of, whole_number
from ecojax.core.intervals import quantile
from ecojax.inference import Fit, Result
from ecojax.studies.estimators import Estimator
from ecojax.studies.kernel import Statistic
from ecojax.studies.replicates import Driver
from ecojax.studies.scores import status_counts
from ecojax.studies.simulation import make_source


def bootstrap(
    fit: Fit,
    *,
    replicates: int = 1000,
    seed: int = 0,
    method: Literal["parametric", "cases"] = "parametric",
    level: float = 0.95,
    statistic: Statistic | None = None,
    cores: int | None = None,
    progress: bool | None = None,
) -> "Bootstrap":
    """Refit to data simulated from a fit, or resampled from its own.

    Args:
        fit: The fit. Its fixed values, priors and other options apply to every replicate.
        replicates: How many data sets to draw.
        seed: Replicate k depends on this and on k alone.
        method: "parametric" simulates. "cases" resamples the model's units, such as transects.
        level: The coverage of the percentile intervals.
        statistic: As in `study`.
        cores: As in `study`.
        progress: As in `study`.
    """
    if not isinstance(fit, Fit):
        raise EcojaxError(
            f"ej.bootstrap takes a fit, not a {type(fit).__name__}. Use ej.fit first."
        )
    if not fit.status.at_optimum:
        raise EcojaxError(f"Only a fit that reached its optimum has a bootstrap. {fit.message}")
    resample = one_of(method, "method", ("parametric", "cases")) == "cases"
    replicates, driver = whole_number(replicates, "replicates"), Driver.of(cores)
    quantile(level)
    source, truth = make_source(fit.model, fit, fit.options, seed, resample=resample)
    with driver.started(replicates, progress) as driver:
        estimator = Estimator(
            source,
            truth,
            fit.model,
            fit.options,
            alternative=False,
            statistic=statistic,
            lanes=None,
            replicates=replicates,
        )
        results = estimator.run(replicates, driver)
    estimates = pd.concat([fit.coef, fit.derived["estimate"]])[list(results.bounds)]
    return Bootstrap(method, level, results.table, results.statistics, estimates)


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Result):
    """The replicates of a bootstrap.

    Attributes:
        table: A row for each replicate, as in a study.
        statistics: The values of `statistic`, by replicate.
    """

    method: str
    level: float
    table: pd.DataFrame
    statistics: pd.DataFrame
    _estimates: pd.Series

    def summary(self) -> pd.DataFrame:
        """Bias, standard errors and percentile intervals, from fits converged or on a boundary."""
        used = self.table["status"].isin([Status.CONVERGED.value, Status.BOUNDARY.value])
        draws = self.table.loc[used, self._estimates.index]
        # A quantity that depends on random effects has a new true value in each replicate.
        errors = draws - self._estimates
        for name in draws:
            if f"truth({name})" in self.table:
                errors[name] = draws[name] - self.table.loc[used, f"truth({name})"]
        redrawn = np.array([f"truth({name})" in self.table for name in draws])
        tails = [(1 - self.level) / 2, (1 + self.level) / 2]
        ends = np.where(
            redrawn,
            self._estimates.to_numpy() - errors.quantile(tails[::-1]),
            draws.quantile(tails),
        )
        return pd.DataFrame(
            {
                "estimate": self._estimates,
                "bias": errors.mean(),
                "se": errors.std(),
                "lower": ends[0],
                "upper": ends[1],
                "fits": int(used.sum()),
                "failures": int((~used).sum()),
            }
        ).rename_axis("name")

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"summary": self.summary(), "table": self.table}

    def opening(self) -> list[str]:
        return [f"Bootstrap ({self.method}): {status_counts(self.table)}"]

    def printed(self) -> dict[str, pd.DataFrame]:
        return {"bootstrap.summary()": self.summary().drop(columns=["fits", "failures"])}
