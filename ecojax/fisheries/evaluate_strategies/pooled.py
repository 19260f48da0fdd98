"""How each rule did over all the operating models, by their weights."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd

from ecojax.core.figures import Figure
from ecojax.fisheries.evaluate_strategies import statistics
from ecojax.fisheries.evaluate_strategies.figures import tradeoff_figure
from ecojax.fisheries.operating_model.cases import Paths
from ecojax.fisheries.shared.futures import fan_figure
from ecojax.inference import Result

Period: TypeAlias = tuple[int, int] | None

PRINTED = ["catch", "catch_change", "final_B/Bmsy", "P(B<Blim)", "P(F>Fmsy)", "failures"]
TRADEOFFS = ("P(B<Blim)", "catch_change")
FANS = ("B/Bmsy", "catch", "F/Fmsy")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Pooled(Result):
    """How each rule did in a world that is one of the operating models, with these chances.

    Attributes:
        weights: By model. They sum to one, and are taken as known.
    """

    weights: pd.Series
    _paths: Mapping[str, Mapping[str, Paths]]  # by rule, and then by model that has any weight
    _span: Callable[[Period], slice]
    _first_year: int
    _limit: float
    _level: float

    @cached_property
    def table(self) -> pd.DataFrame:
        """The statistics of each replicate, as weighted means over the models."""
        return pd.concat(self._scores(None), names=["rule"])

    def summary(self, period: Period = None) -> pd.DataFrame:
        """The weighted means of each model's summary. `period` is (first, last) year."""
        return self._by_rule(statistics.means, period)

    def mcse(self, period: Period = None) -> pd.DataFrame:
        """The Monte Carlo standard errors of `summary`.

        The models share their random numbers, so each replicate is pooled before its spread is.
        """
        return self._by_rule(statistics.errors, period)

    @cached_property
    def trajectories(self) -> pd.DataFrame:
        """The mean, median and range of the models' mixture, by rule, quantity and year."""
        tables = {rule: self._yearly(paths) for rule, paths in self._paths.items()}
        return statistics.stacked(tables, ["rule"])

    @cached_property
    def risk(self) -> pd.DataFrame:
        """The probabilities in each year."""
        tables = self._weighted(lambda p: statistics.yearly_risk(p, self._first_year, self._limit))
        return statistics.stacked(tables, ["rule"])

    def tables(self) -> dict[str, pd.DataFrame]:
        yearly = {"trajectories": self.trajectories, "risk": self.risk}
        found = {"summary": self.summary(), "mcse": self.mcse(), **yearly}
        return found | {"weights": self.weights.to_frame()}

    def plot(self, x: str | Sequence[str] = TRADEOFFS, y: str = "catch") -> Figure:
        """The trade-offs between statistics, with a panel for each of `x`."""
        means, errors = (pd.concat({"": t}, names=["model"]) for t in (self.summary(), self.mcse()))
        return tradeoff_figure(means, errors, x, y)

    def plot_trajectories(self) -> Figure:
        """Status and catch by year."""
        return fan_figure({"": self.trajectories}, FANS)

    def printed(self) -> dict[str, pd.DataFrame]:
        return {"summary()": self.summary()[PRINTED]}

    def _weighted(self, function: Callable[[Paths], pd.DataFrame]) -> dict[str, pd.DataFrame]:
        return {
            rule: sum(self.weights[model] * function(paths) for model, paths in by_model.items())
            for rule, by_model in self._paths.items()
        }

    def _scores(self, period: Period) -> dict[str, pd.DataFrame]:
        span = self._span(period)
        return self._weighted(lambda paths: statistics.by_replicate(paths, self._limit, span))

    def _by_rule(
        self, function: Callable[[pd.DataFrame], pd.Series], period: Period
    ) -> pd.DataFrame:
        rows = [function(scores) for scores in self._scores(period).values()]
        return pd.DataFrame(rows, pd.Index(list(self._paths), name="rule"))

    def _yearly(self, by_model: Mapping[str, Paths]) -> pd.DataFrame:
        each = list(by_model.values())
        names = set(each[0]).intersection(*each)
        if names != set().union(*each):  # with ages B is of spawners, and F is another rate
            names -= {"B", "F"}
        joined = {name: np.vstack([paths[name] for paths in each]) for name in names}
        chances = np.repeat(self.weights[list(by_model)].to_numpy(), len(each[0]["catch"]))
        return statistics.yearly_table(joined, self._first_year, self._level, chances)
