"""A survey of a sessile community that is only planned, for power analysis."""

from collections.abc import Sequence
from math import ceil, sqrt

import numpy as np
import pandas as pd

from ecojax.core import EcojaxError, whole_number
from ecojax.inference import constructor
from ecojax.occupancy.sessile.constructor import Composition, sessile
from ecojax.occupancy.sessile.model import Sessile
from ecojax.occupancy.shared.places import Kernel
from ecojax.tables import read_table

_MOST_VISITS = 10**7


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
        visits: How many visits to each point in each season.
        composition: As in `sessile`.
        radius: As in `sessile`.
        kernel: As in `sessile`.
        bandwidth: As in `sessile`.
    """
    count = whole_number(sites, "sites", 2)
    shape = count, whole_number(seasons, "seasons", 2), whole_number(visits, "visits")
    if shape[0] * shape[1] * shape[2] > _MOST_VISITS:
        raise EcojaxError(
            f"A survey may have up to {_MOST_VISITS:,} observations in all. Plan fewer."
        )
    point, season, visit = np.indices(shape).reshape(3, -1)
    north, east = np.divmod(point, ceil(sqrt(count)))
    labels = {"site": point + 1, "season": season + 1, "visit": visit + 1}
    frame = pd.DataFrame(labels | {"x": east, "y": north, "state": np.nan})
    table = read_table(frame, name="the planned survey")
    return sessile(
        table,
        composition=composition,
        states=states,
        radius=radius,
        kernel=kernel,
        bandwidth=bandwidth,
    )
