"""How much of a circle on the ground each code of a map covers."""

import os
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from jaxtyping import Float

from ecojax.core import EcojaxError
from ecojax.landcover.shared.cover_map import CoverMap, stored_classes
from ecojax.landcover.shared.geotiffs import Grid, opened
from ecojax.landcover.shared.locations import metres_per_cell

MOST_REACH = 2500  # cells from a site to its circle
_LEAST_REACH = 60  # a smaller circle has its cells subdivided to this, so that parts of cells count

# Gives the codes in some rows and columns, masked where there is no data.
Window = Callable[[slice, slice], np.ma.MaskedArray]


@contextmanager
def windows(
    cover: CoverMap | str | os.PathLike, nodata: float | None, notes: list[str]
) -> Iterator[tuple[Window, Grid, dict[int, str]]]:
    """A file is read only around the sites, so that a national map needs little memory."""
    if isinstance(cover, CoverMap):
        names = dict(enumerate(cover.classes, 1))
        yield lambda *spans: np.ma.masked_equal(cover.codes[spans], 0), cover.grid, names
        return
    with opened(cover, notes) as (dataset, grid):
        if dataset.count != 1:
            raise EcojaxError(
                f"{grid.source} has {dataset.count} bands, and a map of classes has one. "
                "Make the map with landcover.classify first."
            )

        def window(*spans: slice) -> np.ma.MaskedArray:
            codes = dataset.read(1, window=tuple((s.start, s.stop) for s in spans), masked=True)
            return np.ma.masked_where(np.isnan(codes.data) | (codes.data == nodata), codes)

        yield window, grid, stored_classes(dataset)


def cover_around(
    window: Window, grid: Grid, places: Float[np.ndarray, "2 places"], radius: float
) -> list[Counter[int]]:
    """For each place, the part of its circle that each code covers."""
    circles: list[Counter[int]] = [Counter() for _ in places.T]
    limits = np.array(grid.shape)[:, None]
    near = np.flatnonzero(((places > -MOST_REACH) & (places < limits + MOST_REACH)).all(0))
    for index, metric in zip(near, metres_per_cell(grid, places[:, near]), strict=True):
        if not np.isfinite(metric).all():
            continue
        reach = radius * np.linalg.norm(np.linalg.inv(metric), axis=1)
        if reach.max() > MOST_REACH:
            raise EcojaxError(
                f"A radius of {radius:g} m spans {reach.max():,.0f} cells of {grid.source}, and "
                f"the limit is {MOST_REACH:,}. Resample the map to larger cells."
            )
        rows, columns = map(_lattice, places[:, index], reach)
        down, across = rows[:, None] - places[0, index], columns - places[1, index]
        east, north = (a * down + b * across for a, b in metric)
        within = east**2 + north**2 <= radius**2
        on_rows = (rows >= 0) & (rows < grid.shape[0])
        on_columns = (columns >= 0) & (columns < grid.shape[1])
        if not (on_rows.any() and on_columns.any()):
            continue
        rows, columns = rows[on_rows].astype(int), columns[on_columns].astype(int)
        block = window(slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1))
        sampled = block[np.ix_(rows - rows[0], columns - columns[0])]
        codes = sampled[within[np.ix_(on_rows, on_columns)]].compressed()
        codes, counts = np.unique(codes, return_counts=True)
        circles[index].update(dict(zip(codes.tolist(), counts / within.sum(), strict=True)))
    return circles


def _lattice(centre: float, reach: float) -> np.ndarray:
    """The middles of equal parts of cells, along one axis of a circle's bounding box."""
    parts = np.ceil(_LEAST_REACH / reach)
    first, last = np.floor((centre - reach) * parts), np.ceil((centre + reach) * parts)
    return (np.arange(first, last) + 0.5) / parts
