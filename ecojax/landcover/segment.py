"""An image cut into segments of similar neighbouring cells."""

import os
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise, product
from numbers import Real
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from ecojax.core import EcojaxError, one_of, whole_number
from ecojax.core.figures import Figure, panels
from ecojax.inference import Result, constructor
from ecojax.landcover.shared import figures
from ecojax.landcover.shared.features import FEATURE_SETS, GREY_LEVELS, describe
from ecojax.landcover.shared.geotiffs import write_geotiff
from ecojax.landcover.shared.images import Image, ImageSource, image_paths, masked, read_image
from ecojax.landcover.shared.libraries import require

TILE = 1024  # cells a side, at most: this bounds the working memory
_SAMPLE = 10**6
_DETAIL = 150  # cells a side, in the figure


@dataclass(frozen=True, eq=False)
class Segments(Result):
    """An image's segments and their features.

    Attributes:
        labels: The segment of each cell, from 1. It is 0 where there is no data.
        table: Every feature of every segment.
        sets: The columns of `table` in each of the four nested feature sets.
    """

    image: Image
    labels: Int[np.ndarray, "rows columns"]
    table: pd.DataFrame
    sets: dict[str, list[str]]

    def write(self, path: str | os.PathLike) -> None:
        """Write the segment numbers as a GeoTIFF."""
        write_geotiff(path, self.labels[None], self.image.grid)

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"features": self.table}

    def files(self) -> dict[str, Callable[[Path], None]]:
        return {"segments.tif": self.write}

    def plot(self) -> Figure:
        """The image, and the outlines of the segments in its middle."""
        from skimage.segmentation import find_boundaries

        figure, (whole, detail) = panels(2, size=figures.SQUARE)
        figures.draw_image(whole, self.image)
        shape = self.labels.shape
        rows, columns = (slice(max(n - _DETAIL, 0) // 2, (n + _DETAIL) // 2) for n in shape)
        picture = figures.composite(self.image, rows, columns).repeat(5, 0).repeat(5, 1)
        enlarged = self.labels[rows, columns].repeat(5, 0).repeat(5, 1)
        picture[find_boundaries(enlarged, mode="inner")] = (1, 1, 0.6, 1)
        detail.imshow(picture)
        detail.set(title="Segments in the middle", xticks=[], yticks=[])
        return figure

    def opening(self) -> list[str]:
        sizes = ", ".join(f"{name} ({len(columns)})" for name, columns in self.sets.items())
        return [
            f"{self.image.grid.source}: {len(self.image.names)} bands, {self.image.grid}",
            f"{len(self.table):,} segments, of {self.table['area'].median():g} cells at the median",
            f"Feature sets: {sizes}",
            *self.notes,
        ]

    def printed(self) -> dict[str, pd.DataFrame]:
        return {}


@constructor("landcover.segment", tables=(), readers={"image": image_paths})
def segment(
    image: ImageSource,
    *,
    segmentation: Literal["felzenszwalb", "slic"] = "felzenszwalb",
    scale: float = 10,
    min_cells: int = 10,
    compactness: float = 3,
    texture_band: int | str | None = None,
    nodata: float | None = None,
) -> Segments:
    """Cut an image into segments, and measure their colour, shape and texture.

    Args:
        image: A GeoTIFF, or several on one grid, such as a file for each band.
        segmentation: felzenszwalb merges cells into patches of any size and shape; slic makes
            segments of about equal size.
        scale: Larger values give larger segments. For slic it is their side, in cells.
        min_cells: Smaller segments join a neighbour, unless no-data cuts them off.
        compactness: For slic: larger values give squarer segments.
        texture_band: The name, or number from 1, of the band whose texture is measured. By
            default it is the band that varies most, which is usually the near infrared.
        nodata: A value that marks cells without data, if the file does not say so itself.
    """
    require("skimage")
    one_of(segmentation, "segmentation", ("felzenszwalb", "slic"))
    min_cells = whole_number(min_cells, "min_cells")
    for name, value in (("scale", scale), ("compactness", compactness)):
        if not (isinstance(value, Real) and 0 < float(value) < np.inf):
            raise EcojaxError(f"{name} must be a number above zero, not {value!r}.")
    if not isinstance(nodata, Real | None):
        raise EcojaxError(f"nodata must be a number, not {nodata!r}.")
    scene = masked(read_image(image), nodata)
    values, noise = _sample(scene)
    textured = _texture_band(texture_band, scene.names, values)
    darkest, brightest = np.percentile(values[textured], [0.5, 99.5])
    grey_edges = np.linspace(darkest, brightest, GREY_LEVELS + 1)[1:-1]

    labels, count = np.zeros(scene.grid.shape, dtype=np.int32), 0
    parts, sets = [], {}
    for rows, columns in _tiles(scene.grid.shape):
        if not (valid := scene.valid[rows, columns]).any():
            continue
        bands = _filled(scene.bands[:, rows, columns], valid)
        scaled = np.moveaxis(bands, 0, -1) / noise
        if segmentation == "slic":
            found = _connected(_slic(scaled, scale, min_cells, compactness), valid)
        else:
            found = _connected(_felzenszwalb(scaled, scale, min_cells), valid)
        added = describe(found, bands, scene.names, np.digitize(bands[textured], grey_edges))
        features: dict[str, np.ndarray] = {}
        for name in FEATURE_SETS:
            features |= added[name]
            sets[name] = list(features)
        parts.append(pd.DataFrame(features))
        labels[rows, columns] = np.where(valid, found + count, 0)
        count += len(parts[-1])
    table = pd.concat(parts).set_axis(pd.RangeIndex(1, count + 1, name="segment"))
    notes = (*scene.notes, f"Texture was measured on {scene.names[textured]}.")
    return Segments(scene, labels, table, sets, notes=notes)


def as_segments(source: Segments | ImageSource) -> Segments:
    return source if isinstance(source, Segments) else segment(source)


def _sample(image: Image) -> tuple[Float[np.ndarray, "bands cells"], Float[np.ndarray, " bands"]]:
    """Values from evenly spaced rows, and the usual difference between neighbours in each band.

    Bands are divided by that difference, so that `scale` does not depend on their units.
    """
    rows = np.flatnonzero(image.valid.any(1))[:: max(1, np.count_nonzero(image.valid) // _SAMPLE)]
    bands, valid = image.bands[:, rows].astype(float), image.valid[rows]
    paired = valid[:, 1:] & valid[:, :-1]
    steps = np.abs(bands[:, :, 1:][:, paired] - bands[:, :, :-1][:, paired])
    noise = np.array([np.median(step[step > 0]) if step.any() else 1.0 for step in steps])
    return bands[:, valid], noise * np.sqrt(len(bands))


def _texture_band(wanted: int | str | None, names: tuple[str, ...], values: np.ndarray) -> int:
    if wanted is None:
        return int(values.std(1).argmax())
    if isinstance(wanted, str):
        return names.index(one_of(wanted, "texture_band", names))
    return whole_number(wanted, "texture_band", 1, len(names)) - 1


def _tiles(shape: tuple[int, int]) -> Iterator[tuple[slice, ...]]:
    edges = (np.linspace(0, size, -(-size // TILE) + 1).astype(int) for size in shape)
    return product(*([slice(*ends) for ends in pairwise(cuts)] for cuts in edges))


def _filled(bands: np.ndarray, valid: Bool[np.ndarray, "rows columns"]) -> np.ndarray:
    """No-data takes the nearest cell's values, so that its fill value cannot shape a segment."""
    if valid.all():
        return bands.astype(float)
    from scipy.ndimage import distance_transform_edt

    rows, columns = distance_transform_edt(~valid, return_distances=False, return_indices=True)
    return bands[:, rows, columns].astype(float)


def _felzenszwalb(scaled: np.ndarray, scale: float, min_cells: int) -> np.ndarray:
    from skimage.segmentation import felzenszwalb

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Got image with third dimension")
        # It divides its scale by 255. Smoothing first would leave slivers along every edge.
        return felzenszwalb(scaled, scale=255 * scale, sigma=0, min_size=min_cells)


def _slic(scaled: np.ndarray, side: float, min_cells: int, compactness: float) -> np.ndarray:
    from skimage.segmentation import slic

    cells = scaled[..., 0].size
    count = int(np.clip(cells / side**2, 1, cells))
    return slic(
        scaled,
        n_segments=count,
        compactness=compactness / (np.ptp(scaled) or 1),  # it rescales the image to [0, 1]
        sigma=0.5,
        convert2lab=False,
        min_size_factor=min_cells * count / cells,
    )


def _connected(found: np.ndarray, valid: Bool[np.ndarray, "rows columns"]) -> np.ndarray:
    from skimage.measure import label

    return label(np.where(valid, found + 1, 0), connectivity=2)
