"""A survey of sites that depend on their neighbours, planned for power analysis."""

from collections.abc import Mapping
from dataclasses import replace
from math import ceil, sqrt

import numpy as np

from ecojax.core import EcojaxError, number, whole_number
from ecojax.inference import constructor
from ecojax.likelihoods.sites.visits import MISSING
from ecojax.occupancy.dynamic.constructor import LinkName
from ecojax.occupancy.dynamic.neighbour_assembly import couple
from ecojax.occupancy.dynamic.neighbour_model import CoupledOccupancy
from ecojax.occupancy.dynamic.neighbourhood import COORDINATES, Reach
from ecojax.occupancy.shared.assembly import Records, parse_formulas
from ecojax.occupancy.shared.places import Kernel
from ecojax.occupancy.survey import survey


@constructor("occupancy.neighbour_survey", tables=())
def neighbour_survey(
    *,
    sites: int,
    seasons: int,
    visits: int,
    radius: float | None = 1.5,
    kernel: Kernel | None = None,
    bandwidth: float | None = None,
    covariates: Mapping[str, str] | None = None,
    groups: Mapping[str, int] | None = None,
    missing: float = 0.0,
    occupancy: str = "~1",
    colonization: str = "~neighbours",
    extinction: str = "~1",
    detection: str = "~1",
    link: LinkName = "logit",
    detection_link: LinkName = "logit",
    design_seed: int = 0,
) -> CoupledOccupancy:
    """A planned survey of sites on a grid, whose changes depend on their neighbours.

    Args:
        sites: How many sites. They fill the rows of a square grid, one unit apart.
        seasons: How many seasons.
        visits: How many visits to each site in each season.
        radius: Sites within this distance are neighbours: 1 gives four of them, and 1.5 eight.
        kernel: As in `dynamic`.
        bandwidth: As in `dynamic`.
        covariates: As in `survey`.
        groups: As in `survey`.
        missing: The share of visits that will not be made, drawn once.
        occupancy: As in `dynamic`.
        colonization: As in `dynamic`.
        extinction: As in `dynamic`.
        detection: As in `dynamic`.
        link: The link of occupancy in the first season.
        detection_link: The link of detection.
        design_seed: Seeds the covariates, the groups and the missing visits.
    """
    reach = Reach.of(radius, kernel, bandwidth, COORDINATES, None)
    if reach is None:
        raise EcojaxError("Give a radius or a kernel. For independent sites, use occupancy.survey.")
    plain = survey(
        sites=whole_number(sites, "sites", 2),
        visits=visits,
        seasons=whole_number(seasons, "seasons", 2),
        covariates=covariates,
        groups=groups,
        design_seed=design_seed,
    ).info.details.grid
    for name in filter(plain.table.has, COORDINATES):
        raise EcojaxError(f"The survey already has a column '{name}'. Choose another name.")
    north, east = np.divmod(plain.table.numbers("site") - 1, ceil(sqrt(sites)))
    table = plain.table.assign(dict(zip(COORDINATES, (east, north), strict=True)))
    # A visit that is not made keeps its row, which may hold the only value of a covariate.
    draws = np.random.RandomState([int(design_seed), 1]).random_sample(plain.rows.shape)
    records = Records(np.where(draws < number(missing, "missing", 0, 0.99), MISSING, 0))
    formulas = parse_formulas(
        occupancy=occupancy, colonization=colonization, extinction=extinction, detection=detection
    )
    links = {"occupancy": link, "detection": detection_link}
    return couple(replace(plain, table=table), formulas, links, reach, records)
