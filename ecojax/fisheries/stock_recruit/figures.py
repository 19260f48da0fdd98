"""The figure of a stock-recruit fit."""

from typing import Literal

import numpy as np

from ecojax.core import one_of
from ecojax.core.figures import Figure, band, literal, panels
from ecojax.core.intervals import quantile
from ecojax.core.verbs import PLOT
from ecojax.fisheries.shared.figures import stems
from ecojax.fisheries.stock_recruit.model import StockRecruit, candidates, profile
from ecojax.inference import Fitted


@PLOT.register(StockRecruit)
def plot(
    fit: Fitted[StockRecruit], what: Literal["curve"] = "curve", *, level: float = 0.95
) -> Figure:
    """The curve, the residuals by year, and for a hockey stick the profile of its breakpoint.

    Args:
        what: "curve", the only figure.
        level: The coverage of the intervals.
    """
    one_of(what, "what", ("curve",))
    model = fit.model
    data, broken = fit.predict(level=level), model.curve == "hockey_stick"
    figure, grid = panels(2 + broken)
    spawners = np.linspace(0, 1.1 * data["ssb"].max(), 201)[1:]
    band(grid[0], fit.predict(ssb=spawners, level=level))
    grid[0].plot(data["ssb"], data["observed"], "o", color="0.2", markersize=4)
    _, across, up = map(literal, model.info.details.columns)
    grid[0].set(xlabel=across, ylabel=up, xlim=(0, None), ylim=(0, 1.15 * data["observed"].max()))
    stems(grid[1], data["residual"], "Residual of log recruits")
    if broken:
        values = candidates(model)
        rho = np.zeros(1) if model.gaps is None else np.linspace(-0.99, 0.99, 199)
        loglik = profile(model, values, rho)[0].max(1)
        grid[2].plot(values, 2 * (loglik.max() - loglik))
        grid[2].axhline(quantile(level) ** 2, color="0.5", linestyle="--", linewidth=1)
        grid[2].set(xlabel="Breakpoint", ylabel="Deviance", ylim=(0, 4 * quantile(level) ** 2))
    for axes in grid[::2]:
        axes.locator_params("x", nbins=5)
    return figure
