"""Trajectories, the Kobe plot, and the parts of other figures by year."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from ecojax.core import EcojaxError, one_of
from ecojax.core.figures import COLOURS, Axes, Figure, band, literal, panels
from ecojax.core.verbs import PLOT
from ecojax.fisheries.shared.status import annual_status, kobe_chances, log_status, trajectory
from ecojax.fisheries.shared.stock import SERIES, StockModel, stock_of
from ecojax.inference import Fit, Fitted, Posterior

_GREEN, _YELLOW, _ORANGE, _RED = "#B7E1C1", "#FBF1A9", "#FBD5A0", "#F2A9A0"
CAPTIONS = {
    "ssb": "Spawning biomass",
    "biomass": "Biomass",
    "recruits": "Recruits",
    "mean_F": "Mean F",
}


@PLOT.register(StockModel)
def plot(
    fit: Fitted[StockModel],
    what: Literal["trajectory", "kobe"] = "trajectory",
    *,
    level: float = 0.95,
) -> Figure:
    """The stock through time.

    Args:
        what: "trajectory" for biomass, fishing and the fit to each series, or "kobe".
        level: The coverage of the intervals.
    """
    return FIGURES[one_of(what, "what", FIGURES)](fit, level=level)


def trajectory_plot(fit: Fit | Posterior, *, level: float = 0.95) -> Figure:
    """Biomass and fishing, also against their reference points, and the fit to each series."""
    model = stock_of(fit, purpose="a plot", sampled=True)
    table = trajectory(fit, level=level).rename(model.captions, level="quantity")
    names = [model.captions.get(name, name) for name in SERIES]
    return series_figure(table, names, fit.residuals())


def series_figure(
    table: pd.DataFrame, names: Sequence[str], residuals: pd.DataFrame | None
) -> Figure:
    observed = [] if residuals is None else list(residuals.groupby("series", sort=False))
    count = len(names) + len(observed)
    figure, grid = panels(count, columns=2 if count <= 8 else 3)
    for axes, name in zip(grid, names, strict=False):
        band(axes, table.loc[name])
        finish(axes, CAPTIONS.get(name, name))
    for axes, (name, rows) in zip(grid[len(names) :], observed, strict=True):
        series_fit(axes, name, rows.droplevel("series"))
    return figure


def kobe_plot(fit: Fit | Posterior, *, level: float = 0.95) -> Figure:
    """The stock's path through B/Bmsy and F/Fmsy, with the last year's region and chances."""
    years = stock_of(fit, purpose="a plot", sampled=True).years
    table = annual_status(fit, level)
    biomass, fishing = (table.loc[name, "estimate"].to_numpy() for name in ("B/Bmsy", "F/Fmsy"))
    if not np.isfinite(biomass * fishing).all():
        raise EcojaxError(
            "This stock's yield has no peak, so it has no Bmsy or Fmsy to plot against. "
            "Use per_recruit for reference points that do not need one."
        )
    region = _region(table.xs(years[-1], level="year"), level)
    right, top = (
        1.08 * max(2, path.max(), np.nan_to_num(edge).max().clip(max=2 * max(2, path.max())))
        for path, edge in zip((biomass, fishing), region, strict=True)
    )
    figure, (axes,) = panels(size=(7.2, 4.8))
    quadrants = (
        ((1, right), (0, 1), _GREEN),
        ((0, 1), (0, 1), _YELLOW),
        ((1, right), (1, top), _ORANGE),
        ((0, 1), (1, top), _RED),
    )
    for (x, y, colour), chance in zip(quadrants, kobe_chances(fit), strict=True):
        shade = axes.fill_between(x, *y, color=colour, linewidth=0)
        if np.isfinite(chance):
            shade.set_label(f"{100 * chance:.0f}% in {years[-1]}")
    if np.isfinite(region).all():
        label = f"{100 * level:g}% region, {years[-1]}"
        axes.fill(*region, facecolor="#FFFFFF80", edgecolor="0.4", label=label)
    axes.plot(biomass, fishing, ".-", color="0.2", linewidth=1)
    for end, marker, colour in ((0, "s", "white"), (-1, "o", COLOURS[0])):
        style = {"color": colour, "markeredgecolor": "black", "markersize": 8}
        axes.plot(biomass[end], fishing[end], marker, label=str(years[end]), **style)
    axes.set(xlim=(0, right), ylim=(0, top), xlabel="B/Bmsy", ylabel="F/Fmsy")
    figure.legend(loc="outside right upper", frameon=False)
    return figure


FIGURES = {"trajectory": trajectory_plot, "kobe": kobe_plot}


def _region(rows: pd.DataFrame, level: float) -> np.ndarray:
    """The outline of an ellipse in the logs of the two ratios. NaN if their errors are unknown."""
    logs, (across, up), correlation = log_status(rows)
    with np.errstate(all="ignore"):
        angles = np.linspace(0, 2 * np.pi, 200)
        circle = across * np.cos(angles), up * np.cos(angles - np.arccos(correlation))
        return np.exp(logs[:, None] + np.sqrt(-2 * np.log1p(-level)) * np.array(circle))


def stems(axes: Axes, by_year: pd.Series, name: str) -> None:
    axes.axhline(0, color="0.6", linewidth=1)
    axes.vlines(by_year.index, 0, by_year)
    axes.plot(by_year, "o", markersize=4)
    year_axis(axes, name)


def series_fit(axes: Axes, name: str, rows: pd.DataFrame) -> None:
    axes.plot(rows["fitted"])
    axes.plot(rows["observed"], "o", color="0.2", markersize=4)
    finish(axes, name)


def finish(axes: Axes, name: str) -> None:
    """Wide intervals are cut off, so that they do not flatten the estimates."""
    if name in ("B/Bmsy", "F/Fmsy"):
        axes.axhline(1, color="0.4", linewidth=1, linestyle="--")
    values = np.concatenate([np.asarray(line.get_ydata(), dtype=float) for line in axes.lines])
    highest = values[np.isfinite(values)].max(initial=0)
    axes.set_ylim(0, min(1.03 * axes.get_ylim()[1], 2.5 * highest) or 1)
    year_axis(axes, name)


def year_axis(axes: Axes, name: str) -> None:
    axes.set(xlabel="Year", ylabel=literal(name))
    axes.locator_params("x", integer=True, nbins=6)
    axes.ticklabel_format(axis="x", useOffset=False)
