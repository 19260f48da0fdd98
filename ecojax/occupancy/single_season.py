"""Occupancy in one season: the dynamic model with no steps."""

from ecojax.core import listing
from ecojax.inference import constructor
from ecojax.occupancy.dynamic.constructor import LinkName, assemble
from ecojax.occupancy.dynamic.model import Occupancy
from ecojax.occupancy.shared.assembly import parse_formulas, variables
from ecojax.occupancy.shared.grid import Columns, place_rows
from ecojax.occupancy.shared.layouts import long_layout
from ecojax.tables import TableSource, read_table


@constructor("occupancy.single_season")
def single_season(
    data: TableSource,
    *,
    occupancy: str = "~1",
    detection: str = "~1",
    link: LinkName = "logit",
    site: str = "site",
    season: str = "season",
    visit: str = "visit",
    y: str = "y",
    detection_link: LinkName = "logit",
    planned: bool = False,
) -> Occupancy:
    """Occupancy in one season, from repeated visits that may miss the species.

    The model is that of MacKenzie et al. (2002).

    Args:
        data: A row for each visit, or a row for each site with a column for each visit.
        occupancy: Formula for the chance that a site is occupied.
        detection: Formula for the chance of a detection on a visit to an occupied site.
        link: The link of occupancy.
        site: The column that names the site.
        season: A column that, if it is there, must show that all rows are of one season.
        visit: The column that tells a site's visits apart.
        y: The column of detections (1, 0 or empty), or a pattern such as "y{visit}".
        detection_link: The link of detection.
        planned: The detections are yet to be simulated, and their column may be absent.
    """
    formulas = parse_formulas(occupancy=occupancy, detection=detection)
    names = Columns(site, season, visit, y)
    table, columns, _ = long_layout(
        read_table(data), names, dynamic=False, covariates=variables(formulas), planned=planned
    )
    if columns.season and len(found := table.labels(columns.season).levels) > 1:
        raise table.error(
            None,
            columns.season,
            f"there are {len(found):,} seasons ({listing(found, 6)}). Keep the rows of one "
            "season, or use occupancy.dynamic.",
        )
    links = {"occupancy": link, "detection": detection_link}
    return assemble(place_rows(table, columns), formulas, links)
