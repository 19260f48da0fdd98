"""Figures of a stock by age, and of its equilibrium under each F."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from ecojax.core.figures import COLOURS, panels
from ecojax.fisheries.shared.figures import band

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def stock_figure(table: pd.DataFrame) -> "Figure":
    groups = {
        "Weight": ["weight", "catch_weight"],
        "Share": ["maturity", "selectivity"],
        "Mortality per year": ["natural_mortality", "F"],
    }
    figure, grid = panels(len(groups))
    for axes, (label, names) in zip(grid, groups.items(), strict=True):
        for name, style in zip(names, ("o-", ".--"), strict=True):
            axes.plot(table[name], style, label=name.replace("_", " "))
        axes.set(xlabel="Age", ylabel=label, ylim=(0, None))
        axes.locator_params("x", integer=True)
        axes.legend(frameon=False)
    return figure


def per_recruit_figure(
    points: pd.DataFrame, curves: pd.DataFrame, surface: pd.DataFrame
) -> "Figure":
    labels = {"YPR": "Yield per recruit", "SPR/SPR0": "Share of unfished spawners per recruit"}
    estimates = points["estimate"]
    marks = estimates.filter(["Fmax", "F0.1"]), estimates.filter(like="%SPR")
    contoured = min(surface.index.levshape) > 1
    figure, grid = panels(4 if contoured else 2, columns=2)
    for position, (name, label) in enumerate(labels.items()):
        marked = pd.concat([marks[position], estimates.filter(["current_F"])])
        _curve(grid[position], curves.loc[name], label, marked)
        if contoured:
            axes, heights = grid[2 + position], surface[name].unstack("F")
            filled = axes.contourf(heights.columns, heights.index, heights, 10, cmap="Blues")
            figure.colorbar(filled, label=name)
            axes.set(xlabel="F", ylabel="Age at first capture")
    return figure


def msy_figure(points: pd.DataFrame, curves: pd.DataFrame) -> "Figure":
    figure, grid = panels(2)
    marks = points["estimate"].filter(["Fmsy", "Fcrash"])
    _curve(grid[0], curves.loc["yield"], "Equilibrium yield", marks)
    _curve(grid[1], curves.loc["B"], "Equilibrium spawning biomass", marks)
    return figure


def _curve(axes: Any, rows: pd.DataFrame, label: str, marks: pd.Series) -> None:
    band(axes, rows, "0.2")
    shown = marks[marks <= rows.index.max()]
    for position, (name, f) in enumerate(shown.items()):
        colour = "0.4" if name == "current_F" else COLOURS[position % len(COLOURS)]
        axes.axvline(f, color=colour, linewidth=1, ls="--", label=str(name).replace("_", " "))
    top = min(axes.get_ylim()[1], 2.5 * rows["estimate"].max())
    axes.set(xlabel="F", ylabel=label, xlim=(0, None), ylim=(0, top or 1))
    if len(shown):
        axes.legend(fontsize="small")
