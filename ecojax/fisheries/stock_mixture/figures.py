"""The shares of a mixture, beside the origin of each fish."""

from typing import Literal

import numpy as np

from ecojax.core import one_of
from ecojax.core.figures import COLOURS, Figure, literal, panels
from ecojax.core.verbs import PLOT
from ecojax.fisheries.stock_mixture.model import StockMixture
from ecojax.fisheries.stock_mixture.reports import predict
from ecojax.inference import Fitted


@PLOT.register(StockMixture)
def plot(
    fit: Fitted[StockMixture],
    what: Literal["stocks", "groups"] = "stocks",
    *,
    level: float = 0.95,
) -> Figure:
    """Each share with its interval, and the chance that each fish belongs there.

    Args:
        fit: A fitted mixture, or a posterior.
        what: "stocks", or the reporting "groups".
        level: The coverage of the intervals.
    """
    grouped = one_of(what, "what", ("stocks", "groups")) == "groups"
    model, shares = fit.model, predict(fit, "group_share" if grouped else "share", level=level)
    chances = predict(fit)["estimate"].to_numpy().reshape(len(model.genotypes), -1).T
    chances = np.asarray(model.membership) @ chances if grouped else chances
    heights = np.arange(len(shares))
    figure, (left, right) = panels(2, size=(4.6, 1.6 + 0.3 * len(shares)), sharey=True)
    left.hlines(heights, shares["lower"], shares["upper"], COLOURS[0])
    left.plot(shares["estimate"], heights, "o", clip_on=False)
    left.set_yticks(heights, [literal(name) for name in shares.index])
    left.set(xlabel=f"Share of the catch, and {100 * level:g}% interval", xlim=(0, None))
    order = np.lexsort((-chances.max(0), chances.argmax(0)))
    style = {"aspect": "auto", "cmap": "Blues", "interpolation": "nearest"}
    image = right.imshow(chances[:, order], vmin=0, vmax=1, **style)
    right.set_xlabel("Fish, in order of likeliest origin")
    figure.colorbar(image, ax=right, label="Chance of this origin")
    return figure
