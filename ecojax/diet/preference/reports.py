"""Predictions and figures of a preference model, from a fit or a posterior."""

from typing import TYPE_CHECKING, Any, Literal, get_args

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array

from ecojax.core import Params
from ecojax.core.arguments import one_of
from ecojax.core.figures import panels
from ecojax.diet.preference.model import Preference
from ecojax.diet.shared.figures import share_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

What = Literal["pairs", "ratings"]
Kind = Literal["ratings", "fit"]


def predict(fit: Any, what: What = "pairs", *, level: float = 0.95) -> pd.DataFrame:
    """The first food's share against the second, for all pairs, met or not; or the ratings."""
    foods = np.array(fit.model.info.details.foods, dtype=object)
    if one_of(what, "what", get_args(What)) == "ratings":
        labels = pd.Index(foods, name="food")
        return fit.delta(_ratings, constraint="unit", labels=labels, level=level)
    pairs = np.argwhere(~np.eye(len(foods), dtype=bool)).T
    labels = pd.MultiIndex.from_arrays(foods[pairs], names=["food1", "food2"])
    return fit.delta(_shares, pairs, constraint="unit", labels=labels, level=level)


def plot(fit: Any, kind: Kind = "ratings") -> "Figure":
    if one_of(kind, "kind", get_args(Kind)) == "ratings":
        return rating_figure(predict(fit, "ratings"))
    model: Preference = fit.model
    params, share, trials = fit.params, np.asarray(model.share), np.asarray(model.trials)
    advantage = np.asarray(model.design) @ params["log_rating"]
    share, fitted = np.where(advantage < 0, 1 - share, share), 1 / (1 + np.exp(-abs(advantage)))
    variance = np.maximum(fitted * (1 - fitted), 1e-300) if model.binomial else params["sigma"] ** 2
    figure, (left, right) = panels(2)
    measure = "trials won by" if model.binomial else "the amount for"
    left.scatter(fitted, share, 14 * trials / trials.min(), alpha=0.7)
    left.plot([0.5, 1], [0.5, 1], color="0.6", linewidth=1)
    left.set(xlabel=f"Fitted share of {measure} the better food", ylabel="Observed share")
    right.plot(fitted, (share - fitted) * np.sqrt(trials / variance), "o", alpha=0.7, markersize=4)
    for height in (-2, 0, 2):
        right.axhline(height, color="0.6", linewidth=1, linestyle=":" if height else "-")
    right.set(xlabel="Fitted share", ylabel="Standardised residual")
    return figure


def rating_figure(ratings: pd.DataFrame) -> "Figure":
    ranked = ratings.sort_values("estimate", ascending=False)
    return share_figure(ranked, list(ranked.index), "Rating")


def _ratings(model: Preference, params: Params) -> Array:
    return model.derived(params)["rating"]


def _shares(model: Preference, params: Params, pairs: Array) -> Array:
    first, second = model.log_ratings(params)[pairs]
    return jax.nn.sigmoid(first - second)
