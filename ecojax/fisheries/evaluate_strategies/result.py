"""How each rule did on each operating model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import pandas as pd

from ecojax.core import listing
from ecojax.core.figures import Figure
from ecojax.fisheries.evaluate_strategies import statistics
from ecojax.fisheries.evaluate_strategies.figures import tradeoff_figure
from ecojax.fisheries.evaluate_strategies.pooled import FANS, PRINTED, TRADEOFFS, Period, Pooled
from ecojax.fisheries.evaluate_strategies.weights import check_years, model_weights
from ecojax.fisheries.operating_model.cases import Paths
from ecojax.fisheries.operating_model.result import OperatingModel
from ecojax.fisheries.rules.constructor import Rule
from ecojax.fisheries.shared.age_stock import checked_span
from ecojax.fisheries.shared.futures import fan_figure
from ecojax.fisheries.shared.status import grouped_index
from ecojax.inference import Result

_KEYS = ["model", "rule"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Evaluation(Result):
    """How each rule did on each operating model.

    Attributes:
        paths: For each (model, rule), arrays of replicates by years: B, catch, F, quota, index,
            B/Bmsy, B/B0, F/Fmsy, catch/MSY, and the flags decided, failed and short. Biomass goes
            on to the year after the last.
        limit: Blim as a share of B0.
        weights: Of the models, if any were asked for. They sum to one, and act only in `pooled`.
    """

    paths: Mapping[tuple[str, str], Paths]
    models: Mapping[str, OperatingModel]
    rules: Mapping[str, Rule]
    years: int
    replicates: int
    seed: int
    limit: float
    level: float
    weights: pd.Series | None = None

    @cached_property
    def pooled(self) -> Pooled:
        """The results over all the models, by their weights. Without any, they count equally."""
        weights = model_weights(None, self.models)[0] if self.weights is None else self.weights
        check_years(weights, self.models)
        kept = list(weights.index[weights > 0])
        shown = listing((f"{label} {weight:.3g}" for label, weight in weights.items()), 30)
        return Pooled(
            title=f"Pooled with the weights: {shown}",
            weights=weights,
            _paths={
                rule: {model: self.paths[model, rule] for model in kept} for rule in self.rules
            },
            _span=partial(self._span, kept[0]),
            _first_year=self.models[kept[0]].first_year,
            _limit=self.limit,
            _level=self.level,
        )

    @cached_property
    def table(self) -> pd.DataFrame:
        """The statistics of each replicate."""
        return pd.concat(self._scores(None), names=_KEYS)

    def summary(self, period: Period = None) -> pd.DataFrame:
        """The means over replicates, and the count of failures. `period` is (first, last) year."""
        rows = [statistics.means(scores) for scores in self._scores(period).values()]
        return pd.DataFrame(rows, grouped_index(list(self.paths), _KEYS)).astype({"failures": int})

    def mcse(self, period: Period = None) -> pd.DataFrame:
        """The Monte Carlo standard errors of `summary`."""
        rows = [statistics.errors(scores) for scores in self._scores(period).values()]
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
        found = {"summary": self.summary(), "mcse": self.mcse(), **yearly}
        pooled = {} if self.weights is None else self.pooled.tables()
        return found | {f"pooled_{name}": table for name, table in pooled.items()}

    def plot(self, x: str | Sequence[str] = TRADEOFFS, y: str = "catch") -> Figure:
        """The trade-offs between statistics, with a panel for each of `x`."""
        return tradeoff_figure(self.summary(), self.mcse(), x, y)

    def plot_trajectories(self) -> Figure:
        """Status and catch by year, with a row for each operating model."""
        tables = {label: self.trajectories.loc[label] for label in self.models}
        return fan_figure(tables, FANS)

    def opening(self) -> list[str]:
        return super().opening() + ([] if self.weights is None else [f"{self.pooled.title}."])

    def printed(self) -> dict[str, pd.DataFrame]:
        table = self.summary()[PRINTED]
        found = {"summary()": table if len(self.models) > 1 else table.droplevel(0)}
        if self.weights is not None:
            found["pooled.summary()"] = pd.concat({"pooled": self.pooled.summary()[PRINTED]})
        return found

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
