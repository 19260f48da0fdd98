"""Points' coordinates, and which points are within reach of each other."""

from collections.abc import Sequence
from numbers import Real

import numpy as np
from jaxtyping import Float

from ecojax.core import EcojaxError
from ecojax.occupancy.sessile.records import Records
from ecojax.occupancy.sessile.surroundings import Neighbours
from ecojax.occupancy.shared.grid import row_name

_MOST_PAIRS = 4_000_000
_SLACK = 1 + 1e-9  # so that rounding cannot put a point at the very radius out of reach


def check_length(value: float | None, name: str) -> None:
    if value is not None and not (isinstance(value, Real) and 0 < value < np.inf):
        raise EcojaxError(f"{name} must be a distance above zero, not {value!r}.")


def positions(records: Records, names: Sequence[str]) -> Float[np.ndarray, "points axes"]:
    """It is enough that one of a point's rows gives its place."""
    grid, table = records.grid, records.grid.table
    rows = grid.rows.reshape(-1, len(grid.sites))
    axes = []
    for name in [names] if isinstance(names, str) else names:
        if not table.has(name) or table.resolve(name) == grid.columns.y:
            raise table.error(
                None,
                None,
                f"there is no column '{name}' of coordinates. Name the columns that place each "
                "point, as in coordinates=['east', 'north'].",
            )
        values = grid.spread(table.numbers(name), np.nan).reshape(rows.shape)
        source = np.isfinite(values).argmax(0), np.arange(rows.shape[1])
        place = values[source]
        for point in np.flatnonzero(np.isnan(place))[:1]:
            message = f"point {grid.sites[point]} has no coordinate in any row. Fill it in."
            raise table.error(int(rows[:, point].max()), name, message)
        for cell, point in np.argwhere(np.isfinite(values) & (values != place))[:1]:
            first = row_name(table, int(rows[source][point]))
            message = f"point {grid.sites[point]} is at {place[point]:g} in {first}."
            raise table.error(int(rows[cell, point]), name, f"{message} Give it one place.")
        axes.append(place)
    if not axes:
        raise EcojaxError("coordinates must name at least one column.")
    return np.column_stack(axes)


def neighbours(
    records: Records,
    places: Float[np.ndarray, "points axes"],
    radius: float | None,
    kernel: str | None,
) -> tuple[Neighbours, float]:
    """Each point's neighbours in its own plot, and the median distance to the nearest one."""
    from scipy.spatial import KDTree

    reach = np.inf if radius is None else radius * _SLACK
    members = [np.flatnonzero(records.plot == plot) for plot in range(len(records.plots))]
    trees = [KDTree(places[points]) for points in members]
    most = max(tree.query_ball_point(tree.data, reach, return_length=True).max() for tree in trees)
    nearest = np.concatenate([tree.query(tree.data, [2])[0][:, 0] for tree in trees])
    spacing = float(np.median(nearest))
    if not 0 < spacing < np.inf:
        raise EcojaxError(
            "Most points are alone in their plot or share a place. Check coordinates."
        )
    if most == 1:
        raise EcojaxError(
            f"No point has a neighbour within radius={radius:g}: points are about {spacing:g} "
            "apart. Widen the radius."
        )
    if most * len(places) > _MOST_PAIRS:
        raise EcojaxError(
            f"{len(places):,} points with up to {most:,} neighbours each are too many. Limit the "
            f"reach with radius=; points are about {spacing:g} apart."
        )
    own = np.arange(len(places))[:, None]
    index, distance = np.tile(own, most), np.zeros((len(places), most))
    within = np.zeros(index.shape, dtype=bool)
    for points, tree in zip(members, trees, strict=True):
        gaps, found = tree.query(tree.data, int(most), distance_upper_bound=reach)
        # Another point at the very same place may have come before the point itself.
        order = np.argsort(found != np.arange(len(points))[:, None], axis=1, kind="stable")
        gaps, found = (np.take_along_axis(part, order, axis=1) for part in (gaps, found))
        within[points] = inside = np.isfinite(gaps)
        index[points] = np.where(inside, points[found % len(points)], own[points])
        distance[points] = np.where(inside, gaps, 0)
    return Neighbours(index.astype(np.int32), distance, within, kernel), spacing  # type: ignore[arg-type]
