"""The trade-offs between the statistics of an evaluation."""

from collections.abc import Sequence
from itertools import cycle

import pandas as pd

from ecojax.core import one_of
from ecojax.core.figures import COLOURS, Figure, legend, literal, panels

_MARKERS = "os^DvP*"
_TITLES = {
    "catch": "Mean yearly catch",
    "catch_change": "Mean yearly change in catch, as a share",
    "P(B<Blim)": "Risk, P(B < Blim)",
}


def tradeoff_figure(
    summary: pd.DataFrame, errors: pd.DataFrame, across: str | Sequence[str], up: str
) -> Figure:
    """Colours are rules and shapes are operating models. Bars are two Monte Carlo errors."""
    from matplotlib.lines import Line2D

    across = [across] if isinstance(across, str) else list(across)
    for name in (*across, up):
        one_of(name, "A statistic", list(errors.columns))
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
    legend(figure, handles, [label for label, *_ in keys])
    return figure
