"""Users' points on a grid, whatever their coordinate system, and distances on the ground."""

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from ecojax.core import EcojaxError
from ecojax.landcover.shared.geotiffs import Grid
from ecojax.tables import Table
from ecojax.tables.checks import row_list

if TYPE_CHECKING:
    from rasterio import CRS

DEGREES = "EPSG:4326"
_DEGREE_HEADERS = (
    *(("longitude", "latitude"), ("lon", "lat"), ("long", "lat"), ("lng", "lat")),
    ("decimalLongitude", "decimalLatitude"),
)
_EQUATOR, _ECCENTRICITY_SQUARED = 6_378_137.0, 0.00669437999  # WGS 84, in metres


class Coordinates(NamedTuple):
    """The columns that place a table's rows, and their system if it is not the grid's."""

    x: str
    y: str
    crs: str | int | None


def locate(
    table: Table, given: Coordinates, grid: Grid, notes: list[str]
) -> Float[np.ndarray, "2 rows"]:
    """Fractional rows and columns, NaN without coordinates. Some point must be on the grid."""
    x, y, crs = _found_in(table, given, grid, notes)
    first, second = table.numbers(x), table.numbers(y)
    if crs is not None and grid.crs is None:
        raise EcojaxError(
            f"{grid.source} states no coordinate system, so points in {crs} cannot be put on it. "
            "Assign one in your GIS, or give columns x and y in the image's own coordinates."
        )
    cells = _cells(first, second, crs, grid)
    if not grid.holds(cells).any():
        if np.isnan(first + second).all():
            raise table.error(None, x, "no row has both coordinates. Fill them in.")
        ranges = [f"{np.nanmin(v):.8g} to {np.nanmax(v):.8g}" for v in (first, second)]
        remedy = next(
            _remedies(first, second, Coordinates(x, y, crs), grid),
            "Give the points' coordinate system, as in crs='EPSG:32654'.",
        )
        raise table.error(
            None,
            None,
            f"no point lies on {grid.source}. It has {grid}; the points have {x} {ranges[0]}, "
            f"{y} {ranges[1]}. {remedy}",
        )
    return cells


def named_rows(table: Table, chosen: Bool[np.ndarray, " rows"]) -> str:
    return f"{table.source}, {row_list(table, chosen, 8)}"


def metres_per_cell(
    grid: Grid, cells: Float[np.ndarray, "2 points"]
) -> Float[np.ndarray, "points 2 2"]:
    """The ground offset (east, north) of a step of one row and of one column, at each point.

    A grid that is not tied to the earth gives its own units.
    """
    steps = np.array([[0, 1, 0], [0, 0, 1]])
    x, y = grid.to_coordinates(*(cells[:, :, None] + steps[:, None, :]))
    if not on_earth(grid):
        return np.stack([x[:, 1:] - x[:, :1], y[:, 1:] - y[:, :1]], axis=1)
    degrees = _transformed(x.ravel(), y.ravel(), grid.crs, _system(DEGREES))
    longitude, latitude = np.radians(degrees).reshape(2, -1, 3)
    bulge = 1 - _ECCENTRICITY_SQUARED * np.sin(latitude[:, :1]) ** 2
    turn = (longitude[:, 1:] - longitude[:, :1] + np.pi) % (2 * np.pi) - np.pi
    east = turn * np.cos(latitude[:, :1]) / np.sqrt(bulge)
    north = (latitude[:, 1:] - latitude[:, :1]) * (1 - _ECCENTRICITY_SQUARED) / bulge**1.5
    return _EQUATOR * np.stack([east, north], axis=1)


def on_earth(grid: Grid) -> bool:
    return grid.crs is not None and (grid.crs.is_projected or grid.crs.is_geographic)


def _found_in(table: Table, given: Coordinates, grid: Grid, notes: list[str]) -> Coordinates:
    x, y, crs = given
    if (x, y) == ("x", "y") and not (table.has(x) and table.has(y)):
        pairs = (("easting", "northing"), *_DEGREE_HEADERS)
        x, y = next((pair for pair in pairs if all(map(table.has, pair))), (x, y))
    x, y = table.resolve(x), table.resolve(y)
    in_degrees = any(table.has(name) and table.resolve(name) == x for name, _ in _DEGREE_HEADERS)
    if crs is None and in_degrees and on_earth(grid) and np.any(np.abs(table.numbers(x)) <= 180):
        notes.append(f"{table.source}: {x} and {y} were taken as WGS 84 degrees ({DEGREES}).")
        crs = DEGREES
    return Coordinates(x, y, crs)


def _remedies(
    first: np.ndarray, second: np.ndarray, used: Coordinates, grid: Grid
) -> Iterator[str]:
    swap = f"x='{used.y}', y='{used.x}'"
    trials = [(second, first, used.crs, f"the columns swapped: give {swap}")]
    if used.crs is not None:
        trials += [(first, second, None, f"the image's own system: give crs='{grid.system}'")]
    if on_earth(grid):
        trials += [
            (first, second, DEGREES, f"longitude and latitude: give crs='{DEGREES}'"),
            (second, first, DEGREES, f"latitude and longitude: give {swap}, crs='{DEGREES}'"),
        ]
    for x, y, crs, remedy in trials:
        if grid.holds(_cells(x, y, crs, grid)).any():
            yield f"They would fit with {remedy}."


def _cells(x: np.ndarray, y: np.ndarray, crs: str | int | None, grid: Grid) -> np.ndarray:
    return grid.to_cells(*((x, y) if crs is None else _transformed(x, y, _system(crs), grid.crs)))


def _system(crs: str | int) -> "CRS":
    """Each form has its own parser, since GDAL's general one opens files and URLs."""
    import rasterio

    text = str(crs).strip()
    try:
        with rasterio.Env():
            if code := re.fullmatch(r"(?i)(?:epsg: ?)?(\d{1,9})", text):
                return rasterio.CRS.from_epsg(int(code[1]))
            return rasterio.CRS.from_wkt(text)
    except ValueError:
        raise EcojaxError(
            f"crs='{text[:60]}' is not a known coordinate system. Give an EPSG code, such as "
            f"'{DEGREES}' for longitude and latitude, or WKT."
        ) from None


def _transformed(x: np.ndarray, y: np.ndarray, source: "CRS", target: "CRS") -> np.ndarray:
    """NaN for a point that has no place in `target`."""
    from rasterio._err import CPLE_BaseError
    from rasterio.warp import transform

    moved = np.full((2, len(x)), np.nan)
    usable = np.isfinite(x + y) & ((np.abs(y) <= 90) | (not source.is_geographic))
    # One such point fails the whole call, so a batch that fails is halved.
    batches = [np.flatnonzero(usable)] if usable.any() else []
    while batches:
        batch = batches.pop()
        try:
            moved[:, batch] = transform(source, target, x[batch], y[batch])
        except CPLE_BaseError:
            batches += np.array_split(batch, 2) if len(batch) > 1 else []
    return np.where(np.isfinite(moved), moved, np.nan)
