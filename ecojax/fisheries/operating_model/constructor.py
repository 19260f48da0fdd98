"""Operating models: a true stock, and the errors in observing and in fishing it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd

from ecojax.core import EcojaxError, Scalar
from ecojax.core.arguments import checked_seed, number, numbers, whole_number
from ecojax.core.errors import suggestion
from ecojax.fisheries.evaluate_strategies.batches import (
    MOST_STEPS,
    each_row,
    repeated,
    yearly_noise,
)
from ecojax.fisheries.evaluate_strategies.loop import Case
from ecojax.fisheries.evaluate_strategies.statistics import notes_on_points
from ecojax.fisheries.operating_model.from_ages import ARGUMENTS, of_ages
from ecojax.fisheries.operating_model.from_production import VALUES, of_production, of_values
from ecojax.fisheries.operating_model.populations import Cohorts, Points, Population, Surplus
from ecojax.fisheries.operating_model.source import Conditioned, Described, Stocks
from ecojax.fisheries.production.base import SurplusModel
from ecojax.fisheries.shared.futures import spread_figure
from ecojax.fisheries.shared.sources import read_source
from ecojax.inference import constructor
from ecojax.inference.report import paragraph, table_text
from ecojax.tables import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN_DRAWS = 1000
_MOST_SD = 3.0


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class OperatingModel:
    """The world in which rules are tried. The fields are the arguments of `operating_model`."""

    source: Conditioned
    process_sd: float | None
    autocorrelation: float | None
    index_sd: float | None
    index_drift: float
    estimate_bias: float
    implementation_sd: float
    implementation_bias: float
    scale: Mapping[str, float]
    lead_in: np.ndarray
    recipe: Any = None

    @property
    def first_year(self) -> int:
        """The year in which a rule begins."""
        return self.source.first_year + len(self.lead_in)

    @property
    def notes(self) -> tuple[str, ...]:
        population: Any = self._changed(self.source.estimate).population
        sd = population.recruitment.sd if isinstance(population, Cohorts) else population.process_sd
        calm = "The stock has no process error, so risks are understated. Give process_sd."
        return (*self.source.notes, *([calm] if sd[0] < 1e-3 else []))

    def summary(self) -> pd.DataFrame:
        """The believed reference points and first status, and their true spread by replicate."""
        believed, truth = self._statuses()
        spread = truth.quantile([0.5, 0.05, 0.95]).T.set_axis(["median", "lower", "upper"], axis=1)
        return pd.concat([believed.iloc[0].rename("believed"), spread], axis=1).rename_axis("name")

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"summary": self.summary()}

    def plot(self) -> "Figure":
        return spread_figure(*self._statuses())

    def __repr__(self) -> str:
        heading = f"Operating model from year {self.source.first_year}: {self.source.title}"
        shown = table_text(self.summary(), "model.summary()")
        return "\n".join([heading, *map(paragraph, self.notes), "", shown])

    def stocks(self, replicates: int, seed: int) -> Stocks:
        """The true stock of each replicate."""
        return self._changed(self.source.draws(replicates, seed))

    def notes_on(self, truth: Points, seed: int, label: str) -> tuple[str, ...]:
        """`notes`, with those on the replicates that have these reference points."""
        drawn = self.source.draws(len(truth.B0), int(seed))
        return *self.notes, *drawn.notes, *notes_on_points(truth, label)

    def cases(
        self, years: int, replicates: int, seed: int, lag: int = 0, interval: int = 1
    ) -> Case:
        """Every replicate, ready for a rule's parameters. All models share the noise of a seed."""
        years, seed = whole_number(years, "years", most=1000), checked_seed(seed)
        source, start = self.source, len(self.lead_in)
        past, steps = len(source.catches), start + years
        count = whole_number(replicates, "replicates", most=MOST_STEPS // (past + steps))
        lag, stocks = whole_number(lag, "lag", 0, years - 1), self.stocks(count, seed)

        def noise(stream: int, length: int, first: int = -start) -> np.ndarray:
            return yearly_noise(seed, stream, range(first, first + length), count)

        sd, elapsed = stocks.index_sd[:, None], np.arange(steps) - start
        indices = np.full((count, past + steps), np.nan)
        indices[:, : len(source.indices)] = source.indices
        if source.exact_indices:
            indices[:, :past] *= np.exp(sd * noise(3, past, -start - past))
        drift = (1 + self.index_drift) ** np.maximum(elapsed, 0)
        error = self.implementation_sd * noise(2, steps) - self.implementation_sd**2 / 2
        believed, _, usual_catch = self._believed
        last = [usual_catch[0], *source.catches, *self.lead_in][-1]
        common: Any = {
            "believed": jax.tree.map(lambda leaf: leaf[0], believed),
            "catches": np.append(source.catches, np.zeros(steps)),
            "scale": self.estimate_bias / source.estimate.q[0],
            "quotas": np.append(self.lead_in, np.full(years, last)),
            "advice": last,
            "start": start,
            "lag": lag,
            "interval": whole_number(interval, "interval"),
        }
        own: Any = {
            "indices": indices,
            "q": stocks.q,
            "index_sd": stocks.index_sd,
            "process_noise": noise(0, steps + 1),
            "survey_error": drift * np.exp(sd * noise(1, steps)),
            "implementation_error": np.where(
                elapsed < 0, 1, self.implementation_bias * np.exp(error)
            ),
        }
        # Where recruits cannot replace their parents even unfished, no biomass is a safe one.
        truth: Any = _openings(stocks)[0]
        truth = Points(*(np.where(truth.B0 > 0, point, np.inf) for point in truth[:3]), truth.Fmsy)  # type: ignore[arg-type,call-arg]
        return Case(stocks.population, truth, **own, **repeated(common, count), parameters={})

    @cached_property
    def _believed(self) -> tuple[Points, np.ndarray, np.ndarray]:
        found = _openings(self.source.estimate)
        if not found[0].B0[0] > 0:
            raise EcojaxError(
                "By its stock-recruit curve, this stock dies out even if it is not fished. Check "
                "that the curve has the units of the weights and numbers."
            )
        return found

    def _statuses(self) -> list[pd.DataFrame]:
        return [
            pd.DataFrame(points._asdict() | {"B/Bmsy": B / points.Bmsy, "B/B0": B / points.B0})
            for points, B, _ in (self._believed, _openings(self.stocks(_SHOWN_DRAWS, 0)))
        ]

    def _changed(self, stocks: Stocks) -> Stocks:
        def stated(value: float | None, own: Any) -> Any:
            return own if value is None else np.full_like(own, value)

        def times(name: str) -> float:
            return self.scale.get(name, 1.0)

        now: Any = stocks.population
        if isinstance(now, Surplus):
            now = replace(
                now,
                r=now.r * times("r"),
                K=now.K * times("K"),
                depletion=now.depletion * times("biomass") / times("K"),
                process_sd=stated(self.process_sd, now.process_sd),
                rho=stated(self.autocorrelation, now.rho),
            )
        else:
            curve, state = now.recruitment, now.state
            mortality = state.biology.natural_mortality * times("natural_mortality")
            now = now.changed(
                biology=state.biology._replace(natural_mortality=mortality),
                numbers=state.numbers * times("biomass"),
                spawners=state.spawners * times("biomass"),
                recruitment=replace(
                    curve,
                    a=curve.a * times("recruitment"),
                    sd=stated(self.process_sd, curve.sd),
                    rho=stated(self.autocorrelation, curve.rho),
                ),
            )
        # The index goes on unbroken, so the manager does not learn of the change.
        index_sd = stated(self.index_sd, stocks.index_sd)
        return stocks._replace(population=now, q=stocks.q / times("biomass"), index_sd=index_sd)


@constructor("fisheries.operating_model", tables=())
def operating_model(
    stock: Described,
    *,
    stock_recruit: Described = None,
    uncertainty: bool = True,
    process_sd: float | None = None,
    autocorrelation: float | None = None,
    index: str | None = None,
    index_sd: float | None = None,
    index_drift: float = 0.0,
    estimate_bias: float = 1.0,
    implementation_sd: float = 0.0,
    implementation_bias: float = 1.0,
    scale: Mapping[str, float] | None = None,
    lead_in: Sequence[float] | None = None,
) -> OperatingModel:
    """A true stock on which to try harvest rules, with errors of observation and implementation.

    Args:
        stock: A production model's fit or posterior; values of r, K, shape and depletion; or
            anything that `stock_at_age` takes, such as a VPA.
        stock_recruit: For an age-structured stock, its curve, as in `stock_at_age`.
        uncertainty: Draw each replicate's parameters and first state. Otherwise hold the estimates.
        process_sd: The sd of each year's new error in log biomass or log recruits, in place of
            the stock's own.
        autocorrelation: Of those errors from year to year, in place of the stock's own.
        index: Which of a production model's indices goes on. The default is the first.
        index_sd: The sd of the log index. The default is the fit's, or else 0.2.
        index_drift: The yearly rise of catchability, as 0.02 is 2%.
        estimate_bias: Multiplies the estimates of biomass that rules see.
        implementation_sd: The sd of the log of catch over quota.
        implementation_bias: The mean of catch over quota.
        scale: Multiplies the truth, unknown to the rules. For a production model: r, K and
            biomass. With ages: recruitment, natural_mortality and biomass.
        lead_in: The catches of some years before the rule begins, in which the survey goes on.
    """
    source = _conditioned(stock, stock_recruit, index, bool(uncertainty))
    aged = isinstance(source.estimate.population, Cohorts)
    scalable = (*(("recruitment", "natural_mortality") if aged else ("r", "K")), "biomass")
    if not isinstance(scale or {}, Mapping):
        raise EcojaxError("scale must map names to factors, as in {'biomass': 0.5}.")
    for name in set(scale or {}) - set(scalable):
        raise EcojaxError(f"scale: this stock has no '{name}'. {suggestion(name, scalable)}")
    if autocorrelation is not None:
        autocorrelation = number(autocorrelation, "autocorrelation", -1, 1, ends=False)
    return OperatingModel(
        source=source,
        process_sd=None if process_sd is None else number(process_sd, "process_sd", 0, _MOST_SD),
        autocorrelation=autocorrelation,
        index_sd=None if index_sd is None else number(index_sd, "index_sd", 0, _MOST_SD),
        index_drift=number(index_drift, "index_drift", -1, 1, ends=False),
        estimate_bias=number(estimate_bias, "estimate_bias", ends=False),
        implementation_sd=number(implementation_sd, "implementation_sd", 0, _MOST_SD),
        implementation_bias=number(implementation_bias, "implementation_bias", ends=False),
        scale={k: number(v, f"scale['{k}']", ends=False) for k, v in (scale or {}).items()},
        lead_in=np.zeros(0) if lead_in is None else numbers(lead_in, "lead_in"),
    )


def describes_a_stock(given: Mapping[str, Any]) -> bool:
    """Whether a mapping holds the values of one stock, and not several under labels."""
    models = any(isinstance(value, OperatingModel) for value in given.values())
    return not models and bool(given.keys() & {*VALUES, *ARGUMENTS})


def _conditioned(stock: Any, stock_recruit: Any, index: str | None, uncertain: bool) -> Conditioned:
    if isinstance(stock, OperatingModel):
        raise EcojaxError("This is an operating model already. Give the stock that it was made of.")
    stock = stock.to_dict() if isinstance(stock, pd.Series) else stock
    stock = read_source(stock) if isinstance(stock, str | os.PathLike | pd.DataFrame) else stock
    fitted = isinstance(getattr(stock, "model", None), SurplusModel)
    stated = isinstance(stock, Mapping) and bool(stock.keys() & VALUES.keys())
    if index is not None and not fitted:
        raise EcojaxError("index names one of a production model's indices. Leave it out here.")
    if not (fitted or stated):
        if isinstance(stock, Table) and stock.has("catch") and not stock.has("age"):
            message = "these are catches, not a stock. Give the fit of fisheries.production."
            raise stock.error(None, None, message)
        return of_ages(stock, stock_recruit, uncertain)
    if stock_recruit is not None:
        raise EcojaxError("A production model has no recruits. Leave out stock_recruit.")
    return of_production(stock, index, uncertain) if fitted else of_values(stock, uncertain)


def _openings(stocks: Stocks) -> tuple[Points, np.ndarray, np.ndarray]:
    return each_row(_opening, (), stocks.population, cores=1)


def _opening(_: Any, population: Population) -> tuple[Points, Scalar, Scalar]:
    """The reference points, the first B, and the usual catch."""
    population = population.started(np.zeros(()))  # type: ignore[arg-type]
    return population.points(), population.levels()["B"], population.usual_catch()
