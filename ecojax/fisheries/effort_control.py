"""Effort control: the daily fishery takes its catch from an age-structured stock."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pandas as pd

from ecojax.core import EcojaxError, Scalar, checked_seed, numbers, one_of, whole_number
from ecojax.core.figures import Figure
from ecojax.core.intervals import quantile
from ecojax.fisheries.evaluate_strategies import statistics
from ecojax.fisheries.operating_model.cases import MOST_STEPS, Paths, yearly_noise
from ecojax.fisheries.operating_model.from_ages import of_ages
from ecojax.fisheries.operating_model.populations import Cohorts
from ecojax.fisheries.operating_model.source import Described
from ecojax.fisheries.shared.futures import fan_figure
from ecojax.inference import Fit, Result, constructor, fit
from ecojax.likelihoods.stocks.age_dynamics import HIGHEST_F
from ecojax.regression.daily_fishery.days import Stock
from ecojax.regression.daily_fishery.model import DailyFishery
from ecojax.regression.daily_fishery.trials import ClosureTrial, Runs
from ecojax.studies.replicates import each_row

_MISMATCH = 3  # between the table's first biomass and the stock's, beyond which units are in doubt


class _Fished(Stock):
    """Cohorts as the fishery meets them, with the record of the year that has just ended."""

    cohorts: Cohorts
    F: Scalar
    spawners: Scalar
    measure: str = eqx.field(static=True)

    def state(self) -> dict[str, Scalar]:
        now = self.cohorts.levels()
        kinds = {"total": now["total_biomass"], "spawning": now["B"]}
        biomass = kinds.get(self.measure, self.cohorts.exploitable())
        return now | {"biomass": biomass, "F": self.F, "spawners": self.spawners}

    def most_catch(self) -> Scalar:
        return self.cohorts.catch_at(jnp.asarray(HIGHEST_F))

    def renewed(self, catch: Scalar, renewal: Scalar) -> Self:
        cohorts, year = self.cohorts.fished(catch, renewal)
        return replace(self, cohorts=cohorts, F=year["F"], spawners=year["B"])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class EffortControl(Result):
    """A stock's futures with the closure "rule", with as many "random" closures, and with "none".

    Attributes:
        paths: For each of those, arrays of replicates by years: closed_days, catch, F and
            harvest_rate; and to the year after the last, B, total_biomass and recruits.
    """

    paths: Mapping[str, Paths]
    first_year: int
    level: float

    @cached_property
    def table(self) -> pd.DataFrame:
        """The mean, median and range of each quantity, by scenario, quantity and year."""
        tables = {
            name: statistics.yearly_table(paths, self.first_year, self.level)
            for name, paths in self.paths.items()
        }
        return statistics.stacked(tables, ["closures"])

    def summary(self) -> pd.DataFrame:
        """Medians over the replicates, with the ratio to the same replicate without closures.

        Closed days are a total, catch and harvest rate are yearly means, and biomass is the last.
        """
        tails, tables = [0.5, (1 - self.level) / 2, (1 + self.level) / 2], {}
        unmanaged = _outcomes(self.paths["none"])
        for name, paths in self.paths.items():
            outcomes = _outcomes(paths)
            ratios = (outcomes / unmanaged).drop(columns="closed_days").quantile(tails).T
            ratios = ratios.set_axis(["ratio", "lower", "upper"], axis=1)
            joined = outcomes.median().to_frame("median").join(ratios)
            tables[name] = joined.rename_axis("quantity")
        return statistics.stacked(tables, ["closures"])

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"summary": self.summary(), "years": self.table}

    def plot(self) -> Figure:
        return fan_figure({"": self.table}, ("catch", "harvest_rate", "total_biomass", "B"))


@constructor("fisheries.effort_control", tables=())
def effort_control(
    fishery: DailyFishery | Fit,
    stock: Described,
    *,
    truth: Mapping[str, Any] | None = None,
    stock_recruit: Described = None,
    deviations: Sequence[float] | None = None,
    uncertainty: bool = True,
    biomass: Literal["total", "spawning", "exploitable"] = "total",
    year: str = "year",
    replicates: int = 1000,
    seed: int = 0,
    level: float = 0.9,
) -> EffortControl:
    """Run a daily fishery on an age-structured stock, with triggered, random and no closures.

    Each year's days add up to a catch. That sets the year's F, and so the biomass that the
    fishery's formulas see in the next.

    Args:
        fishery: The fit of a `regression.daily_fishery` with closures, or such a model.
        stock: Anything that `stock_at_age` takes, as it stands on the fishery's first day.
        truth: The coefficients of a model. Without them it is fitted first.
        stock_recruit: The stock's curve, as in `stock_at_age`.
        deviations: The log of recruits over the curve in each year and the one after the last, to
            replay years that are known. By default they are random.
        uncertainty: Draw each replicate's stock from its assessment. Otherwise hold the estimates.
        biomass: Which biomass the formulas see, in the unit of the catch.
        year: The column of fishing years.
        replicates: How many runs of each scenario. The scenarios share their random numbers.
        seed: Seeds them.
        level: The share of the runs between `lower` and `upper`.
    """
    quantile(level)
    measure = one_of(biomass, "biomass", ("total", "spawning", "exploitable"))
    if isinstance(fishery, DailyFishery) and truth is None:
        fishery = fit(fishery)
    if isinstance(fishery, Fit) and truth is None and not fishery.status.at_optimum:
        raise EcojaxError(f"A fit that failed cannot describe a fishery. {fishery.message}")
    trial = ClosureTrial.of(fishery, truth, year, seed)
    source, years = of_ages(stock, stock_recruit, bool(uncertainty)), len(trial.first_days)
    count = whole_number(replicates, "replicates", most=MOST_STEPS // years)
    drawn = source.draws(count, checked_seed(seed))
    cohorts: Any = drawn.population
    noise = yearly_noise(seed, 0, range(years + 1), count)
    if deviations is not None:
        known = numbers(deviations, "deviations", -20, 20)
        if len(known) != years + 1:
            raise EcojaxError(
                f"deviations has {len(known)} values. Give {years + 1}: one for each of the "
                f"fishery's {years} years, and one for the year after."
            )
        noise[:] = known
        exact = replace(cohorts.recruitment, sd=np.ones(count), rho=np.zeros(count))
        cohorts = cohorts.changed(recruitment=exact)
    unknown: Any = np.zeros(count)
    rows = _Fished(cohorts, unknown, unknown, measure), noise[:, 0]
    stocks, first = each_row(_started, (), rows)
    paths = {name: _paths(first, runs) for name, runs in trial.run(stocks, noise[:, 1:]).items()}
    start, dating = _first_year(trial.table.cell(0, year), source.first_year)
    notes = *source.notes, *drawn.notes, *dating, *_doubts(trial, first, paths)
    title = f"Closures in {count:,} replicates of {years} years, with ratios to no closures"
    return EffortControl(title=title, paths=paths, first_year=start, level=level, notes=notes)


def _first_year(label: str, of_stock: int) -> tuple[int, list[str]]:
    """The fishery's first year if it is on the calendar, with a note if the stock's is another."""
    found = re.search(r"\b[12]\d{3}\b", label)
    start = int(found[0]) if found else of_stock
    note = (
        f"The fishery starts in {start}, but on the stock as it stands in {of_stock}. To replay "
        "past years, give stock_at_age their first numbers."
    )
    return start, [note] if of_stock > 1000 and start != of_stock else []


def _started(_: tuple[()], row: tuple[_Fished, Scalar]) -> tuple[_Fished, dict[str, Scalar]]:
    stock = replace(row[0], cohorts=row[0].cohorts.started(row[1]))
    return stock, stock.state()


def _paths(first: Mapping[str, np.ndarray], runs: Runs) -> Paths:
    paths = {name: np.c_[first[name], runs[name]] for name in ("total_biomass", "recruits")}
    paths |= {name: runs[name] for name in ("closed_days", "catch", "F")}
    rate = runs["catch"] / paths["total_biomass"][:, :-1]
    return paths | {"B": np.c_[runs["spawners"], runs["B"][:, -1]], "harvest_rate": rate}


def _outcomes(paths: Paths) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "closed_days": paths["closed_days"].sum(1),
            **{name: paths[name].mean(1) for name in ("catch", "harvest_rate")},
            **{name: paths[name][:, -1] for name in ("total_biomass", "B")},
        }
    )


def _doubts(trial: ClosureTrial, first: Paths, paths: Mapping[str, Paths]) -> list[str]:
    notes = []
    stated, own = float(trial.model.setting.biomass[0]), np.median(first["biomass"])
    if max(stated / own, own / stated) > _MISMATCH:
        notes.append(
            f"The fishery's table starts with a biomass of {stated:.4g}, but the stock with "
            f"{own:.4g}. Check that numbers times weights are in the unit of the catch."
        )
    lengths = np.diff(trial.first_days, append=len(trial.year_ends))
    if (lengths > 366).any():
        notes.append(f"A fishing year has {lengths.max()} days, but ages the stock by one year.")
    for name, runs in paths.items():
        if share := (runs["F"] > HIGHEST_F * (1 - 1e-3)).any(1).mean():
            notes.append(
                f"With closures '{name}', a year's fishing stops at F = {HIGHEST_F:g} in "
                f"{share:.1%} of the replicates."
            )
    return notes
