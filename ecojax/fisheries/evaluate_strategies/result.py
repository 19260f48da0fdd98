"""How each rule did on each operating model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import pandas as pd

from ecojax.core import one_of
from ecojax.core.figures import Figure
from ecojax.fisheries.evaluate_strategies import statistics
from ecojax.fisheries.evaluate_strategies.figures import tradeoff_figure
from ecojax.fisheries.operating_model.cases import Paths
from ecojax.fisheries.operating_model.result import OperatingModel
from ecojax.fisheries.rules.constructor import Rule
from ecojax.fisheries.shared.age_stock import checked_span
from ecojax.fisheries.shared.futures import fan_figure
from ecojax.fisheries.shared.status import grouped_index
from ecojax.inference import Result

Period: TypeAlias = tuple[int, int] | None

_KEYS = ["model", "rule"]
_PRINTED = ["catch", "catch_change", "final_B/Bmsy", "P(B<Blim)", "P(F>Fmsy)", "failures"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Evaluation(Result):
    """How each rule did on each operating model.

    Attributes:
        paths: For each (model, rule), arrays of replicates by years: B, catch, F, quota, index,
            B/Bmsy, B/B0, F/Fmsy, catch/MSY, and the flags decided, failed and short. Biomass goes
            on to the year after the last.
        limit: Blim as a share of B0.
    """

    paths: Mapping[tuple[str, str], Paths]
    models: Mapping[str, OperatingModel]
    rules: Mapping[str, Rule]
    years: int
    replicates: int
    seed: int
    limit: float
    level: float

    @cached_property
    def table(self) -> pd.DataFrame:
        """The statistics of each replicate."""
        return pd.concat(self._scores(None), names=_KEYS)

    def summary(self, period: Period = None) -> pd.DataFrame:
        """The means over replicates, and the count of failures. `period` is (first, last) year."""
        rows = [
            scores.mean().to_dict() | {"failures": scores["failures"].sum()}
            for scores in self._scores(period).values()
        ]
        return pd.DataFrame(rows, grouped_index(list(self.paths), _KEYS))

    def mcse(self, period: Period = None) -> pd.DataFrame:
        """The Monte Carlo standard errors of `summary`."""
        rows = [scores.drop(columns="failures").sem() for scores in self._scores(period).values()]
        return pd.DataFrame(rows, grouped_index(list(self.paths), _KEYS))

    @cached_property
    def trajectories(self) -> pd.DataFrame:
        """The mean, median and range of each quantity, by model, rule, quantity and year."""
        tables = {
            key: statistics.yearly_table(paths, self.models[key[0]].first_year, self.level)
            for key, paths in self.paths.items()
        }
        return statistics.stacked(tables, _KEYS)

    @cached_property
    def risk(self) -> pd.DataFrame:
        """The probabilities in each year."""
        tables = {
            key: statistics.yearly_risk(paths, self.models[key[0]].first_year, self.limit)
            for key, paths in self.paths.items()
        }
        return statistics.stacked(tables, _KEYS)

    def tables(self) -> dict[str, pd.DataFrame]:
        yearly = {"trajectories": self.trajectories, "risk": self.risk}
        return {"summary": self.summary(), "mcse": self.mcse(), **yearly}

    def plot(
        self, x: str | Sequence[str] = ("P(B<Blim)", "catch_change"), y: str = "catch"
    ) -> Figure:
        """The trade-offs between statistics, with a panel for each of `x`."""
        errors, across = self.mcse(), [x] if isinstance(x, str) else list(x)
        for name in (*across, y):
            one_of(name, "A statistic", list(errors.columns))
        return tradeoff_figure(self.summary(), errors, across, y)

    def plot_trajectories(self) -> Figure:
        """Status and catch by year, with a row for each operating model."""
        tables = {label: self.trajectories.loc[label] for label in self.models}
        return fan_figure(tables, ("B/Bmsy", "catch", "F/Fmsy"))

    def printed(self) -> dict[str, pd.DataFrame]:
        table = self.summary()[_PRINTED]
        return {"summary()": table if len(self.models) > 1 else table.droplevel(0)}

    def _scores(self, period: Period) -> dict[tuple[str, str], pd.DataFrame]:
        return {
            key: statistics.by_replicate(paths, self.limit, self._span(key[0], period))
            for key, paths in self.paths.items()
        }

    def _span(self, model: str, period: Period) -> slice:
        if period is None:
            return slice(None)
        start = self.models[model].first_year
        first, last = checked_span(period, "period", range(start, start + self.years)) or period
        return slice(first - start, last - start + 1)
