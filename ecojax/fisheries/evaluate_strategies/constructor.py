"""Management strategy evaluation: every rule on every operating model, and the results."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd

from ecojax.core import EcojaxError
from ecojax.core.arguments import number, one_of
from ecojax.core.intervals import quantile
from ecojax.fisheries.evaluate_strategies import statistics
from ecojax.fisheries.evaluate_strategies.batches import Paths, repeated, run_scenarios
from ecojax.fisheries.evaluate_strategies.loop import Case
from ecojax.fisheries.operating_model.constructor import (
    OperatingModel,
    describes_a_stock,
    operating_model,
)
from ecojax.fisheries.rules import Rule, as_rule
from ecojax.fisheries.shared import futures as figures
from ecojax.fisheries.shared.age_stock import checked_span
from ecojax.fisheries.shared.status import grouped_index
from ecojax.inference import constructor
from ecojax.inference.report import paragraph, table_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Models: TypeAlias = OperatingModel | Mapping[str, OperatingModel]
Period: TypeAlias = tuple[int, int] | None

_MANY = 0.05  # the share of failed refits that calls for a remedy
_KEYS = ["model", "rule"]
_PRINTED = ["catch", "catch_change", "final_B/Bmsy", "P(B<Blim)", "P(F>Fmsy)", "failures"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Evaluation:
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
    notes: tuple[str, ...]
    recipe: Any = None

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
    ) -> "Figure":
        """The trade-offs between statistics, with a panel for each of `x`."""
        errors, across = self.mcse(), [x] if isinstance(x, str) else list(x)
        for name in (*across, y):
            one_of(name, "A statistic", list(errors.columns))
        return figures.tradeoff_figure(self.summary(), errors, across, y)

    def plot_trajectories(self) -> "Figure":
        """Status and catch by year, with a row for each operating model."""
        tables = {label: self.trajectories.loc[label] for label in self.models}
        return figures.fan_figure(tables, ("B/Bmsy", "catch", "F/Fmsy"))

    def __repr__(self) -> str:
        heading = (
            f"Strategy evaluation: {self.replicates:,} replicates of {self.years} years, "
            f"with Blim at {self.limit:g} B0"
        )
        table = self.summary()[_PRINTED]
        shown = table_text(table if len(self.models) > 1 else table.droplevel(0), "summary()")
        return "\n".join([heading, *map(paragraph, self.notes), "", shown])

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


@constructor("fisheries.evaluate_strategies", tables=())
def evaluate_strategies(
    models: Models,
    rules: Rule | str | Sequence[Rule | str] | Mapping[str, Rule | str],
    *,
    years: int = 30,
    replicates: int = 1000,
    seed: int = 0,
    lag: int = 0,
    interval: int = 1,
    limit: float = 0.2,
    level: float = 0.9,
    cores: int | None = None,
) -> Evaluation:
    """Try harvest rules on operating models in a closed loop, with common random numbers.

    Args:
        models: An operating model or its stock, or a mapping from labels to those.
        rules: One rule, a list, or a mapping from labels to rules. A rule is one of
            `fisheries.rules`, a function, or text such as 'constant_catch(80)'.
        years: How many years the rules manage the stock.
        replicates: How many futures to simulate for each model and rule.
        seed: Seeds them.
        lag: The years between a survey and the quota that comes from it.
        interval: The years between decisions.
        limit: Blim, the biomass to stay above, as a share of B0.
        level: The share of the replicates between `lower` and `upper`.
        cores: How many to use. The default is all.
    """
    quantile(level)
    worlds, labelled = labelled_models(models), _labelled_rules(rules)
    limit = number(limit, "limit", 0, 1, ends=False)
    cases = {k: model.cases(years, replicates, seed, lag, interval) for k, model in worlds.items()}
    keys = [(model, label) for model in worlds for label in labelled]
    scenarios = [(labelled[r].procedure, under(labelled[r], cases[m])) for m, r in keys]
    paths = {
        key: statistics.with_status(found, cases[key[0]].truth, len(worlds[key[0]].lead_in))
        for key, found in zip(keys, run_scenarios(scenarios, cores), strict=True)
    }
    sizes = {"years": int(years), "replicates": int(replicates), "seed": int(seed)}
    notes = [n for k, m in worlds.items() for n in m.notes_on(cases[k].truth, seed, f"'{k}'")]
    notes += _failure_notes(paths, labelled)
    options: Any = sizes | {"limit": limit, "level": level, "notes": tuple(dict.fromkeys(notes))}
    return Evaluation(paths=paths, models=worlds, rules=labelled, **options)


def under(rule: Rule, cases: Case) -> Case:
    """The replicates with this rule's parameters."""
    if rule.name == "level_and_trend" and cases.advice[0] == 0:
        raise EcojaxError(
            "level_and_trend scales the last catch, which is zero here. Give the operating model "
            "one to start from, as in lead_in=[50]."
        )
    return replace(cases, parameters=repeated(dict(rule.parameters), len(cases.q)))


def labelled_models(models: Any) -> dict[str, OperatingModel]:
    if isinstance(models, OperatingModel):
        return {"base": models}
    if isinstance(models, list | tuple) or (isinstance(models, Mapping) and not models):
        raise EcojaxError("Give one operating model, or label several: {'base': a, 'poor': b}.")
    if not isinstance(models, Mapping) or describes_a_stock(models):
        return {"base": operating_model(models)}
    return {
        str(label): model if isinstance(model, OperatingModel) else operating_model(model)
        for label, model in models.items()
    }


def _failure_notes(
    scenarios: Mapping[tuple[str, str], Paths], rules: Mapping[str, Rule]
) -> Iterator[str]:
    for (model, label), paths in scenarios.items():
        failures, decisions, rule = paths["failed"].sum(), paths["decided"].sum(), rules[label]
        if not failures:
            continue
        refits, fallback = rule.name == "refit", rule.parameters["fallback"]
        what = "refits failed" if refits else "decisions gave no valid catch"
        then = "stayed as it was" if fallback == 1 else f"was {fallback:g} times the last"
        remedy = " Give r and K priors, or the operating model a lead_in with contrast."
        yield (
            f"'{label}' on '{model}': {failures:,} of {decisions:,} {what}, in "
            f"{paths['failed'].any(1).sum():,} of the replicates. The advice then {then}."
            + (remedy if refits and failures > _MANY * decisions else "")
        )


def _labelled_rules(rules: Any) -> dict[str, Rule]:
    if isinstance(rules, Mapping):
        pairs = [(str(label), as_rule(rule)) for label, rule in rules.items()]
    else:
        listed = rules if isinstance(rules, list | tuple) else [rules]
        made = ((given, as_rule(given)) for given in listed)
        pairs = [(given if isinstance(given, str) else repr(rule), rule) for given, rule in made]
    if not pairs:
        raise EcojaxError("There is no rule. Give one, as in fisheries.rules.hockey_stick().")
    labels = [label for label, _ in pairs]
    for label in (label for label in labels if labels.count(label) > 1):
        raise EcojaxError(f"Two rules are labelled '{label}'. Give a mapping from labels to rules.")
    return dict(pairs)
