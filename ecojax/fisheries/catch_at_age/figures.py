"""The summary figure of a catch-at-age fit."""

from typing import Literal

import numpy as np

from ecojax.core import one_of
from ecojax.core.figures import Figure, band, panels
from ecojax.core.verbs import PLOT
from ecojax.fisheries.catch_at_age.model import CatchAtAge
from ecojax.fisheries.shared.figures import FIGURES, finish
from ecojax.fisheries.shared.sources import history_of
from ecojax.fisheries.shared.status import trajectory
from ecojax.inference import Fitted

_PANELS = {"B": "Spawning biomass", "F": "F", "recruits": "Recruits", "catch": "Catch"}


@PLOT.register(CatchAtAge)
def plot(
    fit: Fitted[CatchAtAge],
    what: Literal["summary", "trajectory", "kobe"] = "summary",
    *,
    level: float = 0.95,
) -> Figure:
    """The assessment.

    Args:
        what: "summary" for the stock's history, selectivity, and recruits against spawners;
            "trajectory" for its status and the fit to each series; or "kobe".
        level: The coverage of the intervals.
    """
    if one_of(what, "what", ("summary", *FIGURES)) != "summary":
        return FIGURES[what](fit, level=level)
    history, table, model = history_of(fit), trajectory(fit, level=level), fit.model
    figure, grid = panels(len(_PANELS) + 2)
    for axes, (name, label) in zip(grid, _PANELS.items(), strict=False):
        band(axes, table.loc[name])
        if name == "catch":
            seen = np.asarray(model.catches.weights) > 0
            worth = history.biology.catch_weight.T if model.catches.by_age else 1
            reported = (np.exp(model.log_catch) * seen * worth).sum(0)[seen.any(0)]
            axes.plot(model.years[seen.any(0)], reported, "o", color="0.2", markersize=3)
        finish(axes, label)
    selectivity = history.fishing / history.fishing.max(1, keepdims=True)
    grid[-2].plot(model.population.ages, selectivity.T, color="0.8", linewidth=0.6)
    grid[-2].plot(model.population.ages, selectivity[-1], "o-", label=str(model.years[-1]))
    grid[-2].set(xlabel="Age", ylabel="Selectivity", ylim=(0, 1.05))
    grid[-2].locator_params("x", integer=True)
    grid[-2].legend(frameon=False)
    spawners, recruits = (table.loc[name, "estimate"].to_numpy() for name in ("B", "recruits"))
    lag, across = history.first_age, np.linspace(0, 1.1 * spawners.max(), 100)
    assert history.recruitment is not None
    grid[-1].plot(across, history.recruitment.median(across))  # type: ignore[arg-type]
    grid[-1].plot(spawners[: len(spawners) - lag], recruits[lag:], "o", color="0.2", markersize=4)
    grid[-1].set(xlabel=_PANELS["B"], ylabel="Recruits", xlim=(0, None), ylim=(0, None))
    grid[-1].locator_params("x", nbins=5)
    return figure
