"""Figures of the ratings, and of how well they fit the trials."""

from typing import Literal, get_args

import numpy as np
import pandas as pd

from ecojax.core import one_of
from ecojax.core.figures import Figure, panels
from ecojax.core.verbs import PLOT
from ecojax.diet.preference.model import Preference
from ecojax.inference import Fitted
from ecojax.inference.report import interval_figure

What = Literal["ratings", "fit"]


@PLOT.register(Preference)
def plot(fit: Fitted[Preference], what: What = "ratings") -> Figure:
    """A figure of the foods or of the trials.

    Args:
        what: The "ratings", or the "fit": observed against fitted shares, with residuals.
    """
    if one_of(what, "what", get_args(What)) == "ratings":
        return rating_figure(fit.predict("ratings"))
    rows, trials = fit.residuals(), np.asarray(fit.model.trials)
    turned = rows["fitted"] < 0.5  # so that every share is the better food's
    fitted, share = (np.where(turned, 1 - rows[key], rows[key]) for key in ("fitted", "share"))
    figure, (left, right) = panels(2)
    measure = "trials won by" if fit.model.binomial else "the amount for"
    left.scatter(fitted, share, 14 * trials / trials.min(), alpha=0.7)
    left.plot([0.5, 1], [0.5, 1], color="0.6", linewidth=1)
    left.set(xlabel=f"Fitted share of {measure} the better food", ylabel="Observed share")
    right.plot(fitted, np.where(turned, -1, 1) * rows["residual"], "o", alpha=0.7, markersize=4)
    for height in (-2, 0, 2):
        right.axhline(height, color="0.6", linewidth=1, linestyle=":" if height else "-")
    right.set(xlabel="Fitted share", ylabel="Standardised residual")
    return figure


def rating_figure(ratings: pd.DataFrame) -> Figure:
    ranked = ratings.sort_values("estimate", ascending=False)
    return interval_figure(ranked, list(ranked.index), "Rating")
