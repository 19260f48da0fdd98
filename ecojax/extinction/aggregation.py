"""How well the three-parameter model stands in for a metapopulation."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ecojax.core import EcojaxError, whole_number
from ecojax.core.figures import Figure, key_above, panels
from ecojax.extinction.diffusion import diffusion
from ecojax.extinction.metapopulation import Metapopulation
from ecojax.extinction.shared.paths import follow
from ecojax.inference import Result, constructor, fit
from ecojax.studies import correct_bias

_NAMES = ["r", "K", "variance", "log_mean_time"]
_METHODS = ("uncorrected", "corrected")
_SETTLING = 20  # generations before the first census
_SPARE = 10  # paths simulated for each series, as some die out
_REPLICATES = 200  # of each correction, whose Monte Carlo error averages out over the series


@constructor("extinction.aggregation", tables=())
def aggregation(
    population: Metapopulation, *, length: int = 50, series: int = 100
) -> "Aggregation":
    """Fit the three-parameter model to a metapopulation's totals, and compare the mean times.

    Args:
        population: What `metapopulation` returned. Its mean time is the truth.
        length: The censuses in each series, one a generation.
        series: How many surviving series to fit.
    """
    if not isinstance(population, Metapopulation):
        raise EcojaxError(
            f"aggregation takes what extinction.metapopulation returns, not a "
            f"{type(population).__name__}."
        )
    length = whole_number(length, "length", 5, 2000)
    series = whole_number(series, "series", most=5000)
    if not population.extinctions:
        raise EcojaxError(
            "No replicate died out, so there is no true mean time to compare with. "
            "Raise horizon or replicates, or lower K."
        )
    count, last = _SPARE * series, _SETTLING + length - 1
    # The complement of the seed gives paths apart from those that gave the truth.
    totals = follow(population._landscape, count, last, ~population._seed, count, last)[1]
    survivors = totals[totals[:, -1] > 0, _SETTLING:][:series]
    if len(survivors) < series:
        raise EcojaxError(
            f"Only {len(survivors)} of {count:,} paths lived through {length} censuses. "
            "Lower length, or raise K."
        )
    rows = {
        (method, number): row
        for number, sizes in enumerate(survivors)
        for method, row in zip(_METHODS, _estimates(sizes, number), strict=True)
    }
    table = pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(rows), _NAMES)
    return Aggregation(table.rename_axis(["method", "series"]), population, length)


def _estimates(sizes: np.ndarray, seed: int) -> np.ndarray:
    fitted = fit(diffusion(pd.DataFrame({"year": np.arange(len(sizes)), "count": sizes})), starts=1)
    if not fitted.converged:
        return np.full((len(_METHODS), len(_NAMES)), np.nan)
    corrected = correct_bias(
        fitted, replicates=_REPLICATES, seed=seed, centre="median", intervals=False, progress=False
    )
    return corrected.summary().loc[_NAMES, ["uncorrected", "estimate"]].to_numpy().T


@dataclass(frozen=True, eq=False)
class Aggregation(Result):
    """Three-parameter fits to a metapopulation.

    Attributes:
        table: The estimates by method and series; NaN where a series gave none.
        population: The metapopulation.
    """

    table: pd.DataFrame
    population: Metapopulation
    length: int

    def summary(self) -> pd.DataFrame:
        """Median estimates, and the median, 10% and 90% points of estimated over true mean time."""
        groups = self.table.groupby("method", sort=False)
        logs, truth = groups["log_mean_time"], np.log(self.population.mean_time)
        points = {"ratio": 0.5, "ratio_10": 0.1, "ratio_90": 0.9}
        with np.errstate(over="ignore"):
            ratios = {name: np.exp(logs.quantile(q) - truth) for name, q in points.items()}
        return groups.median().assign(**ratios, failures=logs.size() - logs.count())

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"summary": self.summary(), "truth": self.population.summary(), "fits": self.table}

    def plot(self) -> Figure:
        figure, (axes,) = panels(size=(6, 3.6))
        for method, logs in self.table["log_mean_time"].groupby("method", sort=False):
            decades = np.sort(logs.dropna()) / np.log(10)
            shares = np.arange(1, len(decades) + 1) / max(len(decades), 1)
            axes.step(decades, shares, where="post", label=str(method).capitalize())
        truth = np.log10(self.population.mean_time)
        axes.axvline(truth, color="black", linestyle="--", label="Metapopulation")
        axes.set(xlabel="Estimated mean time (log$_{10}$)", ylabel="Share of series below")
        key_above(axes)
        return figure

    def opening(self) -> list[str]:
        truth = self.population.summary().iloc[0]
        return [
            f"The three-parameter model, fitted to {len(self.table) // len(_METHODS)} series of "
            f"{self.length} totals. The metapopulation's own mean time is {truth['estimate']:.4g} "
            f"({truth['lower']:.4g} to {truth['upper']:.4g}); ratio is the estimate over that."
        ]
