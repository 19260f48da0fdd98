"""Panels of images, maps and accuracies, of which the results make their figures."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import UInt8

from ecojax.core.figures import COLOURS, Axes, literal
from ecojax.landcover.shared.geotiffs import Grid
from ecojax.landcover.shared.images import Image

_MOST_PIXELS = 1200  # cells a side
SQUARE = (5.6, 4.8)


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


def _thinned(grid: Grid) -> slice:
    return slice(None, None, -(-max(grid.shape) // _MOST_PIXELS))


def composite(image: Image, rows: slice, columns: slice) -> np.ndarray:
    """The third, second and first bands as red, green and blue, each stretched."""
    shown = np.minimum([2, 1, 0], len(image.bands) - 1)
    valid = image.valid[rows, columns]
    bands = np.where(valid, image.bands[:, rows, columns][shown], 0).astype(float)
    low, high = np.percentile(bands[:, valid], [2, 98], axis=1) if valid.any() else np.zeros((2, 3))
    stretched = (np.moveaxis(bands, 0, -1) - low) / np.where(high > low, high - low, 1)
    return np.dstack([np.clip(stretched, 0, 1), valid])


def draw_image(axes: Axes, image: Image) -> None:
    _place_on_ground(axes, composite(image, _thinned(image.grid), _thinned(image.grid)), image.grid)
    axes.set_title(literal(f"{image.grid.source}: {', '.join(image.names[:3][::-1])}"))


def draw_map(axes: Axes, codes: np.ndarray, classes: Sequence[str], grid: Grid) -> None:
    from matplotlib.patches import Patch

    colours = class_colours(len(classes))
    _place_on_ground(axes, colours[codes[_thinned(grid), _thinned(grid)]], grid)
    patches = [Patch(color=colour / 255) for colour in colours[1:]]
    names, ncols = map(literal, classes), -(-len(classes) // 18)
    axes.legend(patches, names, loc="upper left", bbox_to_anchor=(1, 1), ncols=ncols, frameon=False)
    axes.set_title("Land cover")


def _place_on_ground(axes: Axes, picture: np.ndarray, grid: Grid) -> None:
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


def draw_comparison(axes: Axes, table: pd.DataFrame) -> None:
    sets, methods = (table.index.unique(level) for level in ("features", "method"))
    handles = []
    for position, method in enumerate(methods):
        rows = table.xs(method, level="method")
        places = np.arange(len(sets)) + 0.7 * ((position + 0.5) / len(methods) - 0.5)
        handles += axes.plot(places, rows["kappa"], "o")
        axes.vlines(places, rows["lower"], rows["upper"], color=handles[-1].get_color())
    axes.set_xticks(range(len(sets)), map(literal, sets))
    axes.set(xlabel="Features", ylabel="Held-out kappa", xlim=(-0.5, len(sets) - 0.5))
    options = {"frameon": False, "ncols": 3, "bbox_to_anchor": (0.5, 1), "fontsize": 9}
    axes.legend(handles, map(literal, methods), loc="lower center", **options)


def draw_matrix(axes: Axes, matrix: pd.DataFrame) -> None:
    counts, names = matrix.to_numpy(), [literal(name) for name in matrix.index]
    shares = counts / np.maximum(counts.sum(0), 1)
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    for row, column in np.argwhere(counts) if len(names) <= 20 else ():
        colour = "white" if shares[row, column] > 0.55 else "black"
        axes.text(column, row, counts[row, column], ha="center", va="center", color=colour, size=9)
    axes.set_xticks(range(len(names)), names, rotation=45, ha="right")
    axes.set_yticks(range(len(names)), names)
    axes.set(xlabel="Reference", ylabel="Mapped")
