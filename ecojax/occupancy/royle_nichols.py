"""Abundance from detections alone, which are likelier where there are more animals."""

from collections.abc import Mapping

import numpy as np

from ecojax.inference import constructor
from ecojax.likelihoods.sites.visits import MISSING
from ecojax.occupancy.n_mixture.constructor import assemble, one_season
from ecojax.occupancy.n_mixture.model import RoyleNichols
from ecojax.occupancy.shared.assembly import detections, parse_formulas
from ecojax.occupancy.shared.grid import Columns, Grid
from ecojax.tables import Formula, TableSource


@constructor("occupancy.royle_nichols")
def royle_nichols(
    data: TableSource,
    *,
    abundance: str = "~1",
    detection: str = "~1",
    site: str = "site",
    season: str = "season",
    visit: str = "visit",
    y: str = "y",
    planned: bool = False,
) -> RoyleNichols:
    """Abundance in one season, from repeated visits that record only whether any animal was found.

    The model is that of Royle and Nichols (2003).

    Args:
        data: A row for each visit, or a row for each site with a column for each visit.
        abundance: Formula for the log of the mean number of animals at a site.
        detection: Formula for the log odds that a visit detects a given animal.
        site: The column that names the site.
        season: A column that, if it is there, must show that all rows are of one season.
        visit: The column that tells a site's visits apart.
        y: The column of detections (1, 0 or empty), or a pattern such as "y{visit}".
        planned: The detections are yet to be simulated, and their column may be absent.
    """
    formulas = parse_formulas(abundance=abundance, detection=detection)
    grid = one_season(data, Columns(site, season, visit, y), formulas, 1, planned)
    return of_detections(grid, formulas)


def of_detections(grid: Grid, formulas: Mapping[str, Formula]) -> RoyleNichols:
    recorded = detections(grid)[0].T
    y = np.where(recorded == MISSING, np.nan, recorded)
    sites, visits = (y == 1).any(1).mean(), float(np.nanmean(y))
    abundance = -np.log1p(-np.clip(sites, 0.05, 0.9))
    detection = np.clip(-np.log1p(-min(visits, 0.9)) / abundance, 0.02, 0.8)
    return assemble(RoyleNichols, "Royle-Nichols", grid, formulas, {"y": y}, (abundance, detection))
