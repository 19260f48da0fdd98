"""From a table of many species' detections to a model of their community."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ecojax.inference import constructor
from ecojax.occupancy.community.model import Community, CommunitySurvey
from ecojax.occupancy.community.variation import learn_variation, without_species
from ecojax.occupancy.shared.assembly import parse_formulas, variables
from ecojax.occupancy.shared.grid import Columns
from ecojax.occupancy.shared.species.model import naive_rates
from ecojax.occupancy.shared.species.records import read_records
from ecojax.occupancy.species_plan import planned_table
from ecojax.predictors.parts import Part
from ecojax.tables import TableSource, read_table

_MOST_PLANNED = 10_000  # species


@constructor("occupancy.community")
def community(
    data: TableSource,
    *,
    occupancy: str = "~1",
    detection: str = "~1",
    species: str | Sequence[str] = "species",
    site: str = "site",
    visit: str = "visit",
    y: str = "y",
    planned: bool = False,
) -> Community:
    """Occupancy by many species in one season, with their coefficients as random effects.

    The model is that of Dorazio and Royle (2005), for a known list of species. Each coefficient
    varies independently between species, about the community's mean, unless it is of a trait. A
    term such as (1 + elev | species) says instead which of them vary, and correlates those.

    Args:
        data: A row for each species on each visit, or at each site with a column for each visit.
        occupancy: Formula for the log odds that a species is at a site.
        detection: Formula for the log odds of a detection on a visit to a site with the species.
        species: The column that names the species, or a list with a column of detections for each.
        site: The column that names the site.
        visit: The column that tells a site's visits apart.
        y: The column of detections (1, 0 or empty), or a pattern such as "y{visit}".
        planned: The detections are yet to be simulated, and their column may be absent.
    """
    formulas = parse_formulas(occupancy=occupancy, detection=detection)
    columns = Columns(site, "season", visit, y)
    records = read_records(read_table(data), species, columns, variables(formulas), planned)
    asked = {}
    for name, formula in formulas.items():
        formulas[name], asked[name] = without_species(formula, records)
    records = records.with_covariates([formulas["detection"]])
    grids = records.by_species([formulas["occupancy"]]), records.grid.where(~np.isnan(records.y))
    parts = {
        name: Part(formulas[name], grid, "logit", start=start)
        for name, grid, start in zip(formulas, grids, naive_rates(records.y), strict=True)
    }
    model = Community.of("Community occupancy", records, parts, {})
    variations = {
        name: learn_variation(spec, model.predictors[name], grid.rows.T >= 0, records, asked[name])
        for name, (spec, grid, _) in model.info.details.parts.items()
    }
    details = replace(model.info.details, extra=CommunitySurvey(records, variations))
    return model.replace(
        predictors={name: one.added_to(model.predictors[name]) for name, one in variations.items()},
        info=replace(model.info, details=details),
    )


@constructor("occupancy.community_survey", tables=())
def community_survey(
    *,
    species: int | Sequence[str],
    sites: int,
    visits: int,
    covariates: Mapping[str, str] | None = None,
    groups: Mapping[str, int] | None = None,
    missing: float = 0.0,
    occupancy: str = "~1",
    detection: str = "~1",
    design_seed: int = 0,
) -> Community:
    """A planned survey of a community, with no data, to simulate from and to study.

    Args:
        species: Their names, or how many: sp01, sp02 and so on.
        sites: How many sites.
        visits: How many visits to each site. Each looks for every species.
        covariates: For each covariate, "site", "visit", or "species" for a trait. Values are drawn
            once, from a standard normal.
        groups: For each way of grouping the sites, the number of groups: a, b, c and so on.
        missing: The share of visits that will not be made, drawn once.
        occupancy: Formula for the log odds that a species is at a site.
        detection: Formula for the log odds of a detection on a visit to a site with the species.
        design_seed: Seeds the covariates, the groups and the missing visits.
    """
    design = {"sites": sites, "visits": visits, "groups": groups, "missing": missing}
    table = planned_table(species, _MOST_PLANNED, covariates, design_seed, **design)
    return community(table, occupancy=occupancy, detection=detection)
