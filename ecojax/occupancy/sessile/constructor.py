"""The sessile community models that users build."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import ceil, sqrt
from numbers import Real
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from ecojax.core import EcojaxError, Info, Parameter
from ecojax.core.arguments import one_of, whole_number
from ecojax.inference import constructor
from ecojax.likelihoods.sites.visits import MISSING
from ecojax.occupancy.sessile import coordinates as spacing
from ecojax.occupancy.sessile import starts
from ecojax.occupancy.sessile.model import ExactSessile, ExpectedSessile, Sessile
from ecojax.occupancy.sessile.records import PLANNED, long_looks, read_records
from ecojax.occupancy.sessile.surroundings import KERNELS, Plots
from ecojax.occupancy.shared.grid import Columns
from ecojax.tables import TableSource, read_table

Composition: TypeAlias = Literal["expected", "exact", "naive"]
Kernel: TypeAlias = Literal["gaussian", "exponential"]

_MOST_LOOKS = 10**7
_FEW_POINTS = 50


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
) -> Sessile:
    """Transitions between the species at fixed points, when a look can miss its point.

    The model is that of Fukaya and Royle (2013).

    Args:
        data: A row for each look at a point, or a row for each point with a column for each look.
        composition: What a misplaced look draws from. "expected": the plot's expected shares.
            "exact": its points' true states, for ej.sample only. "naive": no look is misplaced.
        states: Every state, in the order to report them, or their number if they count from 0.
            Any other label is refused.
        recode: Labels to count as another state, or to mask if mapped to None.
        radius: With "exact", misplaced looks land only on points within this distance.
        kernel: With "exact", nearer points are likelier landing places, by this curve.
        bandwidth: The kernel's scale, as a distance. By default it is estimated.
        concentration: Of the Dirichlet priors that ej.sample gives each set of shares.
        site: The column that names the point; by default "site" or "point".
        season: The column that numbers the season, such as the year.
        visit: The column that tells the looks at a point in one season apart.
        y: The column of states, by default "state" or else "y"; or a pattern such as
            "cover{season}" or "cover{season}_{visit}".
        plot: The column that names the plot, if there are several. They share the transitions.
        coordinates: The columns that place each point, for a radius or kernel.
        seasons: Every season in order of time, if their labels do not show it.
        visits_per_season: For columns numbered straight through the seasons, as y.1 to y.27 are.
    """
    _check_options(composition, radius, kernel, bandwidth, concentration)
    table, columns, order = long_looks(
        read_table(data), Columns(site, season, visit, y), visits_per_season
    )
    records, looks, notes = read_records(
        table, columns, plot, states, recode, order if seasons is None else seasons
    )
    grid, seen, sizes = records.grid, looks != MISSING, np.bincount(records.plot)
    if PLANNED not in notes and _never_changes(looks):
        message = "no point ever changes, so this may be a coordinate. Name the states with y=."
        raise grid.table.error(None, grid.columns.y, message)
    records = replace(records, concentration=float(concentration))
    fields: dict[str, Any] = {"y": looks, "plots": Plots(records.plot, sizes)}  # type: ignore[arg-type]
    kind: type[Sessile] = ExpectedSessile
    words = "expected composition"
    if composition == "naive":
        kind, words = Sessile, "no misplaced looks"
        if seen.sum(1).max() > 1:
            notes.append("The naive estimator uses only the first look at a point in each season.")
        made = seen.any(1)
        used = made[0].sum() + (made[1:] & made[:-1]).sum()
    elif composition == "exact":
        kind, words, fields["neighbours"] = ExactSessile, "exact plot-wide composition", None
        if radius or kernel:
            places = spacing.positions(records, coordinates)
            fields["neighbours"], apart = spacing.neighbours(records, places, radius, kernel)
            words = f"{kernel} kernel" if kernel else "neighbourhood"
            words += f" within {radius:g}" if radius else ""
            if kernel:
                scale = Parameter(bandwidth or apart, "positive", fixed=bandwidth is not None)
                records = replace(records, bandwidth=scale)
        fields["states"] = starts.states(looks, records, fields["neighbours"] or fields["plots"])
    elif sizes.min() < _FEW_POINTS:
        notes.append(
            f"A plot has only {sizes.min()} points, so its composition may be far from the "
            "expected one. Check the fit with composition='exact' and ej.sample."
        )
    plots = f" in {len(sizes):,} plots" if len(sizes) > 1 else ""
    title = (
        f"Sessile community ({words}): {len(records.states)} states at {len(grid.sites):,} "
        f"points{plots}, {len(grid.seasons):,} seasons, {seen.sum():,} looks"
    )
    observations = int(used if composition == "naive" else seen.sum())
    points = int(seen.any((0, 1)).sum())
    return kind(**fields, info=Info(title, tuple(notes), points, observations, records))


@constructor("occupancy.sessile_survey", tables=())
def sessile_survey(
    *,
    states: int | Sequence[str],
    sites: int,
    seasons: int,
    visits: int = 1,
    composition: Composition = "expected",
    radius: float | None = None,
    kernel: Kernel | None = None,
    bandwidth: float | None = None,
) -> Sessile:
    """A planned survey of one plot with no data, to simulate from and to study.

    Args:
        states: The names of the states, or their number.
        sites: How many points. They fill the rows of a square grid, one unit apart.
        seasons: How many seasons.
        visits: How many looks at each point in each season.
        composition: As in `sessile`.
        radius: As in `sessile`.
        kernel: As in `sessile`.
        bandwidth: As in `sessile`.
    """
    count = whole_number(sites, "sites", 2)
    shape = count, whole_number(seasons, "seasons", 2), whole_number(visits, "visits")
    if shape[0] * shape[1] * shape[2] > _MOST_LOOKS:
        raise EcojaxError(f"A survey may have up to {_MOST_LOOKS:,} looks in all. Plan fewer.")
    point, season, visit = np.indices(shape).reshape(3, -1)
    north, east = np.divmod(point, ceil(sqrt(count)))
    labels = {"site": point + 1, "season": season + 1, "visit": visit + 1}
    frame = pd.DataFrame(labels | {"x": east, "y": north, "state": np.nan})
    table = replace(read_table(frame), source="the planned survey")
    return sessile(
        table,
        composition=composition,
        states=states,
        radius=radius,
        kernel=kernel,
        bandwidth=bandwidth,
    )


def _check_options(
    composition: str, radius: float | None, kernel: str | None, bandwidth: float | None, each: float
) -> None:
    one_of(composition, "composition", get_args(Composition))
    spacing.check_length(radius, "radius")
    spacing.check_length(bandwidth, "bandwidth")
    if kernel is not None:
        one_of(kernel, "kernel", KERNELS)
    elif bandwidth is not None:
        raise EcojaxError("A bandwidth needs a kernel. Add kernel='gaussian' or 'exponential'.")
    if (radius or kernel) and composition != "exact":
        raise EcojaxError(
            "A radius or kernel needs the true states of the points nearby. Add "
            "composition='exact', and use ej.sample."
        )
    if not (isinstance(each, Real) and 0 < each < np.inf):
        raise EcojaxError(f"concentration must be a number above zero, not {each!r}.")


def _never_changes(looks: np.ndarray) -> bool:
    return bool(((looks == looks.max((0, 1))) | (looks == MISSING)).all())
