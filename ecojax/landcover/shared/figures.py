"""Pictures of images, maps and accuracies."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from jaxtyping import UInt8

from ecojax.core.figures import COLOURS, literal, panels
from ecojax.landcover.shared.geotiffs import Grid
from ecojax.landcover.shared.images import Image

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PIXELS, _DETAIL = 1200, 150  # cells a side
_SQUARE = (5.6, 4.8)


def class_colours(count: int) -> UInt8[np.ndarray, "codes 4"]:
    """RGBA for each code. Code 0, no data, is clear."""
    from matplotlib import colormaps
    from matplotlib.colors import to_rgba_array

    few = [*COLOURS[:-1], "#F0E442", "#555555"]
    if count <= len(few):
        colours = to_rgba_array(few[:count])
    else:
        palette = colormaps["tab20"] if count <= 20 else colormaps["turbo"].resampled(count)
        colours = palette(np.arange(count))
    return np.round(255 * np.vstack([np.zeros(4), colours])).astype(np.uint8)


def segment_figure(image: Image, labels: np.ndarray) -> "Figure":
    from skimage.segmentation import find_boundaries

    figure, (whole, detail) = panels(2, size=_SQUARE)
    _draw_image(whole, image)
    spans = [slice(max(n - _DETAIL, 0) // 2, (n + _DETAIL) // 2) for n in labels.shape]
    rows, columns = spans
    picture = _composite(image, rows, columns).repeat(5, 0).repeat(5, 1)
    outlines = find_boundaries(labels[rows, columns].repeat(5, 0).repeat(5, 1), mode="inner")
    picture[outlines] = (1, 1, 0.6, 1)
    detail.imshow(picture)
    detail.set(title="Segments in the middle", xticks=[], yticks=[])
    return figure


def map_figure(codes: np.ndarray, classes: Sequence[str], grid: Grid) -> "Figure":
    figure, (axes,) = panels(size=(7, 5.4))
    _draw_map(axes, codes, classes, grid)
    return figure


def accuracy_figure(matrix: pd.DataFrame, classes: pd.DataFrame) -> "Figure":
    figure, (left, right) = panels(2, size=_SQUARE)
    _draw_matrix(left, matrix)
    places = np.arange(len(classes))
    for shift, name, text in ((-0.13, "users", "User's"), (0.13, "producers", "Producer's")):
        (dots,) = right.plot(classes[name], places + shift, "o", label=text)
        ends = classes[f"{name}_lower"], classes[f"{name}_upper"]
        right.hlines(places + shift, *ends, color=dots.get_color())
    right.set_yticks(places, map(literal, classes.index))
    right.set(xlabel="Accuracy", xlim=(0, 1.02), ylim=(len(classes) - 0.5, -0.5))
    right.legend(frameon=False, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
    return figure


def comparison_figure(table: pd.DataFrame) -> "Figure":
    figure, (axes,) = panels(size=(6.4, 4))
    _draw_comparison(axes, table)
    return figure


def classification_figure(
    image: Image, codes: np.ndarray, comparison: pd.DataFrame, matrix: pd.DataFrame
) -> "Figure":
    figure, axes = panels(4, columns=2, size=_SQUARE)
    _draw_image(axes[0], image)
    _draw_map(axes[1], codes, list(matrix.index), image.grid)
    _draw_comparison(axes[2], comparison)
    _draw_matrix(axes[3], matrix)
    return figure


def shares_figure(table: pd.DataFrame, columns: pd.DataFrame) -> "Figure":
    figure, grid = panels(columns.shape[1], sharey=True)
    for axes, (radius, names) in zip(grid, columns.items(), strict=True):
        axes.boxplot([table[name].dropna() for name in names], medianprops={"color": COLOURS[1]})
        axes.set_xticks(
            1 + np.arange(len(names)), map(literal, names.index), rotation=45, ha="right"
        )
        axes.set(title=f"Within {radius:g} m", ylim=(-0.02, 1.02))
    grid[0].set_ylabel("Share of the mapped ground")
    return figure


def _thinned(grid: Grid) -> slice:
    return slice(None, None, -(-max(grid.shape) // _MOST_PIXELS))


def _composite(image: Image, rows: slice, columns: slice) -> np.ndarray:
    """The third, second and first bands as red, green and blue, each stretched."""
    shown = np.minimum([2, 1, 0], len(image.bands) - 1)
    valid = image.valid[rows, columns]
    bands = np.where(valid, image.bands[:, rows, columns][shown], 0).astype(float)
    low, high = np.percentile(bands[:, valid], [2, 98], axis=1) if valid.any() else np.zeros((2, 3))
    stretched = (np.moveaxis(bands, 0, -1) - low) / np.where(high > low, high - low, 1)
    return np.dstack([np.clip(stretched, 0, 1), valid])


def _draw_image(axes: Any, image: Image) -> None:
    _draw_on_ground(axes, _composite(image, _thinned(image.grid), _thinned(image.grid)), image.grid)
    axes.set_title(literal(f"{image.grid.source}: {', '.join(image.names[:3][::-1])}"))


def _draw_map(axes: Any, codes: np.ndarray, classes: Sequence[str], grid: Grid) -> None:
    from matplotlib.patches import Patch

    colours = class_colours(len(classes))
    _draw_on_ground(axes, colours[codes[_thinned(grid), _thinned(grid)]], grid)
    patches = [Patch(color=colour / 255) for colour in colours[1:]]
    options = {"frameon": False, "loc": "upper left", "ncols": -(-len(classes) // 18)}
    axes.legend(patches, map(literal, classes), bbox_to_anchor=(1, 1), **options)
    axes.set_title("Land cover")


def _draw_on_ground(axes: Any, picture: np.ndarray, grid: Grid) -> None:
    from matplotlib.transforms import Affine2D

    rows, columns = grid.shape
    placed = Affine2D(np.reshape(tuple(grid.transform), (3, 3))) + axes.transData
    axes.imshow(picture, extent=(0, columns, rows, 0), transform=placed, interpolation="nearest")
    x, y = grid.to_coordinates(np.array([0, 0, rows, rows]), np.array([0, columns] * 2))
    axes.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()), xlabel=grid.system[:50])
    if grid.crs is not None and grid.crs.is_geographic:
        axes.set_aspect(1 / np.cos(np.radians(y.mean())))
    axes.ticklabel_format(style="plain", useOffset=False)
    axes.locator_params(nbins=4)
    axes.tick_params(labelsize=8)


def _draw_comparison(axes: Any, table: pd.DataFrame) -> None:
    sets, methods = (table.index.unique(level) for level in ("features", "method"))
    handles = []
    for position, method in enumerate(methods):
        rows = table.xs(method, level="method")
        places = np.arange(len(sets)) + 0.7 * ((position + 0.5) / len(methods) - 0.5)
        handles += axes.plot(places, rows["kappa"], "o")
        axes.vlines(places, rows["lower"], rows["upper"], color=handles[-1].get_color())
    axes.set_xticks(range(len(sets)), map(literal, sets))
    axes.set(xlabel="Features", ylabel="Held-out kappa", xlim=(-0.5, len(sets) - 0.5))
    options = {"frameon": False, "ncols": 3, "loc": "lower center", "fontsize": 9}
    axes.legend(handles, map(literal, methods), bbox_to_anchor=(0.5, 1), **options)


def _draw_matrix(axes: Any, matrix: pd.DataFrame) -> None:
    counts, names = matrix.to_numpy(), [literal(name) for name in matrix.index]
    shares = counts / np.maximum(counts.sum(0), 1)
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    for row, column in np.argwhere(counts) if len(names) <= 20 else ():
        colour = "white" if shares[row, column] > 0.55 else "black"
        axes.text(column, row, counts[row, column], ha="center", va="center", color=colour, size=9)
    axes.set_xticks(range(len(names)), names, rotation=45, ha="right")
    axes.set_yticks(range(len(names)), names)
    axes.set(xlabel="Reference", ylabel="Mapped")
