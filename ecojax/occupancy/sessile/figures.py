"""The figure of a sessile community."""

from typing import Literal

import numpy as np

from ecojax.core import one_of
from ecojax.core.figures import COLOURS, Figure, band, literal, panels
from ecojax.core.verbs import PLOT
from ecojax.inference import Fitted
from ecojax.occupancy.sessile.model import Sessile
from ecojax.occupancy.sessile.reports import predict
from ecojax.occupancy.shared.figures import draw_matrix
from ecojax.predictors.figures import label_ticks


@PLOT.register(Sessile)
def plot(fit: Fitted[Sessile], what: Literal["all"] = "all", *, ahead: int = 0) -> Figure:
    """The transition matrix, and each plot's composition beside what was seen.

    Args:
        fit: A fit or a posterior.
        what: "all", the only choice.
        ahead: How many seasons to project the composition beyond the last.
    """
    one_of(what, "what", ["all"])
    records, y = fit.model.records, np.asarray(fit.model.y)
    count, plots = len(records.states), records.plots
    figure, (first, *others) = panels(1 + len(plots), size=(max(5.2, 0.5 * count), 4.0))
    draw_matrix("transition", predict(fit)["estimate"].unstack("to"), first)
    table = predict(fit, "composition", ahead=ahead)
    rows = np.arange(len(table)).reshape(len(plots), -1, count)
    seasons = table.index.unique("season")
    settled, steps = predict(fit, "stationary")["estimate"].to_numpy(), np.arange(len(seasons))
    for index, axes in enumerate(others):
        seen = (y[..., records.plot == index, None] == np.arange(count)).sum((1, 2))
        totals = seen.sum(1, keepdims=True)
        seen = seen / np.where(totals > 0, totals, np.nan)
        for state, label in enumerate(records.states):
            course = table.iloc[rows[index, :, state]].set_axis(steps)
            colour = COLOURS[state % len(COLOURS)]
            style = ("-", "--", ":", "-.")[state // len(COLOURS) % 4]
            band(axes, course, colour, f" {literal(label)}", style)
            axes.plot(seen[:, state], "o", color=colour, markersize=3)
            axes.plot(len(steps), settled[state], "<", color=colour)
        label_ticks(axes, seasons)
        axes.set(xlabel="season", ylabel="share of points", ylim=(0, None))
        name = f"{literal(plots[index])}\n" if len(plots) > 1 else ""
        axes.set_title(f"{name}lines: expected; dots: seen; triangles: stationary", size="medium")
    others[-1].legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
    return figure
