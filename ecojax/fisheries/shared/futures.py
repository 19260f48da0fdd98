"""Figures of trade-offs, and of simulated futures."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import pandas as pd

from ecojax.core.figures import COLOURS, literal, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MARKERS = "os^DvP*"
_TITLES = {
    "catch": "Mean yearly catch",
    "catch_change": "Mean yearly change in catch, as a share",
    "P(B<Blim)": "Risk, P(B < Blim)",
}


def tradeoff_figure(
    summary: pd.DataFrame, errors: pd.DataFrame, across: Sequence[str], up: str
) -> "Figure":
    """Colours are rules and shapes are operating models. Bars are two Monte Carlo errors."""
    from matplotlib.lines import Line2D

    colours = dict(zip(summary.index.unique("rule"), cycle(COLOURS)))
    markers = dict(zip(summary.index.unique("model"), cycle(_MARKERS)))
    figure, grid = panels(len(across), size=(4.8, 4.4), sharey=True)
    for axes, name in zip(grid, across, strict=True):
        for (model, rule), row in summary.iterrows():
            spread = 2 * errors.loc[(model, rule)]
            style = {"marker": markers[model], "color": colours[rule], "elinewidth": 1}
            axes.errorbar(row[name], row[up], spread[up], spread[name], markersize=7, **style)
            if len(colours) > len(COLOURS) and model == next(iter(markers)):
                place = {"xytext": (5, 4), "textcoords": "offset points", "fontsize": "x-small"}
                axes.annotate(literal(rule), (row[name], row[up]), **place)
        axes.set_xlabel(_TITLES.get(name, name))
    grid[0].set_ylabel(_TITLES.get(up, up))
    keys = [(rule, colour, "o") for rule, colour in colours.items()]
    keys += [(model, "0.5", marker) for model, marker in markers.items() if len(markers) > 1]
    handles = [Line2D([], [], color=c, marker=marker, linestyle="") for _, c, marker in keys]
    _legend(figure, handles, [label for label, *_ in keys])
    return figure


def fan_figure(
    tables: Mapping[str, pd.DataFrame],
    quantities: Sequence[str],
    history: Mapping[str, pd.Series] | None = None,
) -> "Figure":
    """Medians and ranges, from tables by scenario, quantity and year. Each table has a row."""
    columns = len(quantities) if len(tables) > 1 or len(quantities) != 4 else 2
    shared = "col" if len(tables) > 1 else "none"
    figure, grid = panels(len(tables) * len(quantities), columns=columns, sharey=shared)
    places = iter(grid)
    for title, table in tables.items():
        labels = table.index.unique(0)
        for name in quantities:
            axes, lines = next(places), []
            for label, colour in zip(labels, cycle(COLOURS)):
                rows = table.loc[label].loc[name]
                band = {"color": colour, "alpha": 0.12, "linewidth": 0}
                axes.fill_between(rows.index, rows["lower"], rows["upper"], **band)
                lines += axes.plot(rows["median"], color=colour, marker="o" * (len(rows) == 1))
            if history and name in history:
                axes.plot(history[name], color="0.3")
            if name.endswith("msy"):
                axes.axhline(1, color="0.4", linewidth=1, linestyle="--")
            axes.set(xlabel="Year", ylabel=name[0].upper() + name[1:].replace("_", " "))
            axes.locator_params("x", integer=True, nbins=6)
            if len(tables) > 1:
                axes.set_title(literal(title), fontsize="medium")
    for axes in grid:  # a little below zero, so that a line along it shows
        top = axes.get_ylim()[1]
        axes.set_ylim(-0.02 * top, top)
    _legend(figure, lines, labels)
    return figure


def spread_figure(believed: pd.DataFrame, truth: pd.DataFrame) -> "Figure":
    figure, grid = panels(len(truth.columns), size=(3.6, 2.6))
    for axes, name in zip(grid, truth.columns, strict=True):
        low, high = truth[name].quantile([0.005, 0.995])
        bars = axes.hist(truth[name], 30, range=(0.95 * low, 1.05 * high))[2]
        line = axes.axvline(believed[name].iloc[0], color=COLOURS[1])
        axes.set(xlabel=name, yticks=[])
    _legend(figure, [bars[0], line], ["True, by replicate", "Believed"])
    return figure


def _legend(figure: "Figure", handles: Sequence[Any], labels: Sequence[str]) -> None:
    texts = [literal(label) for label in labels]
    fitting = int(10 * figure.get_figwidth() / (8 + max(map(len, texts))))
    figure.legend(handles, texts, loc="outside upper center", ncols=max(fitting, 1), frameon=False)
