"""An operating model: its true stocks, and the errors in observing and in fishing them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import ArrayLike, PyTree

from ecojax.core import EcojaxError, Scalar, checked_seed, whole_number
from ecojax.core.figures import COLOURS, Figure, legend, panels
from ecojax.fisheries.operating_model.cases import MOST_STEPS, Case, yearly_noise
from ecojax.fisheries.operating_model.populations import Cohorts, Points, Population, Surplus
from ecojax.fisheries.operating_model.source import Conditioned, Stocks
from ecojax.inference import Result
from ecojax.likelihoods.stocks.age_dynamics import HIGHEST_F
from ecojax.studies.replicates import each_row, repeated

_SHOWN_DRAWS = 1000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class OperatingModel(Result):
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

    def __post_init__(self) -> None:
        stock: Any = self._changed(self.source.estimate).population
        sd = stock.recruitment.sd if isinstance(stock, Cohorts) else stock.process_sd
        calm = "The stock has no process error, so risks are understated. Give process_sd."
        notes = *self.source.notes, *([calm] if sd[0] < 1e-3 else [])
        object.__setattr__(self, "notes", notes)

    @property
    def first_year(self) -> int:
        """The year in which a rule begins."""
        return self.source.first_year + len(self.lead_in)

    def summary(self) -> pd.DataFrame:
        """The believed reference points and first status, and their true spread by replicate."""
        believed, truth = self._statuses()
        spread = truth.quantile([0.5, 0.05, 0.95]).T.set_axis(["median", "lower", "upper"], axis=1)
        return pd.concat([believed.iloc[0].rename("believed"), spread], axis=1).rename_axis("name")

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"summary": self.summary()}

    def plot(self) -> Figure:
        believed, truth = self._statuses()
        figure, grid = panels(len(truth.columns), size=(3.6, 2.6))
        for axes, name in zip(grid, truth.columns, strict=True):
            low, high = truth[name].quantile([0.005, 0.995])
            bars = axes.hist(truth[name], 30, range=(0.95 * low, 1.05 * high))[2]
            line = axes.axvline(believed[name].iloc[0], color=COLOURS[1])
            axes.set(xlabel=name, yticks=[])
        legend(figure, [bars[0], line], ["True, by replicate", "Believed"])
        return figure

    def opening(self) -> list[str]:
        source = self.source
        return [f"Operating model from year {source.first_year}: {source.title}", *self.notes]

    def stocks(self, replicates: int, seed: int) -> Stocks:
        """The true stock of each replicate."""
        return self._changed(self.source.draws(replicates, seed))

    def notes_on(self, truth: Points, seed: int, label: str) -> tuple[str, ...]:
        """`notes`, with those on the replicates that have these reference points."""
        drawn = self.source.draws(len(truth.B0), int(seed))
        return *self.notes, *drawn.notes, *_notes_on_points(truth, label)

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
        common: dict[str, PyTree] = {
            "believed": jax.tree.map(lambda leaf: leaf[0], believed),
            "catches": np.append(source.catches, np.zeros(steps)),
            "scale": self.estimate_bias / source.estimate.q[0],
            "quotas": np.append(self.lead_in, np.full(years, last)),
            "advice": last,
            "start": start,
            "lag": lag,
            "interval": whole_number(interval, "interval"),
        }
        own: dict[str, PyTree] = {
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
        points = _openings(stocks)[0]
        truth = jax.tree.map(lambda point: np.where(points.B0 > 0, point, np.inf), points)
        truth = truth._replace(Fmsy=points.Fmsy)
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
        def stated(value: float | None, own: ArrayLike) -> PyTree:
            return own if value is None else np.full_like(own, value)

        def times(name: str) -> float:
            return self.scale.get(name, 1.0)

        now = stocks.population
        if isinstance(now, Surplus):
            now = replace(
                now,
                r=now.r * times("r"),
                K=now.K * times("K"),
                depletion=now.depletion * times("biomass") / times("K"),
                process_sd=stated(self.process_sd, now.process_sd),
                rho=stated(self.autocorrelation, now.rho),
            )
        elif isinstance(now, Cohorts):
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


def _openings(stocks: Stocks) -> tuple[Points, np.ndarray, np.ndarray]:
    return each_row(_opening, (), stocks.population)


def _opening(_: tuple[()], population: Population) -> tuple[Points, Scalar, Scalar]:
    """The reference points, the first B, and the usual catch."""
    population = population.started(np.zeros(()))  # type: ignore[arg-type]
    return population.points(), population.levels()["B"], population.usual_catch()


def _notes_on_points(truth: Points, label: str) -> Iterator[str]:
    """Notes on the replicates that lack reference points."""
    doomed = np.isinf(truth.B0)
    if share := doomed.mean():
        yield f"{share:.1%} of the stocks of {label} die out even unfished, so count as below Blim."
    if share := (~doomed & (truth.Fmsy > HIGHEST_F * (1 - 1e-6))).mean():
        yield (
            f"In {share:.1%} of the stocks of {label}, yield still rises at F = {HIGHEST_F:g}, "
            "which then stands for Fmsy. Use F and B0 there, and not Fmsy and Bmsy."
        )
