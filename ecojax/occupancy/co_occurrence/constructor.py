"""From a table of several species' detections to a model of their co-occurrence."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import TypeAlias

import numpy as np

from ecojax.core import EcojaxError, Quantity
from ecojax.inference import constructor
from ecojax.likelihoods.sites.species import MOST_SPECIES
from ecojax.occupancy.co_occurrence.model import CoOccurrence
from ecojax.occupancy.shared.assembly import parse_formulas, variables
from ecojax.occupancy.shared.grid import Columns
from ecojax.occupancy.shared.species.model import naive_rates
from ecojax.occupancy.shared.species.records import read_records
from ecojax.occupancy.species_plan import planned_table
from ecojax.predictors.grid import Grid
from ecojax.predictors.parts import Part
from ecojax.tables import Formula, TableSource, read_table
from ecojax.tables.names import Names

Formulas: TypeAlias = str | Mapping[str, str]

_OTHERS = "*"


@constructor("occupancy.co_occurrence")
def co_occurrence(
    data: TableSource,
    *,
    occupancy: Formulas = "~1",
    interaction: Formulas = "~1",
    detection: Formulas = "~1",
    species: str | Sequence[str] = "species",
    site: str = "site",
    visit: str = "visit",
    y: str = "y",
    planned: bool = False,
) -> CoOccurrence:
    """Occupancy by 2 to 8 species that may attract or avoid one another, in one season.

    The model is that of Rota et al. (2016), with interactions between pairs. Each species and each
    pair has its own coefficients. For different formulas, map names to them, as in
    {"fox": "~ elev"} or {"coyote:fox": "~ 0"}. Those not named take the entry "*", or else "~ 1".

    Args:
        data: A row for each species on each visit, or at each site with a column for each visit.
        occupancy: Formula for the log odds that a species is present, if no other is.
        interaction: Formula for the log of a pair's odds ratio. "~ 0" makes them independent.
        detection: Formula for the log odds of a detection on a visit to a site with the species.
        species: The column that names the species, or a list with a column of detections for each.
        site: The column that names the site.
        visit: The column that tells a site's visits apart.
        y: The column of detections (1, 0 or empty), or a pattern such as "y{visit}".
        planned: The detections are yet to be simulated, and their column may be absent.
    """
    given = {"occupancy": occupancy, "interaction": interaction, "detection": detection}
    entries = {
        kind: {_OTHERS: "~1", **(texts if isinstance(texts, Mapping) else {_OTHERS: texts})}
        for kind, texts in given.items()
    }
    read = [
        column
        for kind, texts in entries.items()
        for text in texts.values()
        for column in variables(parse_formulas(**{kind: text}))
    ]
    records = read_records(
        read_table(data), species, Columns(site, "season", visit, y), read, planned
    )
    names = records.names
    if len(names) > MOST_SPECIES:
        raise records.grid.table.error(
            None,
            records.species,
            f"there are {len(names):,} species, but co-occurrence takes at most {MOST_SPECIES}, "
            "since it sums over every combination. Keep fewer, or use occupancy.community.",
        )
    each = [(name,) for name in names]
    pairs = [(f"{a}:{b}", f"{b}:{a}") for a, b in combinations(names, 2)]
    formulas = {
        kind: _formulas(kind, texts, pairs if kind == "interaction" else each)
        for kind, texts in entries.items()
    }
    records = records.with_covariates(formulas["detection"])
    cells, sites = records.by_species(formulas["occupancy"]), records.by_site()
    visits = records.grid.where(~np.isnan(records.y))
    starts = [naive_rates(own) for own in records.y.swapaxes(0, 1)]

    def own(kind: str, grid: Grid, rate: int) -> dict[str, Part]:
        labels = grid.labels[0], *grid.labels[2:]
        return {
            one.name: Part(one, Grid(grid.table, rows, labels), "logit", start=start[rate])
            for one, rows, start in zip(
                formulas[kind], grid.rows.swapaxes(0, 1), starts, strict=True
            )
        }

    parts = own("occupancy", cells, 0)
    parts |= {one.name: Part(one, sites, "log") for one in formulas["interaction"]}
    parts |= own("detection", visits, 1)
    quantities = {
        "mean_occupancy": Quantity("unit", labels=names),
        "odds_ratio": Quantity("positive", labels=[pair[0] for pair in pairs], null=1.0),
        "mean_detection": Quantity("unit", labels=names, scored=False),
    }
    return CoOccurrence.of("Co-occurrence", records, parts, quantities)


@constructor("occupancy.co_occurrence_survey", tables=())
def co_occurrence_survey(
    *,
    species: int | Sequence[str],
    sites: int,
    visits: int,
    covariates: Mapping[str, str] | None = None,
    groups: Mapping[str, int] | None = None,
    missing: float = 0.0,
    occupancy: Formulas = "~1",
    interaction: Formulas = "~1",
    detection: Formulas = "~1",
    design_seed: int = 0,
) -> CoOccurrence:
    """A planned survey of co-occurrence, with no data, to simulate from and to study.

    Args:
        species: Their names, or how many: sp1, sp2 and so on.
        sites: How many sites.
        visits: How many visits to each site. Each looks for every species.
        covariates: For each covariate, "site" or "visit". Values are from a standard normal.
        groups: For each way of grouping the sites, the number of groups: a, b, c and so on.
        missing: The share of visits that will not be made, drawn once.
        occupancy: Formula for the log odds that a species is present, if no other is.
        interaction: Formula for the log of a pair's odds ratio.
        detection: Formula for the log odds of a detection on a visit to a site with the species.
        design_seed: Seeds the covariates, the groups and the missing visits.
    """
    design = {"sites": sites, "visits": visits, "groups": groups, "missing": missing}
    table = planned_table(species, MOST_SPECIES, covariates, design_seed, **design)
    return co_occurrence(table, occupancy=occupancy, interaction=interaction, detection=detection)


def _formulas(
    kind: str, entries: Mapping[str, str], spellings: Sequence[tuple[str, ...]]
) -> list[Formula]:
    """The formula of each species or pair, whose first spelling goes into its name."""
    known, width = Names(name for own in spellings for name in own), len(spellings[0])
    texts: dict[int, str] = {}
    for key, text in entries.items():
        if key != _OTHERS:
            place = known.locate(key, "pair" if width > 1 else "species", kind) // width
            if place in texts:
                raise EcojaxError(f"{kind} has two formulas for {spellings[place][0]}. Keep one.")
            texts[place] = text
    return [
        Formula.parse(texts.get(place, entries[_OTHERS]), name=f"{kind}[{own[0]}]")
        for place, own in enumerate(spellings)
    ]
