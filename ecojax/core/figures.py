"""Figures that look alike and need no screen."""

from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING, Any, NewType

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes as Axes
    from matplotlib.backend_bases import RendererBase
    from matplotlib.figure import Figure as Figure
else:  # for annotations alone, since Matplotlib is slow to import
    Axes, Figure = NewType("Axes", object), NewType("Figure", object)

# Okabe and Ito's palette, which readers with colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
# For scripts that Matplotlib's own font lacks: the usual fonts of Linux, macOS and Windows.
_WIDER_FONTS = (
    *("Noto Sans CJK JP", "IPAexGothic", "Noto Sans Thai", "Noto Sans Devanagari"),
    *("Hiragino Sans", "Arial Unicode MS"),
    *("Yu Gothic", "Microsoft YaHei", "Malgun Gothic", "Leelawadee UI", "Nirmala UI"),
)


def panels(
    count: int = 1, *, columns: int = 3, size: tuple[float, float] = (4.6, 3.4), **options: Any
) -> tuple["Figure", list[Any]]:
    """A figure and its `count` axes, each of `size` inches. The figure shows in a notebook."""
    from matplotlib.figure import Figure

    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    grid = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for axes in grid[count:]:
        axes.remove()
    for axes in grid[:count]:
        axes.set_prop_cycle(color=COLOURS)
        axes.spines[["top", "right"]].set_visible(False)
    figure._repr_png_ = lambda: _png(figure)  # type: ignore[attr-defined]
    figure.draw = partial(_draw, figure)  # type: ignore[method-assign]
    return figure, grid[:count]


def band(
    axes: Axes, rows: "pd.DataFrame", colour: str = COLOURS[0], label: str = "", dashes: str = "-"
) -> "Artist":
    """The line of `estimate` along the index, shaded from `lower` to `upper`."""
    limits, alone = (rows.index, rows["lower"], rows["upper"]), len(rows) == 1
    if alone:
        axes.vlines(*limits, color=colour, alpha=0.4)
    axes.fill_between(*limits, color=colour, alpha=0.15, linewidth=0)
    return axes.plot(rows["estimate"], "o" if alone else dashes, color=colour, label=label)[0]


def legend(figure: Figure, handles: Iterable["Artist"], labels: Iterable[object]) -> None:
    """A key above the panels, in as many columns as fit."""
    texts = [literal(label) for label in labels]
    fitting = int(10 * figure.get_figwidth() / (8 + max(map(len, texts))))
    figure.legend(handles, texts, loc="outside upper center", ncols=max(fitting, 1), frameon=False)


def literal(text: object) -> str:
    """A user's label, escaped so that Matplotlib does not read it as mathematics."""
    return str(text).replace("$", r"\$")


def _draw(figure: "Figure", renderer: "RendererBase") -> None:
    """Labels fall back on wider fonts, with no change to the user's own Matplotlib settings."""
    from matplotlib.font_manager import fontManager
    from matplotlib.text import Text

    installed = {font.name for font in fontManager.ttflist}
    if wider := [name for name in _WIDER_FONTS if name in installed]:
        for text in figure.findobj(Text):
            text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *wider])))
    type(figure).draw(figure, renderer)


def _png(figure: "Figure") -> bytes:
    from io import BytesIO

    image = BytesIO()
    figure.savefig(image, format="png")
    return image.getvalue()
