"""Which foods differ: ratings, their correlations, and every pair with Holm's correction."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from ecojax.core import Params, one_of
from ecojax.core.figures import Figure
from ecojax.diet.preference.figures import rating_figure
from ecojax.diet.preference.model import Preference, preference_tests
from ecojax.diet.preference.reports import checked_model
from ecojax.inference import Fit, Result, constructor


@dataclass(frozen=True, eq=False)
class FoodComparison(Result):
    """Foods from the most preferred to the least.

    Attributes:
        ratings: They sum to one.
        correlation: Of the ratings' estimates.
        tests: Of the model's fit, and of equal preference for all foods.
        pairs: The contrast of each pair, with two-sided `p` and Holm's adjusted `p_holm`.
    """

    ratings: pd.DataFrame
    correlation: pd.DataFrame
    tests: pd.DataFrame
    pairs: pd.DataFrame
    scale: str

    def plot(self) -> Figure:
        return rating_figure(self.ratings)

    def printed(self) -> dict[str, pd.DataFrame]:
        return {"ratings": self.ratings, "tests": self.tests, "pairs": self.pairs}


@constructor("diet.compare_foods", tables=())
def compare_foods(
    fit: Fit, *, scale: Literal["log", "rating"] = "log", level: float = 0.95
) -> FoodComparison:
    """Test a preference model's fit, and which of its foods differ, by Holm's method.

    Args:
        fit: A fit of `diet.preference`.
        scale: Compare two foods by the log of the ratio of their ratings, or by the difference.
        level: The coverage of each interval, which is not adjusted.
    """
    from scipy.special import ndtr

    model = checked_model(fit)
    one_of(scale, "scale", ("log", "rating"))
    ratings = fit.predict("ratings", level=level)
    order = np.argsort(-ratings["estimate"].round(6).to_numpy(), kind="stable")
    ranks = np.array(np.triu_indices(len(order), 1))
    labels = pd.MultiIndex.from_arrays(
        [ratings.index[side] for side in order[ranks]], names=["food1", "food2"]
    )
    gaps, ratios = (
        fit.delta(function, order[ranks], labels=labels, level=level)
        for function in (_differences, _log_ratios)
    )
    pairs = ratios if scale == "log" else gaps
    z = pairs["estimate"] / pairs["se"].where(pairs["se"] > 0)
    p = 2 * ndtr(-np.abs(z.to_numpy()))

    # Covariances follow from the variances of differences, with the engine's care at boundaries.
    ratings = ratings.iloc[order]
    first, second = ratings["se"].where(ratings["se"] > 0).to_numpy()[ranks]
    correlation = np.diag(np.where(ratings["se"] > 0, 1.0, np.nan))
    above = (first**2 + second**2 - gaps["se"].to_numpy() ** 2) / (2 * first * second)
    correlation[*ranks] = correlation.T[*ranks] = above
    contrasts = "log ratios" if scale == "log" else "differences"
    return FoodComparison(
        ratings,
        pd.DataFrame(correlation, ratings.index, list(ratings.index)),
        preference_tests(model, fit),
        pairs.assign(z=z, p=p, p_holm=holm(p)),
        scale,
        title=f"Ratings of foods, tests, and {contrasts} of ratings",
    )


def holm(p: Float[np.ndarray, " tests"]) -> Float[np.ndarray, " tests"]:
    """Holm's (1979) adjusted p values. A test that could not be made still counts."""
    order, adjusted = np.argsort(p), np.empty(len(p))
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))
    return np.minimum(adjusted, 1)


def _log_ratios(model: Preference, params: Params, pairs: Array) -> Array:
    first, second = model.log_ratings(params)[pairs]
    return first - second


def _differences(model: Preference, params: Params, pairs: Array) -> Array:
    first, second = model.derived(params)["rating"][pairs]
    return first - second
