"""From a table of visits and formulas to a two-state model."""

from collections.abc import Mapping, Sequence
from typing import Literal, TypeAlias

import numpy as np

from ecojax.core import EcojaxError
from ecojax.inference import constructor
from ecojax.occupancy.dynamic.likelihood import Process, links_of
from ecojax.occupancy.dynamic.model import Occupancy
from ecojax.occupancy.dynamic.neighbour_assembly import couple
from ecojax.occupancy.dynamic.neighbour_model import SHARE
from ecojax.occupancy.dynamic.neighbourhood import COORDINATES, Reach
from ecojax.occupancy.shared.assembly import Records, detections, gather, parse_formulas, variables
from ecojax.occupancy.shared.grid import Columns, Grid
from ecojax.occupancy.shared.layouts import long_layout
from ecojax.occupancy.shared.places import Kernel
from ecojax.predictors import PredictorSpec
from ecojax.tables import Formula, TableSource, read_table

LinkName: TypeAlias = Literal["logit", "cloglog", "probit"]

_COLLINEAR = 3e3  # a condition number; rounding in the Hessian grows with its square


@constructor("occupancy.dynamic", tables=("data", "neighbours"))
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
    planned: bool = False,
    radius: float | None = None,
    kernel: Kernel | None = None,
    bandwidth: float | None = None,
    coordinates: Sequence[str] = COORDINATES,
    neighbours: TableSource | None = None,
) -> Occupancy:
    """Occupancy that changes between seasons by colonization and extinction.

    The model is that of MacKenzie et al. (2003). Given a radius, a kernel or a table of neighbours,
    the formulas of colonization and extinction may use the term `neighbours`: the share of a site's
    neighbours that is truly occupied.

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
        planned: The detections are yet to be simulated, and their column may be absent.
        radius: Sites within this distance are neighbours.
        kernel: Nearer sites weigh more in the share, by this curve.
        bandwidth: The kernel's scale, as a distance. By default it is estimated.
        coordinates: The columns that place each site, for a radius or kernel.
        neighbours: In place of those, a row for each pair, with the columns `site`, `neighbour`
            and perhaps `weight`; or a matrix of weights with the sites' names on both margins.
    """
    formulas = parse_formulas(
        occupancy=occupancy, colonization=colonization, extinction=extinction, detection=detection
    )
    reach = Reach.of(radius, kernel, bandwidth, coordinates, neighbours)
    layout = long_layout(
        read_table(data),
        Columns(site, season, visit, y),
        dynamic=True,
        covariates=[*variables(formulas), *(reach.coordinates if reach else ())],
        visits_per_season=visits_per_season,
        planned=planned,
    )
    grid = layout.grid(seasons)
    grid.refuse_one_season("Use occupancy.single_season.")
    links = {"occupancy": link, "detection": detection_link}
    if reach is not None:
        return couple(grid, formulas, links, reach, Records(detections(grid)))
    if SHARE in variables(formulas) and not grid.table.has(SHARE):
        raise EcojaxError(
            f"The term '{SHARE}' needs to know which sites are neighbours. Give radius=, kernel= "
            "or a table of pairs as neighbours=."
        )
    return assemble(grid, formulas, links)


def assemble(grid: Grid, formulas: Mapping[str, Formula], links: Mapping[str, str]) -> Occupancy:
    """The model with these formulas. `links` is as for `links_of`."""
    chosen = links_of(formulas, links)
    predictors, y, known, info = gather(grid, formulas, Records(detections(grid)), "occupancy")
    collinear = any(map(_is_collinear, info.details.specs.values()))
    process = Process(predictors, chosen)
    return Occupancy(process, y, known, info=info, collinear=collinear)


def _is_collinear(spec: PredictorSpec) -> bool:
    factors = (one.factor for one in spec.parameters().values() if one.factor is not None)
    return any(np.linalg.cond(f / np.linalg.norm(f, axis=0)) > _COLLINEAR for f in factors)
