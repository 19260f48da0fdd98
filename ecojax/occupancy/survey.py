"""A survey that is only planned, for power analysis."""

from collections.abc import Mapping
from numbers import Real

import numpy as np
import pandas as pd

from ecojax.core import EcojaxError, one_of, whole_number
from ecojax.core.arguments import as_mapping
from ecojax.inference import constructor
from ecojax.occupancy.dynamic.constructor import LinkName, assemble
from ecojax.occupancy.dynamic.model import Occupancy
from ecojax.occupancy.shared.assembly import parse_formulas
from ecojax.occupancy.shared.grid import Columns, Grid, place_rows
from ecojax.tables import read_table

_COLUMNS = Columns("site", "season", "visit", "y")
_MOST_VISITS = 10**8
# Which of the axes (site, season, visit) a covariate varies along.
_LEVELS = {"site": (0,), "season": (1,), "site-season": (0, 1), "visit": (0, 1, 2)}


@constructor("occupancy.survey", tables=())
def survey(
    *,
    sites: int,
    visits: int,
    seasons: int = 1,
    covariates: Mapping[str, str] | None = None,
    groups: Mapping[str, int] | None = None,
    missing: float = 0.0,
    occupancy: str = "~1",
    colonization: str = "~1",
    extinction: str = "~1",
    detection: str = "~1",
    link: LinkName = "logit",
    detection_link: LinkName = "logit",
    design_seed: int = 0,
) -> Occupancy:
    """A planned survey with no data, to simulate from and to study.

    Formulas may use the covariates, the groups, and `site`, `season` and `visit` (counted from 1).

    Args:
        sites: How many sites.
        visits: How many visits to each site in each season.
        seasons: How many seasons. With more than one, the model is dynamic.
        covariates: For each covariate, what it belongs to: "site", "season" (the same at all
            sites), "site-season" or "visit". Values are drawn once, from a standard normal.
        groups: For each way of grouping the sites, such as habitat, the number of groups. They
            are of equal size, and named a, b, c and so on.
        missing: The share of visits that will not be made, drawn once.
        occupancy: Formula for the chance that a site is occupied in the first season.
        colonization: Formula for the chance that an empty site is occupied in the next season.
        extinction: Formula for the chance that an occupied site is empty in the next season.
        detection: Formula for the chance of a detection on a visit to an occupied site.
        link: The link of occupancy in the first season.
        detection_link: The link of detection.
        design_seed: Seeds the covariates, the groups and the missing visits.
    """
    grid = planned_grid(sites, seasons, visits, covariates, groups, missing, design_seed)
    changes = {"colonization": colonization, "extinction": extinction}
    if len(grid.seasons) == 1 and set(changes.values()) != {"~1"}:
        raise EcojaxError("One season has no colonization or extinction. Set seasons to 2 or more.")
    formulas = parse_formulas(
        occupancy=occupancy, **(changes if len(grid.seasons) > 1 else {}), detection=detection
    )
    return assemble(grid, formulas, {"occupancy": link, "detection": detection_link})


def planned_grid(
    sites: int,
    seasons: int,
    visits: int,
    covariates: Mapping[str, str] | None,
    groups: Mapping[str, int] | None,
    missing: float,
    design_seed: int,
) -> Grid:
    """The visits of a plan, with their covariates. The arguments are those of `survey`."""
    shape = tuple(map(whole_number, (sites, seasons, visits), ("sites", "seasons", "visits")))
    if shape[0] * shape[1] * shape[2] > _MOST_VISITS:
        raise EcojaxError(f"A survey may have up to {_MOST_VISITS:,} visits in all. Plan fewer.")
    if not (isinstance(missing, Real) and 0 <= missing < 1):
        raise EcojaxError(f"missing must be a share from 0 to below 1, not {missing!r}.")
    # NumPy keeps this generator's stream fixed, so a saved plan is rebuilt exactly.
    generator = np.random.RandomState(whole_number(design_seed, "design_seed", 0))
    levels = as_mapping(covariates, "covariates", "names to levels, as in {'elev': 'site'}")
    counts = as_mapping(groups, "groups", "names to numbers of groups, as in {'zone': 2}")
    frame = _frame(shape, levels, counts, generator)
    if missing:
        frame = frame[generator.random_sample(len(frame)) >= missing]
    table = read_table(frame, name="the planned survey")
    return place_rows(table, _COLUMNS, [str(season + 1) for season in range(shape[1])])


def _frame(
    shape: tuple[int, ...],
    covariates: Mapping[str, str],
    groups: Mapping[str, int],
    generator: np.random.RandomState,
) -> pd.DataFrame:
    names = [*_COLUMNS, *covariates, *groups]
    for name in (name for name in names if names.count(name) > 1):
        raise EcojaxError(f"The survey already has a column '{name}'. Choose another name.")
    counts = np.indices(shape, dtype=np.int32).reshape(3, -1) + 1
    columns: dict[str, np.ndarray] = dict(zip(("site", "season", "visit"), counts, strict=True))
    columns["y"] = np.full(counts.shape[1], np.nan)
    for name, level in covariates.items():
        axes = _LEVELS[one_of(level, f"The level of '{name}'", _LEVELS)]
        values = generator.standard_normal([n if i in axes else 1 for i, n in enumerate(shape)])
        columns[name] = np.broadcast_to(values, shape).ravel()
    for name, given in groups.items():
        count = whole_number(given, f"The number of groups in '{name}'", 2, shape[0])
        codes = generator.permutation(np.arange(shape[0]) % count)
        labels = [_letters(code) for code in range(count)]
        columns[name] = pd.Categorical.from_codes(codes.repeat(shape[1] * shape[2]), labels)
    return pd.DataFrame(columns, copy=False)


def _letters(code: int) -> str:
    """a to z, then z27, z28 and so on: 'na' would read as missing."""
    return chr(ord("a") + code) if code < 26 else f"z{code + 1}"
