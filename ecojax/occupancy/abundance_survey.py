"""A survey of abundance that is only planned, for power analysis."""

from collections.abc import Mapping
from typing import Literal

from ecojax.core import EcojaxError, one_of
from ecojax.inference import constructor
from ecojax.occupancy.n_mixture.constructor import Mixture, of_counts
from ecojax.occupancy.n_mixture.model import Abundance
from ecojax.occupancy.royle_nichols import of_detections
from ecojax.occupancy.shared.assembly import parse_formulas
from ecojax.occupancy.survey import planned_grid


@constructor("occupancy.abundance_survey", tables=())
def abundance_survey(
    *,
    sites: int,
    visits: int,
    records: Literal["counts", "detections"] = "counts",
    covariates: Mapping[str, str] | None = None,
    groups: Mapping[str, int] | None = None,
    missing: float = 0.0,
    abundance: str = "~1",
    detection: str = "~1",
    mixture: Mixture = "poisson",
    design_seed: int = 0,
) -> Abundance:
    """A planned survey of abundance with no data, to simulate from and to study.

    Formulas may use the covariates, the groups, and `site` and `visit` (counted from 1).

    Args:
        sites: How many sites.
        visits: How many visits to each site.
        records: "counts" for the N-mixture model, or "detections" for that of Royle and Nichols.
        covariates: For each covariate, what it belongs to: "site" or "visit". Values are drawn
            once, from a standard normal.
        groups: For each way of grouping the sites, such as habitat, the number of groups. They
            are of equal size, and named a, b, c and so on.
        missing: The share of visits that will not be made, drawn once.
        abundance: Formula for the log of the mean number of animals at a site.
        detection: Formula for the log odds that a visit finds a given animal.
        mixture: How the number of animals varies between sites, as in `n_mixture`.
        design_seed: Seeds the covariates, the groups and the missing visits.
    """
    grid = planned_grid(sites, 1, visits, covariates, groups, missing, design_seed)
    formulas = parse_formulas(abundance=abundance, detection=detection)
    if one_of(records, "records", ("counts", "detections")) == "counts":
        return of_counts(grid, formulas, mixture)
    if mixture != "poisson":
        raise EcojaxError("Detections take only the Poisson mixture. Use records='counts'.")
    return of_detections(grid, formulas)
