"""An invented landscape, to try the whole path where the truth is known."""

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ecojax.core import EcojaxError, checked_seed, whole_number
from ecojax.landcover.shared.cover_map import CoverMap
from ecojax.landcover.shared.geotiffs import Grid, write_geotiff
from ecojax.landcover.shared.libraries import require
from ecojax.tables import write_table

_BANDS = ("green", "red", "nir", "swir")
# Reflectance x 10,000 in each band, then the relative spread between a patch's cells.
# They are in alphabetical order, so that a classified map has the true map's codes.
_COVERS = {
    "bare": (1300, 1500, 2300, 2800, 0.04),
    "broadleaf": (620, 420, 3700, 1750, 0.09),
    "conifer": (500, 360, 2750, 1250, 0.05),
    "grass": (720, 520, 3800, 1950, 0.025),
    "road": (1250, 1400, 2100, 2500, 0.04),
    "water": (480, 330, 420, 220, 0.03),
}
_PATCH_CELLS, _PATCH_SPREAD, _ROAD_SPACING = 250, 0.09, 80


class Scene(NamedTuple):
    """The paths of a simulated image, its labelled points and its true map."""

    image: Path
    points: Path
    truth: Path


def simulate_scene(
    folder: str | os.PathLike, *, size: int = 300, points: int = 50, seed: int = 0
) -> Scene:
    """Write an invented four-band image with a cloud, labelled points, and the true map.

    Broadleaf and grass differ mostly in texture, and roads and bare ground mostly in shape.

    Args:
        folder: Where to write scene.tif, points.csv and truth.tif. It is made if need be.
        size: The side of the image, in cells of 10 m.
        points: How many points of each class are labelled.
        seed: Fixes the landscape and the points.
    """
    require("rasterio")
    from rasterio import CRS, Affine

    size, points = whole_number(size, "size", 80, 5000), whole_number(points, "points")
    rng = np.random.default_rng(checked_seed(seed))
    cover, bands = _landscape(size, rng)
    rows, columns = np.ogrid[:size, :size]
    cloud = np.hypot(rows - 0.2 * size, (columns - 0.75 * size) / 1.6) < 0.07 * size
    codes = np.where(cloud, 0, cover + 1).astype(np.uint8)
    placement = Affine(10, 0, 500_000, 0, -10, 4_200_000)
    grid = Grid("scene.tif", (size, size), placement, CRS.from_epsg(32654))

    chosen = np.concatenate(
        [rng.permutation(np.flatnonzero(codes == i + 1))[:points] for i in range(len(_COVERS))]
    )
    x, y = grid.to_coordinates(chosen // size + 0.5, chosen % size + 0.5)
    labelled = pd.DataFrame({"x": x, "y": y, "class": np.array([*_COVERS])[cover.flat[chosen]]})

    scene = Scene(*(Path(folder, name) for name in ("scene.tif", "points.csv", "truth.tif")))
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise EcojaxError(f"{folder}: the folder cannot be made ({error.strerror}).") from error
    write_geotiff(scene.image, np.where(cloud, 0, bands).astype(np.uint16), grid, names=_BANDS)
    write_table(labelled, scene.points, index=False)
    CoverMap(codes, tuple(_COVERS), grid).write(scene.truth)
    return scene


def _landscape(size: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The class and the reflectances of each cell: Voronoi patches, crossed by winding roads."""
    from scipy.spatial import KDTree

    count, road = size**2 // _PATCH_CELLS, [*_COVERS].index("road")
    cells = np.moveaxis(np.indices((size, size)), 0, -1)
    patch = KDTree(rng.uniform(0, size, (count, 2))).query(cells)[1]
    for offset in np.arange(_ROAD_SPACING / 2, size, _ROAD_SPACING):
        for along, across in (cells.T, cells.T[::-1]):
            course = offset + 12 * np.sin(along / 30 + rng.uniform(0, 2 * np.pi))
            patch[np.abs(across - course) < 1.3] = count
    kinds = np.append(rng.choice(np.delete(np.arange(len(_COVERS)), road), count), road)
    traits = np.array([*_COVERS.values()])[kinds]
    colours = traits[:, :-1] * rng.lognormal(0, _PATCH_SPREAD, (count + 1, len(_BANDS)))
    shading = 1 + traits[patch, -1] * rng.standard_normal((size, size))
    bands = np.moveaxis(colours[patch], -1, 0) * shading + rng.normal(0, 25, (4, size, size))
    return kinds[patch], np.clip(bands, 1, 10_000)
