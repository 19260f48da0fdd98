"""The figure of simulated futures."""

from collections.abc import Mapping, Sequence
from itertools import cycle

import pandas as pd

from ecojax.core.figures import COLOURS, Figure, band, legend, literal, panels
from ecojax.fisheries.shared.figures import year_axis


def fan_figure(
    tables: Mapping[str, pd.DataFrame],
    quantities: Sequence[str],
    history: Mapping[str, pd.Series] | None = None,
) -> Figure:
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
                rows = table.loc[label].loc[name].rename(columns={"median": "estimate"})
                lines.append(band(axes, rows, colour))
            if history and name in history:
                axes.plot(history[name], color="0.3")
            if name.endswith("msy"):
                axes.axhline(1, color="0.4", linewidth=1, linestyle="--")
            year_axis(axes, name[0].upper() + name[1:].replace("_", " "))
            if len(tables) > 1:
                axes.set_title(literal(title), fontsize="medium")
    for axes in grid:  # a little below zero, so that a line along it shows
        top = axes.get_ylim()[1]
        axes.set_ylim(-0.02 * top, top)
    legend(figure, lines, labels)
    return figure
