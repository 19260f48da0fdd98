"""Figures of a two-state fit."""

from functools import partial

import numpy as np

from ecojax.core import one_of
from ecojax.core.figures import COLOURS, Axes, Figure
from ecojax.core.verbs import PLOT
from ecojax.inference import Fitted
from ecojax.likelihoods.sites.visits import MISSING
from ecojax.occupancy.dynamic.model import TwoStateModel
from ecojax.occupancy.dynamic.reports import targets
from ecojax.occupancy.shared.figures import effects_on, figure_of
from ecojax.predictors.figures import draw_intervals, label_ticks


@PLOT.register(TwoStateModel)
def plot(fit: Fitted[TwoStateModel], what: str = "all") -> Figure:
    """Occupancy by season, and the effect of each covariate with the others at typical values.

    Args:
        fit: A fit or a posterior.
        what: "all", "seasons", "effects", or one formula's name, such as "detection".
    """
    names, known = fit.model.info.details.specs, targets(fit.model)
    one_of(what, "what", ["all", "seasons", "effects", *names])
    chosen = [name for name in names if what in ("all", "effects", name)]
    seasons = [partial(_draw_seasons, fit)] if what in ("all", "seasons") else []
    return figure_of(
        [*seasons, *(e for name in chosen for e in effects_on(fit, name, known[name]))]
    )


def _draw_seasons(fit: Fitted[TwoStateModel], axes: Axes) -> None:
    seasons, y = fit.model.info.details.grid.seasons, np.asarray(fit.model.y)
    projected, smoothed = (
        fit.derived[fit.derived.index.str.startswith(name)] for name in ("projected", "smoothed")
    )
    surveyed = (y != MISSING).any(1).sum(1)
    naive = (y > 0).any(1).sum(1) / np.where(surveyed > 0, surveyed, np.nan)
    positions = np.arange(len(seasons))
    draw_intervals(axes, positions, projected, len(seasons) > 1, "projected, 95% interval")
    axes.plot(positions, smoothed["estimate"], "s", ms=4, color=COLOURS[1], label="smoothed")
    axes.plot(positions, naive, "x", color="grey", label="naive (share seen)")
    label_ticks(axes, seasons)
    axes.set(xlabel="season", ylabel="share of sites occupied", ylim=(0, 1.02))
    axes.legend(frameon=False, fontsize="small")
