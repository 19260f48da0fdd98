"""From a table of observations at fixed points to a sessile community model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
from jaxtyping import Float

from ecojax.core import EcojaxError, Info, Parameter, one_of, positive
from ecojax.inference import constructor
from ecojax.likelihoods.sites.visits import MISSING
from ecojax.occupancy.sessile import starts
from ecojax.occupancy.sessile.model import ExactSessile, ExpectedSessile, Sessile
from ecojax.occupancy.sessile.records import Records, long_table, read_records
from ecojax.occupancy.sessile.surroundings import Neighbours, Plots
from ecojax.occupancy.shared.grid import Columns
from ecojax.occupancy.shared.places import Kernel, check_reach, positions, reach_of
from ecojax.tables import TableSource, read_table

Composition: TypeAlias = Literal["expected", "exact", "naive"]

_FEW_POINTS = 50
_MOST_PAIRS = 4_000_000


@constructor("occupancy.sessile")
def sessile(
    data: TableSource,
    *,
    composition: Composition = "expected",
    states: int | Sequence[str] | None = None,
    recode: Mapping[str, str | None] | None = None,
    radius: float | None = None,
    kernel: Kernel | None = None,
    bandwidth: float | None = None,
    concentration: float = 1.0,
    site: str = "site",
    season: str = "season",
    visit: str = "visit",
    y: str = "y",
    plot: str = "plot",
    coordinates: Sequence[str] = ("x", "y"),
    seasons: Sequence[str] | None = None,
    visits_per_season: int | None = None,
    planned: bool = False,
) -> Sessile:
    """Transitions between the species at fixed points, when an observation can miss its point.

    The model is that of Fukaya and Royle (2013).

    Args:
        data: A row for each visit to a point, or a row for each point with a column for each visit.
        composition: What a resampling error draws from. "expected": the plot's expected shares.
            "exact": its points' true states, for ej.sample only. "naive": there are no errors.
        states: Every state, in the order to report them, or their number if they count from 0.
            Any other label is refused.
        recode: Labels to count as another state, or to mask if mapped to None.
        radius: With "exact", resampling errors land only on points within this distance.
        kernel: With "exact", nearer points are likelier landing places, by this curve.
        bandwidth: The kernel's scale, as a distance. By default it is estimated.
        concentration: Of the Dirichlet priors that ej.sample gives each set of shares.
        site: The column that names the point; by default "site" or "point".
        season: The column that numbers the season, such as the year.
        visit: The column that tells the visits to a point in one season apart.
        y: The column of states, by default "state" or else "y"; or a pattern such as
            "cover{season}" or "cover{season}_{visit}".
        plot: The column that names the plot, if there are several. They share the transitions.
        coordinates: The columns that place each point, for a radius or kernel.
        seasons: Every season in order of time, if their labels do not show it.
        visits_per_season: For columns numbered straight through the seasons, as y.1 to y.27 are.
        planned: The states are yet to be simulated, and their column may be absent.
    """
    _check_options(composition, radius, kernel, bandwidth)
    layout = long_table(
        read_table(data), Columns(site, season, visit, y), visits_per_season, planned
    )
    records, observed, notes = read_records(layout, plot, states, recode, seasons)
    grid, seen, sizes = records.grid, observed != MISSING, np.bincount(records.plot)
    if not grid.is_planned and ((observed == observed.max((0, 1))) | ~seen).all():
        message = "no point ever changes, so this may be a coordinate. Name the states with y=."
        raise grid.table.error(None, grid.columns.y, message)
    records = replace(records, concentration=positive(concentration, "concentration"))
    fields: dict[str, Any] = {"y": observed, "plots": Plots(records.plot, sizes)}  # type: ignore[arg-type]
    kind: type[Sessile] = ExpectedSessile
    words = "expected composition"
    if composition == "naive":
        kind, words = Sessile, "no resampling error"
        if seen.sum(1).max() > 1:
            notes.append("The naive estimator uses only the first visit to a point in each season.")
        made = seen.any(1)
        used = made[0].sum() + (made[1:] & made[:-1]).sum()
    elif composition == "exact":
        kind, words, fields["neighbours"] = ExactSessile, "exact plot-wide composition", None
        if radius or kernel:
            places = positions(grid, coordinates, "point")
            fields["neighbours"], apart = _neighbours(records, places, radius, kernel)
            words = f"{kernel} kernel" if kernel else "neighbourhood"
            words += f" within {radius:g}" if radius else ""
            if kernel:
                scale = Parameter(bandwidth or apart, "positive", fixed=bandwidth is not None)
                records = replace(records, bandwidth=scale)
        fields["states"] = starts.states(observed, records, fields["neighbours"] or fields["plots"])
    elif sizes.min() < _FEW_POINTS:
        notes.append(
            f"A plot has only {sizes.min()} points, so its composition may be far from the "
            "expected one. Check the fit with composition='exact' and ej.sample."
        )
    plots = f" in {len(sizes):,} plots" if len(sizes) > 1 else ""
    title = (
        f"Sessile community ({words}): {len(records.states)} states at {len(grid.sites):,} "
        f"points{plots}, {len(grid.seasons):,} seasons, {seen.sum():,} observations"
    )
    observations = int(used if composition == "naive" else seen.sum())
    points = int(seen.any((0, 1)).sum())
    return kind(**fields, info=Info(title, tuple(notes), points, observations, records))


def _check_options(
    composition: str, radius: float | None, kernel: str | None, bandwidth: float | None
) -> None:
    one_of(composition, "composition", get_args(Composition))
    check_reach(radius, kernel, bandwidth)
    if (radius or kernel) and composition != "exact":
        raise EcojaxError(
            "A radius or kernel needs the true states of the points nearby. Add "
            "composition='exact', and use ej.sample."
        )


def _neighbours(
    records: Records,
    places: Float[np.ndarray, "points axes"],
    radius: float | None,
    kernel: str | None,
) -> tuple[Neighbours, float]:
    """Each point's neighbours in its own plot, and the median distance to the nearest one."""
    from scipy.spatial import KDTree

    reach = reach_of(radius)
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
