"""A metapopulation: patches with correlated environments, joined by migration."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Float

from ecojax.core import EcojaxError, checked_seed, number, positive, whole_number
from ecojax.core.figures import Figure, panels
from ecojax.core.intervals import quantile
from ecojax.extinction.shared.checks import numbers
from ecojax.extinction.shared.paths import Landscape, follow
from ecojax.inference import Result, constructor

_KEPT, _RECORDED = 20, 200  # paths, and generations of each
_SHOWN_PATHS = 5
_MOST_STEPS = 10_000  # in a generation
_MOST_SIZES = 10**8


@constructor("extinction.metapopulation", tables=())
def metapopulation(
    r: float,
    K: float | Sequence[float],
    variance: float,
    *,
    patches: int | None = None,
    correlation: float = 0,
    migration: float = 0,
    mortality: float = 0,
    catch: float = 0,
    replicates: int = 1000,
    horizon: int = 5000,
    seed: int = 0,
    theta: float | None = None,
) -> "Metapopulation":
    """Simulate stochastic logistic patches, from K until all are empty. Time is in generations.

    Args:
        r: The Stratonovich growth rate in each patch.
        K: The carrying capacity of each patch: one number, or one for each.
        variance: The environmental variance in each patch.
        patches: How many patches there are. The default is one for each K.
        correlation: The correlation between the environments of any two patches.
        migration: The rate at which an individual leaves for another patch, chosen at random.
        mortality: An added death rate, from a toxicant or proportional harvest.
        catch: Individuals taken from the whole population in each generation.
        replicates: How many paths to simulate.
        horizon: The generations after which a surviving path is no longer followed.
        seed: Seeds the paths.
        theta: The exponent of theta-logistic growth, r X (1 - (X / K)^theta). The default is 1.
    """
    capacities = np.ravel(numbers(K, "K", "above zero"))
    count = whole_number(len(capacities) if patches is None else patches, "patches", most=10_000)
    if len(capacities) not in (1, count):
        raise EcojaxError(f"K has {len(capacities)} values. Give one, or one for each of {count}.")
    correlation, least = number(correlation, "correlation", -np.inf), -1 / max(count - 1, 1)
    if not least <= correlation <= 1:
        raise EcojaxError(
            f"With {count} patches, correlation must lie from {least:.3g} to 1, "
            f"not {correlation:g}."
        )
    r, start = positive(r, "r"), np.resize(capacities, count)
    landscape = Landscape(
        growth=r - number(mortality, "mortality"),
        crowding=r / start,
        variance=number(variance, "variance"),
        correlation=correlation,
        migration=number(migration, "migration"),
        catch=number(catch, "catch"),
        start=start,
        theta=None if theta is None else positive(theta, "theta"),
    )
    if landscape.steps() > _MOST_STEPS:
        raise EcojaxError("These rates are too fast to simulate. Give them per generation.")
    replicates = whole_number(replicates, "replicates", most=_MOST_SIZES // count)
    horizon, seed = whole_number(horizon, "horizon"), checked_seed(seed)
    kept, recorded = min(_KEPT, replicates), min(_RECORDED, horizon)
    times, totals = follow(landscape, replicates, horizon, seed, kept, recorded)
    paths = pd.DataFrame(totals.T).rename_axis(index="generation", columns="replicate")
    return Metapopulation(times, paths, horizon, landscape, seed)


@dataclass(frozen=True, eq=False)
class Metapopulation(Result):
    """Simulated fates of a metapopulation.

    Attributes:
        times: When each replicate died out; infinite if it outlived `horizon`.
        paths: The total size in the first 200 generations of the first 20 replicates.
    """

    times: Float[np.ndarray, " replicates"]
    paths: pd.DataFrame
    horizon: int
    _landscape: Landscape
    _seed: int

    @property
    def extinctions(self) -> int:
        return int(np.isfinite(self.times).sum())

    @property
    def mean_time(self) -> float:
        """Time lived per extinction: the mean, if survivors go on dying out at the same rate."""
        return self._lived() / self.extinctions if self.extinctions else np.inf

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The mean time, with its Monte Carlo error and interval."""
        reach, mean, count = quantile(level), self.mean_time, len(self.times)
        if self.extinctions < count or count == 1:
            from scipy.special import gammaincinv

            shapes = self.extinctions + np.array([1, 1e-300])
            with np.errstate(divide="ignore"):
                ends = self._lived() / gammaincinv(shapes, [(1 + level) / 2, (1 - level) / 2])
            se = mean / np.sqrt(self.extinctions) if self.extinctions else np.nan
        else:
            se = self.times.std(ddof=1) / np.sqrt(count)
            ends = mean * np.exp(np.array([-reach, reach]) * se / mean)
        row = {"estimate": mean, "se": se, "lower": ends[0], "upper": ends[1]}
        return pd.DataFrame(row, pd.Index(["mean_time"], name="name"))

    def probability(self, horizon: float | Sequence[float]) -> pd.DataFrame:
        """The share of replicates extinct within each `horizon`, with its Monte Carlo error."""
        horizons = np.ravel(numbers(horizon, "horizon", "zero or more"))
        if (horizons > self.horizon).any():
            raise EcojaxError(
                f"The paths end after {self.horizon:,} generations. Simulate a longer horizon."
            )
        share = np.searchsorted(np.sort(self.times), horizons, "right") / len(self.times)
        columns = {"estimate": share, "se": np.sqrt(share * (1 - share) / len(self.times))}
        return pd.DataFrame(columns, pd.Index(horizons, name="horizon"))

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"summary": self.summary(), "probability": self.probability(self._horizons())}

    def plot(self) -> Figure:
        figure, (totals, fates) = panels(2)
        totals.plot(self.paths.iloc[:, :_SHOWN_PATHS], linewidth=0.9)
        totals.set(xlabel="Generation", ylabel="Total size", ylim=(0, None))
        ended = np.sort(self.times[np.isfinite(self.times)])
        last = ended[-1] if len(ended) == len(self.times) else self.horizon
        extinct = np.append(np.arange(len(ended) + 1), len(ended)) / len(self.times)
        fates.step([0, *ended, last], extinct, where="post")
        fates.set(xlabel="Generation", ylabel="Share extinct", ylim=(0, 1.02))
        return figure

    def opening(self) -> list[str]:
        patches = len(self._landscape.start)
        lines = [
            f"{patches} patch{'es' * (patches > 1)}: {self.extinctions:,} of {len(self.times):,} "
            f"replicates died out within {self.horizon:,} generations."
        ]
        if self.extinctions < len(self.times):
            lines.append(
                "The mean time assumes that the others would die out at the same rate. "
                "Raise horizon to rely less on that."
            )
        return lines

    def printed(self) -> dict[str, pd.DataFrame]:
        chances = self.probability(self._horizons()).rename_axis(columns="Probability within")
        return {"summary()": self.summary(), "probability()": chances}

    def _lived(self) -> float:
        return float(np.minimum(self.times, self.horizon).sum())

    def _horizons(self) -> list[float]:
        return [*(h for h in (10, 20, 50, 100, 1000) if h < self.horizon), self.horizon]
