"""Figures that look alike and need no screen."""

import re
from collections.abc import Iterable, Mapping
from functools import partial
from string import ascii_lowercase
from typing import TYPE_CHECKING, Any, NewType

import numpy as np
from numpy.typing import ArrayLike

from ecojax.core.errors import EcojaxError, suggestion

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes as Axes
    from matplotlib.backend_bases import RendererBase
    from matplotlib.figure import Figure as Figure
    from matplotlib.text import Text
    from matplotlib.typing import ColorType
else:  # for annotations alone, since Matplotlib is slow to import
    Axes, Figure = NewType("Axes", object), NewType("Figure", object)

# Okabe and Ito's palette, which readers with colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_HELD = "held"
_BAND = "_band"  # the underscore keeps it out of keys
_MOST_SHADED = 2
_MOST_TICKS = 500
_KEY_CHARACTERS = 62  # of small type across one panel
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
    shade(axes, *limits, colour)
    return axes.plot(rows["estimate"], "o" if alone else dashes, color=colour, label=label)[0]


def shade(
    axes: Axes, x: ArrayLike, lower: ArrayLike, upper: ArrayLike, colour: "ColorType"
) -> None:
    """An interval along a curve. Many on one panel would blend to mud, so they are outlined."""
    axes.fill_between(x, lower, upper, color=colour, alpha=0.18, linewidth=0, label=_BAND)
    bands = [other for other in axes.collections if other.get_label() == _BAND]
    if len(bands) > _MOST_SHADED:
        for other in bands:
            other.set(facecolor="none", alpha=0.8, linewidth=0.7, linestyle=":")


def legend(figure: Figure, handles: Iterable["Artist"], labels: Iterable[object]) -> None:
    """A key above the panels, in as many columns as fit."""
    texts = [literal(label) for label in labels]
    fitting = int(10 * figure.get_figwidth() / (8 + max(map(len, texts))))
    figure.legend(handles, texts, loc="outside upper center", ncols=max(fitting, 1), frameon=False)


def key_above(axes: Axes, title: str | None = None) -> None:
    """A panel's own key, where it can cover nothing."""
    longest = max(map(len, axes.get_legend_handles_labels()[1]), default=0)
    columns = max(min(_KEY_CHARACTERS // (6 + longest), 3), 1)
    spacing: Any = {"columnspacing": 1, "handletextpad": 0.4, "borderaxespad": 0.2}
    place: Any = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": columns}
    axes.legend(title=title, frameon=False, fontsize="small", **place, **spacing)


def label_figure(
    figure: "Figure", labels: Mapping[str, str] | None = None, *, letters: bool = False
) -> "Figure":
    """Change a figure's words for a paper. It is changed in place, and returned.

    Args:
        figure: What any `plot` returned.
        labels: New texts for the labels of axes, ticks, titles and keys, by their present ones, as
            in {"elev": "Elevation (m)"}. They may use Matplotlib's mathematics.
        letters: Mark the panels (a), (b) and so on.
    """
    wanted = {literal(old): str(new) for old, new in (labels or {}).items()}
    seen: dict[str, None] = {}
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            ticks = [text.get_text() for text in axis.get_ticklabels()]
            if not wanted.keys().isdisjoint(ticks):
                seen |= dict.fromkeys(ticks)
                axis.set_ticks(axis.get_ticklocs(), [wanted.get(tick, tick) for tick in ticks])
    for text in _labels(figure):
        seen[old := text.get_text()] = None
        text.set_text(wanted.get(old, old))
        if text.get_gid() == _HELD and wanted:
            pattern = "|".join(rf"(?<=[:,]\s){re.escape(name)}(?= =)" for name in wanted)
            seen |= dict.fromkeys(re.findall(pattern, old))
            text.set_text(re.sub(pattern, lambda name: wanted[name[0]], old))
    for name in (name for name in wanted if name not in seen):
        known = [text for text in seen if text]
        raise EcojaxError(f"The figure has no label '{name}'. {suggestion(name, known)}")
    drawn = [axes for axes in figure.axes if axes.get_label() != "<colorbar>" and axes.axison]
    places = {axes.get_position().bounds: axes for axes in reversed(drawn)}  # twins share one
    for number, axes in enumerate(reversed(places.values()) if letters else ()):
        letter = ascii_lowercase[number % 26] * (1 + number // 26)
        place: Any = {"xycoords": (axes.yaxis.get_tightbbox, "axes fraction"), "xytext": (0, 6)}
        axes.annotate(f"({letter})", (0, 1), textcoords="offset points", weight="bold", **place)
    return figure


def rug(axes: Axes, values: ArrayLike) -> None:
    """A tick for each value at which there are data."""
    ticks = np.unique(values)
    ticks = ticks[:: -(-len(ticks) // _MOST_TICKS)]
    style: Any = {"transform": axes.get_xaxis_transform(), "color": "0.3", "linewidth": 0.5}
    axes.vlines(ticks, 0, 0.025, **style)


def rounded(value: object) -> str:
    """A value for a title: four digits of a small number, or two decimals, as in 2012.25."""
    if not isinstance(value, float):
        return str(value)
    return f"{value:.4g}" if abs(value) < 1e3 else f"{round(value, 2):.12g}"


def note_held(axes: Axes, held: Mapping[str, object]) -> None:
    """Say above a panel where the covariates that it does not vary are held."""
    parts = [literal(f"{name} = {rounded(value)}") for name, value in held.items()]
    if parts:
        lines = (", ".join(parts[start : start + 3]) for start in range(0, len(parts), 3))
        axes.set_title("Held at: " + ",\n".join(lines), fontsize="small", color="0.3", gid=_HELD)


def _labels(figure: "Figure") -> list["Text"]:
    keys = [*figure.legends, *filter(None, (axes.get_legend() for axes in figure.axes))]
    texts = [text for key in keys for text in (*key.get_texts(), key.get_title())]
    texts += [t for axes in figure.axes for t in (axes.xaxis.label, axes.yaxis.label, axes.title)]
    return [*texts, *figure.texts]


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
