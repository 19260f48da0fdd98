"""Predictions and the figure of a stock-recruit fit."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from ecojax.core import Params
from ecojax.core.arguments import numbers
from ecojax.core.figures import COLOURS, literal, panels
from ecojax.core.intervals import quantile
from ecojax.fisheries.shared.figures import band, stems
from ecojax.fisheries.stock_recruit.model import StockRecruit
from ecojax.fisheries.stock_recruit.starts import candidates, profile

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def predictions(
    fit: Any, ssb: float | Sequence[float] | None = None, *, level: float = 0.95
) -> pd.DataFrame:
    """The curve at these spawning biomasses, or by year with the data and the log residuals."""
    if ssb is not None:
        values = numbers(ssb, "ssb")
        index = pd.Index(values, name="ssb")
        return fit.delta(_median, values, constraint="positive", labels=index, level=level)
    data = fit.model.to_frame().set_axis(["year", "ssb", "observed"], axis=1).set_index("year")
    table = data.join(predictions(fit, data["ssb"], level=level).set_axis(data.index))
    return table.assign(residual=np.log(table["observed"] / table["estimate"]))


def curve_figure(fit: Any, *, level: float = 0.95) -> "Figure":
    """The curve, the residuals by year, and for a hockey stick the profile of its breakpoint."""
    model: StockRecruit = fit.model
    data, broken = predictions(fit, level=level), model.curve == "hockey_stick"
    figure, grid = panels(2 + broken)
    spawners = np.linspace(0, 1.1 * data["ssb"].max(), 201)[1:]
    band(grid[0], predictions(fit, spawners.tolist(), level=level), COLOURS[0])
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


def _median(model: StockRecruit, params: Params, spawners: Array) -> Array:
    present = spawners > 0
    return jnp.where(present, jnp.exp(model.log_curve(params, jnp.where(present, spawners, 1))), 0)
