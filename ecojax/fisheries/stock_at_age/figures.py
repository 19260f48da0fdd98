"""Figures of a stock by age, and of its equilibrium under each F."""

import pandas as pd

from ecojax.core.figures import COLOURS, Axes, Figure, band, key_above, panels


def stock_figure(table: pd.DataFrame) -> Figure:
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
        key_above(axes)
    return figure


def curve_panel(axes: Axes, rows: pd.DataFrame, label: str, marks: pd.Series) -> None:
    band(axes, rows, "0.2")
    shown = marks[marks <= rows.index.max()]
    for position, (name, f) in enumerate(shown.items()):
        colour = "0.4" if name == "current_F" else COLOURS[position % len(COLOURS)]
        axes.axvline(f, color=colour, linewidth=1, ls="--", label=str(name).replace("_", " "))
    top = min(axes.get_ylim()[1], 2.5 * rows["estimate"].max())
    axes.set(xlabel="F", ylabel=label, xlim=(0, None), ylim=(0, top or 1))
    if len(shown):
        key_above(axes)
