"""Opening and writing GeoTIFF files, and the grid that places their cells on the ground."""

import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float, Integer

from ecojax.core import EcojaxError
from ecojax.core.files import replacing
from ecojax.landcover.shared.libraries import require

if TYPE_CHECKING:
    from rasterio import CRS, Affine
    from rasterio.io import DatasetReader

_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")  # TIFF and BigTIFF, in both byte orders
# Masks and overviews beside a file may be in any format, and so may point anywhere.
_THIS_FILE_ONLY = {"GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR", "GDAL_PAM_ENABLED": "NO"}
_CONVERT = "Convert it in your GIS, or with `gdal_translate -of GTiff IN OUT.tif`."


@dataclass(frozen=True)
class Grid:
    """Where cells lie. `transform` takes (column, row) of a cell's corner to (x, y) in `crs`."""

    source: str
    shape: tuple[int, int]
    transform: "Affine"
    crs: "CRS | None"

    def to_cells(self, x: np.ndarray, y: np.ndarray) -> Float[np.ndarray, "2 points"]:
        """Fractional rows and columns."""
        a, b, c, d, e, f = tuple(~self.transform)[:6]
        return np.array([d * x + e * y + f, a * x + b * y + c])

    def to_coordinates(
        self, rows: np.ndarray, columns: np.ndarray
    ) -> Float[np.ndarray, "2 points"]:
        a, b, c, d, e, f = tuple(self.transform)[:6]
        return np.array([a * columns + b * rows + c, d * columns + e * rows + f])

    def holds(self, cells: Float[np.ndarray, "2 points"]) -> np.ndarray:
        return np.logical_and.reduce((cells >= 0) & (cells < np.array(self.shape)[:, None]))

    @property
    def system(self) -> str:
        if self.crs is None:
            return "no stated coordinate system"
        authority = self.crs.to_authority()
        return ":".join(authority) if authority else self.crs.to_proj4()

    def __str__(self) -> str:
        rows, columns = self.shape
        x, y = self.to_coordinates(np.array([0, 0, rows, rows]), np.array([0, columns] * 2))
        extent = f"x {x.min():.8g} to {x.max():.8g}, y {y.min():.8g} to {y.max():.8g}"
        return f"{rows:,} by {columns:,} cells in {self.system}, {extent}"


def local_geotiff(source: object) -> Path:
    """The path, once it is known to be a TIFF file here: GDAL would also follow URLs and VRTs."""
    if not isinstance(source, str | os.PathLike):
        raise EcojaxError(f"A {type(source).__name__} is not an image. Give the path of a GeoTIFF.")
    text = os.fsdecode(source)
    if "://" in text or text.startswith("/vsi"):
        raise EcojaxError(f"{text}: only local files are read. Download or unpack it first.")
    path = Path(os.path.expanduser(text)).absolute()  # noqa: PTH111 (never raises)
    try:
        if not path.is_file():
            raise EcojaxError(f"{text}: there is no such file. Check the path.")
        with path.open("rb") as file:
            signature = file.read(4)
    except OSError as error:
        raise EcojaxError(
            f"{text[:200]}: the file cannot be read ({error.strerror}). Check its permissions."
        ) from error
    if signature not in _SIGNATURES:
        raise EcojaxError(f"{path.name}: this is not a GeoTIFF. {_CONVERT}")
    return path


@contextmanager
def opened(source: object, notes: list[str]) -> Iterator[tuple["DatasetReader", Grid]]:
    """A rasterio data set and its grid."""
    require("rasterio")
    import rasterio

    path = local_geotiff(source)
    notes += [
        f"{path.name}{suffix} was not read: only what is inside a GeoTIFF counts."
        for suffix in (".msk", ".aux.xml")
        if Path(f"{path}{suffix}").exists()
    ]
    try:
        with rasterio.Env(**_THIS_FILE_ONLY), warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with rasterio.open(path, driver="GTiff") as dataset:
                if dataset.transform.is_identity or dataset.transform.is_degenerate:
                    raise EcojaxError(
                        f"{path.name}: the file does not say where it lies, and world files "
                        f"beside it are not read. {_CONVERT}"
                    )
                grid = Grid(path.name, dataset.shape, dataset.transform, dataset.crs or None)
                yield dataset, grid
    except rasterio.errors.RasterioError as error:
        raise EcojaxError(
            f"{path.name}: the GeoTIFF is damaged or cut short. Download or export it again."
        ) from error


def write_geotiff(
    path: str | os.PathLike,
    bands: Integer[np.ndarray, "bands rows columns"],
    grid: Grid,
    *,
    names: tuple[str, ...] = (),
    tags: Mapping[str, str] | None = None,
    colours: Mapping[int, tuple[int, ...]] | None = None,
) -> None:
    """Zero is no data. The file is made in memory, so that GDAL never sees the path."""
    require("rasterio")
    from rasterio.io import MemoryFile

    count, height, width = bands.shape
    layout = {"count": count, "height": height, "width": width, "dtype": bands.dtype, "nodata": 0}
    storage = {"driver": "GTiff", "compress": "deflate", "tiled": True}
    with MemoryFile() as memory:
        with memory.open(crs=grid.crs, transform=grid.transform, **layout, **storage) as dataset:
            if colours:
                dataset.write_colormap(1, colours)
            dataset.write(bands)
            dataset.update_tags(**(tags or {}))
            for band, name in enumerate(names, 1):
                dataset.set_band_description(band, name)
        with replacing(path) as file:
            file.write(memory.read())
