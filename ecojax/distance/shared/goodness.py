"""How well a fitted detection function matches the perpendicular distances."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from ecojax.core import EcojaxError, Params, one_of
from ecojax.core.figures import COLOURS, Figure, panels
from ecojax.core.tiers import tiered
from ecojax.core.verbs import GOODNESS_OF_FIT, PLOT
from ecojax.distance.shared.distances import checked_cutpoints
from ecojax.distance.shared.model import DistanceModel
from ecojax.distance.shared.reports import distance_model
from ecojax.inference import Fit, Result

_SHAPING_DISTANCES = ("scale", "shape", "adjustment")
_SIZES = ("school", "school_dispersion", "counted")


@dataclass(frozen=True, eq=False)
class GoodnessOfFit(Result):
    """Tests of fit, and the counts and curves behind them.

    Attributes:
        tests: The `statistic`, `df` and `p` of the chi-square test, and of the Cramer-von Mises
            test if distances are exact. That one makes no allowance for estimation.
        bins: The `observed` and `expected` sightings from each `lower` distance to its `upper`.
        patterns: The same by sighting pattern, for a hazard-probability model.
        curve: The mean `detection` function and the `density` of distances.
        quantiles: The fitted distribution function at each exact distance, sorted.
    """

    tests: pd.DataFrame
    bins: pd.DataFrame
    patterns: pd.DataFrame | None
    curve: pd.DataFrame
    quantiles: np.ndarray | None
    _height: float | None  # turns a density of distances into detection, on lines

    def tables(self) -> dict[str, pd.DataFrame]:
        extra = {} if self.patterns is None else {"patterns": self.patterns}
        return {"tests": self.tests, "bins": self.bins, **extra}

    def plot(self) -> Figure:
        """A histogram under the fitted curve, and a Q-Q plot if distances are exact."""
        figure, axes = panels(1 if self.quantiles is None else 2)
        bins, height = self.bins, self._height or 1.0
        widths = bins["upper"] - bins["lower"]
        bars = height * bins["observed"] / bins["observed"].sum() / widths
        axes[0].bar(bins["lower"], bars, widths, align="edge", color="0.85", edgecolor="0.5")
        axes[0].plot(self.curve["distance"], height * self.curve["density"], color=COLOURS[0])
        label = "Probability density" if self._height is None else "Detection probability"
        axes[0].set(xlabel="Distance", ylabel=label)
        if self.quantiles is not None:
            empirical = (np.arange(len(self.quantiles)) + 0.5) / len(self.quantiles)
            axes[1].plot([0, 1], [0, 1], color="0.7", linewidth=1)
            axes[1].plot(empirical, self.quantiles, ".", markersize=4)
            axes[1].set(xlabel="Empirical distribution", ylabel="Fitted distribution")
        return figure


@GOODNESS_OF_FIT.register(DistanceModel)
def goodness_of_fit(fit: Fit, cutpoints: Sequence[float] | None = None) -> GoodnessOfFit:
    """The Cramer-von Mises and chi-square tests of a distance-sampling fit.

    Args:
        fit: The fit, or a posterior, which is judged at its means.
        cutpoints: The bins of the chi-square test and the histogram. The default is those of a
            binned fit, or else equal bins whose number grows with the sample.
    """
    from scipy.special import chdtrc

    model = distance_model(fit, "goodness_of_fit", or_posterior=True)
    used = np.asarray(model.records["weight"]) > 0
    x, own = np.asarray(model.records["distance"])[used], getattr(model, "cutpoints", None)
    edges = _edges(model, x, cutpoints, own)
    grid = np.linspace(edges[0], edges[-1], 201)
    ends = np.append(edges[:-1], model.truncation)  # the last bin takes any unbounded tail
    found = jax.device_get(_fitted(model.bare(), fit.params, ends, grid))
    observed = np.bincount(np.searchsorted(edges[1:-1], x), minlength=len(edges) - 1)
    expected = found["expected"]
    bins = {"lower": edges[:-1], "upper": edges[1:], "observed": observed, "expected": expected}
    df = len(observed) - 1 - _coefficients(fit)
    with np.errstate(divide="ignore", invalid="ignore"):
        pearson = np.nansum((observed - expected) ** 2 / expected)
    tests: dict[str, tuple] = {
        "chi-square": (pearson, df, chdtrc(df, pearson) if df > 0 else np.nan)
    }
    quantiles = np.sort(found["quantiles"][used]) if own is None else None
    if quantiles is not None:
        statistic = (
            1 / (12 * len(x)) + ((quantiles - (np.arange(len(x)) + 0.5) / len(x)) ** 2).sum()
        )
        tests["Cramer-von Mises"] = statistic, np.nan, _cramer_von_mises_tail(statistic)
    patterns = None
    if (counts := model.pattern_counts()) is not None:
        patterns = pd.DataFrame({"observed": counts, "expected": found["patterns"]})
    table = pd.DataFrame.from_dict(tests, orient="index", columns=["statistic", "df", "p"])
    curve = {"distance": grid, "detection": found["detection"], "density": found["density"]}
    return GoodnessOfFit(
        table.rename_axis("test"),
        pd.DataFrame(bins).rename_axis("bin"),
        patterns,
        pd.DataFrame(curve),
        quantiles,
        None if model.point else float(found["width"]),
        title="Goodness of fit of the detection function",
    )


@PLOT.register(DistanceModel, first="cutpoints")
def plot(
    fit: Fit, what: Literal["detection"] = "detection", *, cutpoints: Sequence[float] | None = None
) -> Figure:
    """The fitted detection function, against the distances.

    Args:
        fit: A distance-sampling fit, or a posterior.
        what: "detection": a histogram under the curve, and a Q-Q plot if distances are exact.
        cutpoints: The bins of the histogram, as in `goodness_of_fit`.
    """
    one_of(what, "what", ["detection"])
    return goodness_of_fit(fit, cutpoints).plot()


def _edges(
    model: DistanceModel, x: np.ndarray, given: Sequence[float] | None, own: Array | None
) -> np.ndarray:
    low, high = float(model.left), float(model.truncation if model.truncated else x.max())
    if given is None:
        count = int(np.clip(round(2 / 3 * len(x) ** 0.5), 4, 20))
        return np.linspace(low, high, count + 1) if own is None else np.asarray(own)
    edges = checked_cutpoints(given)
    if edges[0] != low or edges[-1] < high or edges[-1] > model.truncation:
        raise EcojaxError(f"cutpoints must run from {low:g} to {high:g}, as the distances do.")
    if own is not None and not np.isin(edges, own).all():
        raise EcojaxError(
            "The distances are binned, so take cutpoints from the edges of their bins."
        )
    return edges


def _coefficients(fit: Fit) -> int:
    """Those of a key function if there is one; otherwise all but those of school size."""
    free = [name.partition(":")[0] for name in fit.se.index[fit.se != 0]]
    return sum(key in _SHAPING_DISTANCES for key in free) or sum(key not in _SIZES for key in free)


@tiered
def _fitted(model: DistanceModel, params: Params, edges: Array, grid: Array) -> dict[str, Array]:
    tally, x = model.tally(params), model.records["distance"]

    def total(values: Array) -> Array:
        return (model.at_rows(values) * tally.weight).sum(-1)

    effective = model.effective(params)
    detection = total(model.detection(params, grid[:, None]) / effective) / total(1 / effective)
    width = tally.average(tally.integral)
    found = {
        "expected": total(model.integral(params, edges[:-1, None], edges[1:, None]) / effective),
        "quantiles": model.for_rows().integral(params, model.left[None], x) / tally.integral,
        "detection": detection,
        "density": detection * (grid if model.point else jnp.ones(())) / width,
        "width": width,
    }
    if (chances := model.pattern_chances(params)) is not None:
        found["patterns"] = total(chances)
    return found


def _cramer_von_mises_tail(statistic: float) -> float:
    """From the limiting distribution, by the series of Anderson and Darling (1952)."""
    from scipy.special import binom, kv

    terms = np.arange(20 + int(10 * statistic**0.5))
    z = (4 * terms + 1) ** 2 / (16 * statistic)
    series = abs(binom(-0.5, terms)) * np.sqrt(4 * terms + 1) * np.exp(-z) * kv(0.25, z)
    return float(np.clip(1 - series.sum() / (np.pi * statistic**0.5), 0, 1))
