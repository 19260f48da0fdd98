"""From a table of visits and the formulas of three matrices to a multistate model."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
from jaxtyping import Bool, Int

from ecojax.core import EcojaxError, listing, one_of
from ecojax.inference import constructor
from ecojax.occupancy.multistate.likelihood import ManyStates, Row, Structure, support
from ecojax.occupancy.multistate.matrices import MATRICES, Formulas, Matrix
from ecojax.occupancy.multistate.model import Multistate
from ecojax.occupancy.multistate.records import (
    MOST_LABELS,
    Methods,
    methods_with_matrices,
    read_categories,
    read_visits,
    unread_methods,
)
from ecojax.occupancy.shared.assembly import Parts, Records, gather, parse_formulas
from ecojax.occupancy.shared.grid import Columns, Grid, declared
from ecojax.occupancy.shared.model import Details, Labels
from ecojax.tables import TableSource

Form: TypeAlias = Literal["multinomial", "conditional"]
Shape: TypeAlias = Literal["free", "triangular"]

_SHOWN = 24  # visits of a season, in a message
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
    planned: bool = False,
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
        planned: The observations are yet to be simulated, and their column may be absent.
    """
    true = declared(states, "states", MOST_LABELS)
    observed = declared(categories, "categories", MOST_LABELS)
    given = {"occupancy": occupancy, "transition": transition, "detection": detection}
    known = observed or true
    highest = len(known) - (known[0] == "0") if known else _HIGHEST_CODE
    columns = Columns(site, season, visit, y)
    grid = read_visits(data, columns, given, method, seasons, visits_per_season, highest, planned)
    records = read_categories(grid, true, observed)
    methods, codes = methods_with_matrices(grid, records.y, method, detection)
    notes = unread_methods(grid, method, detection)
    if methods:
        note = f"Each survey method in '{method}' has its own detection matrix: {listing(methods)}."
        notes.insert(0, note)
    labels = records.labels._replace(methods=methods)
    records = records._replace(labels=labels, notes=(*records.notes, *notes))

    shapes = {"transition": transition_matrix, "detection": detection_matrix}
    free = {n: one_of(s, f"{n}_matrix", get_args(Shape)) == "free" for n, s in shapes.items()}
    conditional, dynamic = _conditional(parameterization), len(grid.seasons) > 1
    structure, texts = _structure(given, labels, free, conditional, dynamic)
    forms = {conditional[name] for name in MATRICES if dynamic or name != "transition"}
    form = "mixed forms" if len(forms) > 1 else "conditional" if forms.pop() else "multinomial"
    kind = f"multistate occupancy ({form}; states {listing(labels.states)})"
    parts = gather_by_method(grid, texts, records, structure, codes, kind)
    _refuse_impossible(structure, parts.y, codes, parts.info.details)
    arrays: Any = codes
    process = ManyStates(predictors=parts.predictors, structure=structure, method=arrays)
    return Multistate(process, parts.y, parts.known, info=parts.info)


def gather_by_method(
    grid: Grid,
    texts: Mapping[str, Any],
    records: Records,
    structure: Structure,
    method: Methods,
    kind: str,
) -> Parts:
    if not texts:
        raise EcojaxError("Every cell is fixed at 0 or 1, so there is nothing to estimate.")
    users = {name: structure.methods_with(name) for name in texts}
    applies = {name: own[method] for name, own in users.items() if own.any() and not own.all()}
    return gather(grid, parse_formulas(**texts), records._replace(applies=applies), kind)


def _structure(
    given: Mapping[str, Formulas],
    labels: Labels,
    free: Mapping[str, bool],
    conditional: Mapping[str, bool],
    dynamic: bool,
) -> tuple[Structure, dict[str, str | int]]:
    """The matrices that the user wrote, and the text of each predictor's formula."""
    states, categories, methods = labels
    ranks, order = _ranks(labels), np.arange(len(states))

    def read(name: str, *axes: Any) -> tuple[list[tuple[Row, ...]], dict[str, str | int]]:
        return Matrix(name, conditional[name], *axes).read(given[name])

    [(initial,)], texts = read("occupancy", (), (), states, np.ones((1, len(states)), bool))
    transition: tuple[Row, ...] = ()
    if dynamic:
        shape = (order[:, None] <= order) | free["transition"]
        [transition], moves = read("transition", (), states, states, shape)
        texts |= moves
    shape = (order[:, None] >= ranks) | free["detection"]
    detection, seen = read("detection", methods, states, categories, shape)
    return Structure(initial, transition, tuple(detection), ranks), texts | seen


def _ranks(labels: Labels) -> tuple[int, ...]:
    """The state with a category's label, or else in its position, or else the second."""
    states = [state.casefold() for state in labels.states]
    return tuple(
        states.index(label) if label in states else place if place < len(states) else 1
        for place, label in enumerate(map(str.casefold, labels.categories))
    )


def _conditional(parameterization: Form | Mapping[str, Form]) -> dict[str, bool]:
    if not isinstance(parameterization, Mapping):
        parameterization = dict.fromkeys(MATRICES, parameterization)
    return dict.fromkeys(MATRICES, False) | {
        one_of(name, "A key of parameterization", MATRICES): (
            one_of(form, "parameterization", get_args(Form)) == "conditional"
        )
        for name, form in parameterization.items()
    }


def _refuse_impossible(
    structure: Structure,
    y: Int[np.ndarray, "seasons visits sites"],
    method: Methods,
    details: Details,
) -> None:
    """The forward filter on possibilities. The error is at the visit that leaves a site none."""
    grid, count = details.grid, structure.states
    # The extra last category is that of a missing visit.
    allowed = np.pad(structure.detectable(), [(0, 0), (0, 0), (0, 1)], constant_values=True)
    fitting = np.logical_and.accumulate(allowed[method, :, y], axis=1)
    step = support(structure.transition, count)
    reachable = [np.broadcast_to(support([structure.initial], count), fitting.shape[2:])]
    for season in fitting[:-1]:
        reachable.append((reachable[-1] & season[-1]) @ step)
    alive = (fitting & np.array(reachable)[:, None]).any(-1)
    failed = np.flatnonzero(~alive[-1, -1])
    if not len(failed):
        return

    site, labels = failed[0], details.labels
    season, visit = np.argwhere(~alive[..., site])[0]
    own = np.broadcast_to(method, y.shape)[season, visit, site]

    def states(flags: Bool[np.ndarray, " states"]) -> str:
        return " or ".join(f"'{labels.states[state]}'" for state in np.flatnonzero(flags))

    needed = fitting[season, visit, site]
    if not allowed[own, :, y[season, visit, site]].any():
        by = f" by method '{labels.methods[own]}'" if labels.methods else ""
        cause, matrix = f"no state can be recorded so{by}", "detection"
    elif not needed.any():
        cause, matrix = "no one state can give all of these", "detection"
    elif season == 0:
        cause, matrix = f"that needs state {states(needed)}, which no site begins in", "occupancy"
    else:
        before = reachable[season - 1][site] & fitting[season - 1, -1, site]
        cause = f"that needs state {states(needed)}, which cannot follow {states(before)}"
        cause, matrix = f"{cause} in season {grid.seasons[season - 1]}", "transition"
    seen = [labels.categories[code] for code in y[season, : visit + 1, site] if code >= 0]
    when = f" in season {grid.seasons[season]}" if len(grid.seasons) > 1 else ""
    raise grid.table.error(
        int(grid.rows[season, visit, site]),
        grid.columns.y,
        f"the history of site {grid.sites[site]} is impossible in this model: it has "
        f"{listing(seen, _SHOWN)}{when}, and {cause}. Correct the record, or give a formula to a "
        f"cell of {matrix}= that is now zero. Sites with impossible histories: {len(failed):,} "
        f"({listing((grid.sites[each] for each in failed), 6)}).",
    )
