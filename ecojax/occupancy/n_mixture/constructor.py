"""From a table of visits and formulas to a model of abundance."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal, TypeAlias, TypeVar

import numpy as np
import pandas as pd
from jaxtyping import PyTree

from ecojax.core import Parameter, listing, one_of
from ecojax.inference import constructor
from ecojax.likelihoods.sites import counts
from ecojax.occupancy.n_mixture.model import QUANTITIES, Abundance, NMixture
from ecojax.occupancy.shared.assembly import parse_formulas, variables
from ecojax.occupancy.shared.grid import Columns, Grid, typed
from ecojax.occupancy.shared.layouts import long_layout
from ecojax.occupancy.shared.model import PLANNED
from ecojax.predictors.grid import Grid as Cells
from ecojax.predictors.parts import Part
from ecojax.tables import Formula, TableSource, read_table

Mixture: TypeAlias = Literal["poisson", "negative_binomial", "zero_inflated"]
Kind = TypeVar("Kind", bound=Abundance)

_MOST_COUNTED = 10**6  # in a column that is to be taken for counts unasked
_MIXTURES = {
    "poisson": ("Poisson", {}),
    "negative_binomial": ("Negative binomial", {"dispersion": Parameter(1.0, "positive")}),
    "zero_inflated": ("Zero-inflated Poisson", {"zero_inflation": Parameter(0.2, "unit")}),
}


@constructor("occupancy.n_mixture")
def n_mixture(
    data: TableSource,
    *,
    abundance: str = "~1",
    detection: str = "~1",
    mixture: Mixture = "poisson",
    site: str = "site",
    season: str = "season",
    visit: str = "visit",
    y: str = "y",
    planned: bool = False,
) -> NMixture:
    """Abundance in one season, from repeated counts that may miss animals.

    The model is that of Royle (2004).

    Args:
        data: A row for each visit, or a row for each site with a column for each visit.
        abundance: Formula for the log of the mean number of animals at a site.
        detection: Formula for the log odds that a visit counts a given animal.
        mixture: How the number of animals varies between sites. The negative binomial adds the
            parameter `dispersion`, and the zero-inflated Poisson adds `zero_inflation`.
        site: The column that names the site.
        season: A column that, if it is there, must show that all rows are of one season.
        visit: The column that tells a site's visits apart.
        y: The column of counts, empty for no visit, or a pattern such as "count{visit}".
        planned: The counts are yet to be simulated, and their column may be absent.
    """
    formulas = parse_formulas(abundance=abundance, detection=detection)
    grid = one_season(data, Columns(site, season, visit, y), formulas, _MOST_COUNTED, planned)
    return of_counts(grid, formulas, mixture)


def one_season(
    data: TableSource, names: Columns, formulas: Mapping[str, Formula], highest: int, planned: bool
) -> Grid:
    """The visits, from any layout that the occupancy models read."""
    layout = long_layout(
        read_table(data),
        names,
        dynamic=False,
        covariates=variables(formulas),
        highest=highest,
        planned=planned,
    )
    table, season = layout.table, layout.columns.season
    if season and len(found := table.labels(season).levels) > 1:
        raise table.error(
            None,
            season,
            f"there are {len(found):,} seasons ({listing(found, 6)}), but abundance is taken not "
            "to change. Keep the rows of one season, or give each site a name for each season "
            "and rename this column.",
        )
    return layout.grid()


def of_counts(grid: Grid, formulas: Mapping[str, Formula], mixture: str) -> NMixture:
    name, parameters = _MIXTURES[one_of(mixture, "mixture", _MIXTURES)]
    cells = _cells(grid)
    y = cells.counts(grid.columns.y)
    rooms = list(counts.ROOMS)
    if grid.is_planned:
        y, rooms = np.where(cells.rows < 0, np.nan, 0), rooms[1:]
    tallies = (counts.tally(y.T, room) for room in rooms)
    roomy = next((tally for tally in tallies if not tally.large.any()), None)
    # Once any site needs a window, all have one, and more room would only cost time.
    tally = roomy or counts.tally(y.T, rooms[0])
    own = {"y": y, "tally": tally, "windows": None if roomy else True}
    starts = (2 * np.nansum(y) + 1) / np.isfinite(y).sum(), 0.5
    model = assemble(NMixture, f"{name} N-mixture", grid, formulas, own, starts, parameters)
    return model.with_observations(model.observations())  # which tallies only what is not masked


def assemble(
    kind: type[Kind],
    name: str,
    grid: Grid,
    formulas: Mapping[str, Formula],
    data: Mapping[str, PyTree],
    starts: tuple[float, float],
    parameters: Mapping[str, Parameter] | None = None,
) -> Kind:
    """`starts` are rough values of abundance and of detection."""
    cells, y = _cells(grid), data["y"]
    made = cells.where(~np.isnan(y))
    parts = {
        "abundance": Part(formulas["abundance"], cells.by_unit(), "log", start=starts[0]),
        "detection": Part(formulas["detection"], made, "logit", start=starts[1], masks="y"),
    }
    model = kind.build(
        name,
        cells,
        parts,
        data,
        columns={"y": grid.columns.y},
        parameters=parameters,
        quantities=QUANTITIES,
        notes=grid.notes,
        extra=grid,
    )
    info = model.info
    notes = [note.replace("Units masked", "Sites masked") for note in info.notes]
    if grid.is_planned:
        notes = [*(note for note in notes if not note.startswith("Empty cells of")), PLANNED]
    title = f"{name} model: {info.sample_size:,} sites, {info.observations:,} visits"
    return model.replace(info=replace(info, title=title, notes=tuple(notes)))


def _cells(grid: Grid) -> Cells:
    """The one season, by site and then by visit."""
    visits = pd.RangeIndex(1, grid.rows.shape[1] + 1, name="visit")
    return Cells(grid.table, grid.rows[0].T, (typed(grid.sites).rename("site"), visits))
