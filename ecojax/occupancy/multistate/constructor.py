"""The multistate and false-positive models that users build."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeAlias

from ecojax.core import EcojaxError
from ecojax.inference import constructor
from ecojax.occupancy.multistate.assembly import assemble_false_positive, assemble_multistate
from ecojax.occupancy.multistate.matrices import columns_read, is_constant
from ecojax.occupancy.multistate.model import FalsePositive, Multistate
from ecojax.occupancy.multistate.records import MOST_LABELS, read_categories
from ecojax.occupancy.shared.grid import Columns, Grid, declared, place_rows
from ecojax.occupancy.shared.layouts import long_layout
from ecojax.tables import TableSource, read_table

Form: TypeAlias = Literal["multinomial", "conditional"]
Shape: TypeAlias = Literal["free", "triangular"]
Kind: TypeAlias = Literal["certain", "uncertain", "mixed"]
Formulas: TypeAlias = str | Mapping[str, str | int]

_CHANGES = ("transition", "colonization", "extinction")
_HIGHEST_CODE = 9  # by which columns of states are recognised, if the states are not given


@constructor("occupancy.multistate")
def multistate(
    data: TableSource,
    *,
    states: int | Sequence[str] | None = None,
    categories: int | Sequence[str] | None = None,
    occupancy: Formulas = "~1",
    transition: Formulas = "~1",
    detection: Formulas = "~1",
    parameterization: Form | Mapping[str, Form] = "multinomial",
    transition_matrix: Shape = "free",
    detection_matrix: Shape = "triangular",
    method: str | None = "method",
    site: str = "site",
    season: str = "season",
    visit: str = "visit",
    y: str = "y",
    seasons: Sequence[str] | None = None,
    visits_per_season: int | None = None,
) -> Multistate:
    """Occupancy with several states, such as empty, present and breeding, in one season or many.

    The model is that of MacKenzie et al. (2009). Each of occupancy, transition and detection takes
    one formula for all its cells, or a mapping from cells to formulas, in which * is any label, 0
    makes a cell impossible, and a cell's full name shares that cell's coefficients.

    Args:
        data: A row for each visit, or a row for each site with a column for each visit.
        states: The true states in order, beginning with empty, or their number. By default, the
            whole numbers in y.
        categories: What a visit can record, in order, if that differs from the states.
        occupancy: Formulas for the state in the first season. A cell is a state.
        transition: Formulas for the change to the next season. A cell is "from>to".
        detection: Formulas for what a visit records. A cell is "state>observed", or
            "method:state>observed".
        parameterization: "multinomial" logits, or "conditional" binomials for each further step
            in the order of the states; one for all three matrices, or one for each by name.
        transition_matrix: "triangular" if a site never returns to an earlier state.
        detection_matrix: "triangular" if a visit never records more than the true state.
        method: The column of survey methods, if there is one; None ignores it. Each method has its
            own detection matrix, unless a detection formula reads this column.
        site: The column that names the site.
        season: The column that numbers the season. With one season or none, nothing changes.
        visit: The column that tells a site's visits in one season apart.
        y: The column of observed categories, or a pattern such as "state{season}{visit}".
        seasons: Every season in order of time, if their labels do not show it.
        visits_per_season: For columns numbered straight through the seasons, as y.1 to y.27 are.
    """
    true = declared(states, "states", MOST_LABELS)
    observed = declared(categories, "categories", MOST_LABELS)
    given = {"occupancy": occupancy, "transition": transition, "detection": detection}
    known = observed or true
    highest = len(known) - (known[0] == "0") if known else _HIGHEST_CODE
    columns = Columns(site, season, visit, y)
    grid = _grid(data, columns, given, method, seasons, visits_per_season, highest)
    records = read_categories(grid, true, observed)
    shapes = {"transition": transition_matrix, "detection": detection_matrix}
    return assemble_multistate(grid, records, given, shapes, parameterization, method)


@constructor("occupancy.false_positive")
def false_positive(
    data: TableSource,
    *,
    occupancy: str = "~1",
    colonization: str = "~1",
    extinction: str = "~1",
    detection: str = "~1",
    false_positive: str = "~1",
    certainty: str = "~1",
    method: str | None = "method",
    methods: Kind | Mapping[str, Kind] | None = None,
    site: str = "site",
    season: str = "season",
    visit: str = "visit",
    y: str = "y",
    seasons: Sequence[str] | None = None,
    visits_per_season: int | None = None,
) -> FalsePositive:
    """Occupancy where a visit may record a species that is absent, in one season or many.

    The models are those of Royle and Link (2006) and Miller et al. (2011, 2013). A survey method is
    "certain" (no false positives), "uncertain" (any detection may be false) or "mixed" (a
    detection is written 1 if it may be false, and 2 if it is certain).

    Args:
        data: A row for each visit, or a row for each site with a column for each visit.
        occupancy: Formula for the chance that a site is occupied in the first season.
        colonization: Formula for the chance that an empty site is occupied in the next season.
        extinction: Formula for the chance that an occupied site is empty in the next season.
        detection: Formula for the chance of a detection on a visit to an occupied site.
        false_positive: Formula for the chance of a detection on a visit to an empty site.
        certainty: Formula for the chance that a mixed method's true detection is certain.
        method: The column of survey methods, if there is one; None ignores it. Without it all
            visits are uncertain, or mixed if any detection is 2.
        methods: The kind of each method, or one kind for every visit. By default the column holds
            the kinds themselves, or 1, 2 and 3 for certain, uncertain and mixed.
        site: The column that names the site.
        season: The column that numbers the season. With one season or none, nothing changes.
        visit: The column that tells a site's visits in one season apart.
        y: The column of detections (0, 1, 2 or empty), or a pattern such as "det{season}{visit}".
        seasons: Every season in order of time, if their labels do not show it.
        visits_per_season: For columns numbered straight through the seasons, as y.1 to y.27 are.
    """
    texts = {
        "occupancy": occupancy,
        "colonization": colonization,
        "extinction": extinction,
        "detection": detection,
        "false_positive": false_positive,
        "certainty": certainty,
    }
    columns = Columns(site, season, visit, y)
    grid = _grid(data, columns, texts, method, seasons, visits_per_season, highest=2)
    return assemble_false_positive(grid, texts, method, methods)


def _grid(
    data: TableSource,
    names: Columns,
    formulas: Mapping[str, Any],
    method: str | None,
    seasons: Sequence[str] | None,
    visits_per_season: int | None,
    highest: int,
) -> Grid:
    """Seasons are optional, unless the options speak of them."""
    if not isinstance(method, str | None):
        raise EcojaxError(f"method must be the name of a column, not {method!r}.")
    changes = [name for name in _CHANGES if not is_constant(formulas.get(name, "~1"))]
    table, columns, order = long_layout(
        read_table(data),
        names,
        dynamic=bool(changes) or seasons is not None,
        covariates=[column for given in formulas.values() for column in columns_read(given)],
        visits_per_season=visits_per_season,
        highest=highest,
    )
    grid = place_rows(table, columns, order if seasons is None else seasons)
    if changes and len(grid.seasons) == 1:
        message = f"there is only one season, so nothing can change. Leave out {changes[0]}=."
        raise table.error(None, columns.season, message)
    return grid
