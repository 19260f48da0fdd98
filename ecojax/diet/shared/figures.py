"""The figure that shares and ratings have in common."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ecojax.core.figures import COLOURS, Figure, literal, panels


def share_figure(
    table: pd.DataFrame, labels: Sequence[str], title: str, groups: Sequence[str] | None = None
) -> Figure:
    """Estimates with their intervals, one to a line. Colours alternate from group to group."""
    figure, (axes,) = panels(size=(6.5, 1.1 + 0.24 * len(table)))
    lines = np.arange(len(table))
    codes = 0 * lines if groups is None else pd.factorize(np.asarray(groups))[0]
    colours = [COLOURS[code % 2] for code in codes]
    axes.hlines(lines, table["lower"], table["upper"], colors=colours)
    axes.scatter(table["estimate"], lines, c=colours, s=24, clip_on=False)
    axes.set_yticks(lines, [literal(label) for label in labels])
    axes.set(xlabel=f"{title} and 95% interval", xlim=(0, None), ylim=(len(table) - 0.4, -0.6))
    return figure
