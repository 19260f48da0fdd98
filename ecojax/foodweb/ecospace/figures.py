"""Maps of a grid, with a panel for each group or fleet."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from ecojax.core.figures import COLOURS, Figure, literal, panels
from ecojax.foodweb.ecospace.cells_table import Layout

_LAND = "0.75"
_LOWEST = 0.9  # a scale reaches down to this share of its top, so that an even map looks even


def map_figure(
    layout: Layout,
    frame: pd.DataFrame,
    title: str,
    *,
    outlines: Sequence[Bool[np.ndarray, " water"]] = (),
    reach: float | None = None,
) -> Figure:
    """Each panel has its own scale, unless all share one that runs to plus and minus `reach`."""
    from matplotlib.collections import LineCollection

    x, y = (
        layout.index.get_level_values(axis).min() + size * (np.arange(count + 1) - 0.5)
        for axis, size, count in zip("xy", layout.sizes, layout.shape[::-1], strict=True)
    )
    tall = np.clip(np.ptp(y) / np.ptp(x), 0.3, 2)
    count = len(frame.columns)
    width = 5.6 if count == 1 else 3.5
    size = width, 0.68 * width * tall + (0.7 if count > 3 else 1)
    figure, grid = panels(count, columns=2 if count == 4 else 3 if count < 10 else 4, size=size)
    for panel, (axes, (name, values)) in enumerate(zip(grid, frame.items(), strict=True)):
        top = values.max() or 1
        low, high = (min(values.min(), _LOWEST * top), top) if reach is None else (-reach, reach)
        cells = layout.spread(values.to_numpy(), np.nan).reshape(layout.shape)
        mesh = axes.pcolormesh(
            x, y, cells, cmap="RdBu" if reach else "viridis", vmin=low, vmax=high
        )
        beyond = "both" if values.abs().max() > high else "neither"
        figure.colorbar(mesh, cax=axes.inset_axes((1.03, 0, 0.05, 1)), extend=beyond)
        if outlines:
            marked = layout.spread(outlines[panel]).reshape(layout.shape)
            lines = LineCollection(_edges(marked, x, y), colors=COLOURS[1], linewidths=1.5)
            axes.add_collection(lines, autolim=False)
        axes.set(aspect="equal" if 0.3 < tall < 2 else "auto", facecolor=_LAND)
        axes.set_title(literal(name), fontsize=10)
    figure.suptitle(literal(title), fontsize=11, wrap=True)
    return figure


def _edges(marked: np.ndarray, x: np.ndarray, y: np.ndarray) -> list[Float[np.ndarray, "2 2"]]:
    """The sides that lie between a marked cell and any other."""
    upright = np.argwhere(np.diff(marked, axis=1, prepend=0, append=0))
    level = np.argwhere(np.diff(marked, axis=0, prepend=0, append=0))
    return [
        *(np.array([[x[j], y[i]], [x[j], y[i + 1]]]) for i, j in upright),
        *(np.array([[x[j], y[i]], [x[j + 1], y[i]]]) for i, j in level),
    ]
