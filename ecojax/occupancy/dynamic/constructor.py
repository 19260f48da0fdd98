"""The occupancy models that users build."""

from collections.abc import Mapping, Sequence
from typing import Literal, TypeAlias

from ecojax.core.errors import listing
from ecojax.inference import constructor
from ecojax.occupancy.dynamic.assembly import assemble, parse_formulas
from ecojax.occupancy.dynamic.model import Occupancy
from ecojax.occupancy.shared.grid import Columns, place_rows
from ecojax.occupancy.shared.layouts import long_layout
from ecojax.tables import Formula, TableSource, read_table

LinkName: TypeAlias = Literal["logit", "cloglog", "probit"]


@constructor("occupancy.dynamic")
def dynamic(
    data: TableSource,
    *,
    occupancy: str = "~1",
    colonization: str = "~1",
    extinction: str = "~1",
    detection: str = "~1",
    site: str = "site",
    season: str = "season",
    visit: str = "visit",
    y: str = "y",
    seasons: Sequence[str] | None = None,
    visits_per_season: int | None = None,
    link: LinkName = "logit",
    detection_link: LinkName = "logit",
) -> Occupancy:
    """Occupancy that changes between seasons by colonization and extinction.

    The model is that of MacKenzie et al. (2003).

    Args:
        data: A row for each visit, or a row for each site with a column for each visit.
        occupancy: Formula for the chance that a site is occupied in the first season.
        colonization: Formula for the chance that an empty site is occupied in the next season.
        extinction: Formula for the chance that an occupied site is empty in the next season.
        detection: Formula for the chance of a detection on a visit to an occupied site.
        site: The column that names the site.
        season: The column that numbers the season, such as the year.
        visit: The column that tells a site's visits in one season apart.
        y: The column of detections (1, 0 or empty), or a pattern such as "det{season}{visit}".
        seasons: Every season in order of time, if their labels do not show it.
        visits_per_season: For columns numbered straight through the seasons, as y.1 to y.27 are.
        link: The link of occupancy in the first season.
        detection_link: The link of detection.
    """
    formulas = parse_formulas(
        occupancy=occupancy, colonization=colonization, extinction=extinction, detection=detection
    )
    table, columns, order = long_layout(
        read_table(data),
        Columns(site, season, visit, y),
        dynamic=True,
        covariates=_read_by(formulas),
        visits_per_season=visits_per_season,
    )
    grid = place_rows(table, columns, order if seasons is None else seasons)
    if len(grid.seasons) == 1:
        message = "there is only one season, so nothing can change. Use occupancy.single_season."
        raise table.error(None, columns.season, message)
    return assemble(grid, formulas, {"occupancy": link, "detection": detection_link})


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
    """
    formulas = parse_formulas(occupancy=occupancy, detection=detection)
    names = Columns(site, season, visit, y)
    table, columns, _ = long_layout(
        read_table(data), names, dynamic=False, covariates=_read_by(formulas)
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


def _read_by(formulas: Mapping[str, Formula]) -> list[str]:
    return [name for formula in formulas.values() for name in formula.variables]
