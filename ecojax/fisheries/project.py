"""Stochastic projections: many futures of a stock under stated catches or fishing rates."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, PyTree

from ecojax.core import EcojaxError, Scalar, number
from ecojax.core.figures import Figure
from ecojax.core.intervals import quantile
from ecojax.fisheries.evaluate_strategies import statistics
from ecojax.fisheries.evaluate_strategies.loop import run_scenarios
from ecojax.fisheries.forecast import Levels, Scenarios, scenario_plans
from ecojax.fisheries.operating_model.cases import Paths
from ecojax.fisheries.operating_model.constructor import operating_model
from ecojax.fisheries.operating_model.result import OperatingModel
from ecojax.fisheries.operating_model.source import Described
from ecojax.fisheries.rules.procedure import Observed, Procedure
from ecojax.fisheries.shared.futures import fan_figure
from ecojax.fisheries.shared.stock import Control
from ecojax.inference import Result, constructor
from ecojax.studies.replicates import Driver, repeated

_DEFAULT_YEARS = 10


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Projection(Result):
    """The stock's futures under each scenario. With ages, B is spawning biomass.

    Attributes:
        paths: For each scenario, arrays of replicates by years, as in an `Evaluation`.
        limit: Blim as a share of B0.
    """

    paths: Mapping[str, Paths]
    model: OperatingModel
    limit: float
    level: float

    @cached_property
    def table(self) -> pd.DataFrame:
        """The mean, median and range of each quantity, by scenario, quantity and year."""
        return self._stacked(statistics.yearly_table, self.level)

    @cached_property
    def risk(self) -> pd.DataFrame:
        """The probabilities, by scenario and year."""
        return self._stacked(statistics.yearly_risk, self.limit)

    def summary(self) -> pd.DataFrame:
        """The medians and risks, with a row for each scenario and year."""
        medians = self.table["median"].unstack("quantity").reindex(self.risk.index)
        chosen = medians[["catch", "B", "F", "B/Bmsy"]].rename_axis(columns=None)
        return chosen.join(self.risk.drop(columns="P(shortfall)"))

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"summary": self.summary(), "projection": self.table, "risk": self.risk}

    def plot(self) -> Figure:
        aged = "recruits" in self.table.index.unique("quantity")
        names = "B", "catch", "F", "recruits" if aged else "B/Bmsy"
        return fan_figure({"": self.table}, names, self.model.source.history)

    def _stacked(
        self, make: Callable[[Paths, int, float], pd.DataFrame], option: float
    ) -> pd.DataFrame:
        tables = {k: make(paths, self.model.first_year, option) for k, paths in self.paths.items()}
        return statistics.stacked(tables, ["scenario"])


@constructor("fisheries.project", tables=())
def project(
    stock: Described,
    *,
    stock_recruit: Described = None,
    years: int | None = None,
    catch: Scenarios = None,
    F: Scenarios = None,
    times_current_F: Scenarios = None,
    times_Fmsy: Scenarios = None,
    interim_catch: Levels | None = None,
    replicates: int = 1000,
    seed: int = 0,
    limit: float = 0.2,
    level: float = 0.9,
    cores: int | None = None,
) -> Projection:
    """Simulate a stock's future, with random recruitment and the uncertainty of its assessment.

    Scenarios are given as in `forecast`, and share their random numbers. With none, fishing goes
    on at the current F.

    Args:
        stock: A VPA, a fit or a posterior, or anything else that `operating_model` takes or makes.
        stock_recruit: For an age-structured stock, its curve, as in `stock_at_age`.
        years: How many years of fishing to project: 10, or as many as the scenarios list.
        catch: Catches to take.
        F: Fishing rates to keep to. With ages, they multiply the selectivity.
        times_current_F: Multiples of each replicate's last F, or with ages its recent mean.
        times_Fmsy: Multiples of each replicate's Fmsy.
        interim_catch: Catches of the years that come first, in every scenario.
        replicates: How many futures to simulate.
        seed: Seeds them.
        limit: Blim, the biomass to stay above, as a share of B0.
        level: The share of the replicates between `lower` and `upper`.
        cores: How many to use. The default is all.
    """
    quantile(level)
    limit = number(limit, "limit", 0, 1, ends=False)
    model = stock
    if not isinstance(model, OperatingModel):
        model = operating_model(stock, stock_recruit=stock_recruit)
    elif stock_recruit is not None:
        raise EcojaxError("An operating model has its curve. Give stock_recruit to that instead.")
    given = {"catch": catch, "F": F, "times_current_F": times_current_F, "times_Fmsy": times_Fmsy}
    plans = scenario_plans(given, years, _DEFAULT_YEARS, interim_catch)
    cases = model.cases(len(next(iter(plans.values())).levels), replicates, seed)
    count, scenarios = len(cases.q), {}
    # A projection knows the stock, whatever the errors of the survey.
    exact: dict[str, PyTree] = {
        "survey_error": np.ones_like(cases.survey_error),
        "scale": 1 / cases.q,
    }
    cases = replace(cases, **exact, indices=np.nan * cases.indices)
    units = np.ones(count), np.ones(count), model.stocks(count, seed).current_F, cases.truth.Fmsy
    for label, plan in plans.items():
        if np.isnan(unit := np.stack(units, 1)[:, plan.control]).any():
            raise EcojaxError("This stock has no current F. Give catch, F or times_Fmsy.")
        values = repeated({"max_change": np.inf, "fallback": 1.0}, count)
        by_catch = np.tile(plan.control == Control.CATCH, (count, 1))
        values |= {"levels": unit * plan.levels, "by_catch": by_catch}
        scenarios[label] = Procedure(_as_planned), replace(cases, parameters=values)
    paths = run_scenarios(scenarios, Driver.of(cores))
    notes = *model.notes_on(cases.truth, seed, "this projection"), *_shortfalls(paths)
    title = f"Projection: medians of {count:,} replicates, with Blim at {limit:g} B0"
    return Projection(title=title, paths=paths, model=model, limit=limit, level=level, notes=notes)


def _shortfalls(paths: Mapping[str, Paths]) -> Iterator[str]:
    for label, runs in paths.items():
        if share := runs["short"].any(1).mean():
            yield f"'{label}' asks more than the stock can supply in {share:.1%} of the replicates."


def _as_planned(seen: Observed, levels: Array, by_catch: Array) -> Scalar:
    return jnp.where(by_catch[seen.year], levels[seen.year], seen.catch_at(levels[seen.year]))
