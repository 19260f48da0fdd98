"""The bands of an image, and which of its cells hold data."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import TypeAlias

import numpy as np
from jaxtyping import Bool, Real

from ecojax.core import EcojaxError
from ecojax.landcover.shared.geotiffs import Grid, local_geotiff, opened
from ecojax.landcover.shared.libraries import require

ImageSource: TypeAlias = str | os.PathLike | Sequence[str | os.PathLike]

MOST_CELLS = 250 * 10**6
MOST_BYTES = 4 * 10**9
_USUAL_FILLS = (0, -9999, -32768, 65535)


@dataclass(frozen=True, eq=False)
class Image:
    grid: Grid
    bands: Real[np.ndarray, "bands rows columns"]
    names: tuple[str, ...]
    valid: Bool[np.ndarray, "rows columns"]
    notes: tuple[str, ...]


def image_paths(source: object) -> Path | list[Path]:
    require("rasterio")
    if isinstance(source, list | tuple) and source:
        return [local_geotiff(path) for path in source]
    return local_geotiff(source)


def read_image(source: object) -> Image:
    """One GeoTIFF, or several on one grid whose bands are stacked."""
    paths = source if isinstance(source, list) else [source]
    notes: list[str] = []
    parts: list[Image] = []
    for path in paths:
        parts.append(_read_file(path, MOST_BYTES - sum(p.bands.nbytes for p in parts), notes))
        _check_same_grid(parts[0].grid, parts[-1].grid)
    bands = np.concatenate([p.bands for p in parts]) if len(parts) > 1 else parts[0].bands
    names = [
        name or (Path(part.grid.source).stem if len(part.names) == 1 < len(parts) else "")
        for part in parts
        for name in part.names
    ]
    if "" in names or len(set(names)) < len(names):
        names = [f"band{number}" for number in range(1, len(bands) + 1)]
    valid = np.logical_and.reduce([part.valid for part in parts])
    return Image(parts[0].grid, bands, tuple(names), valid, tuple(notes))


def masked(image: Image, nodata: float | None) -> Image:
    """The image with `nodata` masked too, and with notes on what is masked and what may be."""
    valid, notes = image.valid.copy(), list(image.notes)
    if nodata is not None:
        for band in image.bands:
            valid &= band != nodata
    if not valid.any():
        raise EcojaxError(f"{image.grid.source}: no cell has data in every band. Check the export.")
    if absent := valid.size - np.count_nonzero(valid):
        notes.append(f"{absent:,} cells ({absent / valid.size:.1%}) have no data and get no class.")
    for fill in _USUAL_FILLS:
        filled = valid.copy()
        for band in image.bands:
            filled &= band == fill
        if (count := np.count_nonzero(filled)) > valid.size / 1000:
            notes.append(
                f"{count:,} cells are {fill} in every band, and were taken as data. "
                f"If they are not, give nodata={fill}."
            )
    return Image(image.grid, image.bands, image.names, valid, tuple(notes))


def _read_file(path: object, room: int, notes: list[str]) -> Image:
    with opened(path, notes) as (dataset, grid):
        if "complex" in dataset.dtypes[0]:
            raise EcojaxError(f"{grid.source}: the values are complex. Export their amplitude.")
        cells = prod(grid.shape)
        if (
            cells > MOST_CELLS
            or cells * dataset.count * np.dtype(dataset.dtypes[0]).itemsize > room
        ):
            raise EcojaxError(
                f"{grid.source}: the image is over the limit of {MOST_CELLS:,} cells or "
                f"{MOST_BYTES:,} bytes. Crop it to the study area, or keep fewer bands."
            )
        alpha = [i for i, kind in enumerate(dataset.colorinterp, 1) if kind.name == "alpha"]
        # GDAL calls the fourth of four 8-bit bands alpha unless told, though it is often infrared.
        opaque = [i for i in alpha if len(np.unique(dataset.read(i))) <= 2]
        kept = [i for i in dataset.indexes if i not in opaque] or list(dataset.indexes)
        bands, valid = dataset.read(kept), np.ones(grid.shape, dtype=bool)
        for index in opaque:
            valid &= dataset.read(index) > 0
        for index, band in zip(kept, bands, strict=True):
            if "alpha" not in [flag.name for flag in dataset.mask_flag_enums[index - 1]]:
                valid &= dataset.read_masks(index) > 0
            valid &= np.isfinite(band)
        names = tuple(dataset.descriptions[index - 1] or "" for index in kept)
    return Image(grid, bands, names, valid, ())


def _check_same_grid(first: Grid, other: Grid) -> None:
    corners = np.array([[0, 0, first.shape[0]], [0, first.shape[1], 0]])
    shift = np.abs(other.to_cells(*first.to_coordinates(*corners)) - corners).max()
    if other.crs != first.crs or other.shape != first.shape or shift > 0.01:
        raise EcojaxError(
            f"{other.source} has {other}, but {first.source} has {first}. "
            "Resample them to one grid, for example with gdalwarp."
        )
