"""Reads the visits, the categories that they recorded, and their survey methods."""

from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Int

from ecojax.core import EcojaxError, listing, suggestion
from ecojax.likelihoods.sites.visits import MISSING
from ecojax.occupancy.multistate.matrices import Formulas, columns_read, is_constant
from ecojax.occupancy.shared.assembly import Records
from ecojax.occupancy.shared.grid import Columns, Grid
from ecojax.occupancy.shared.layouts import long_layout
from ecojax.occupancy.shared.model import Labels
from ecojax.predictors.cells import Cells
from ecojax.tables import TableSource, cells, read_table
from ecojax.tables.checks import named_column
from ecojax.tables.lookalikes import Role, lookalike_notes

MOST_LABELS = 20  # each cell of a matrix is compiled apart

Methods = Int[np.ndarray, "#seasons #visits #sites"]
ONE_METHOD = np.zeros((1, 1, 1), np.int32)

_CHANGES = ("transition", "colonization", "extinction")
_METHOD = Role("method", "all visits have one method", ["gear", "protocol"], "give method='{}'")


def read_visits(
    data: TableSource,
    names: Columns,
    formulas: Mapping[str, Formulas],
    method: str | None,
    seasons: Sequence[str] | None,
    visits_per_season: int | None,
    highest: int,
    planned: bool,
) -> Grid:
    """Seasons are optional, unless the options speak of them."""
    if not isinstance(method, str | None):
        raise EcojaxError(f"method must be the name of a column, not {method!r}.")
    changes = [name for name in _CHANGES if not is_constant(formulas.get(name, "~1"))]
    layout = long_layout(
        read_table(data),
        names,
        dynamic=bool(changes) or seasons is not None,
        covariates=[column for given in formulas.values() for column in columns_read(given)],
        visits_per_season=visits_per_season,
        highest=highest,
        planned=planned,
    )
    grid = layout.grid(seasons)
    if changes:
        grid.refuse_one_season(f"Leave out {changes[0]}=.")
    return grid


def read_categories(
    grid: Grid, states: tuple[str, ...] | None, categories: tuple[str, ...] | None
) -> Records:
    """The states are the categories unless both are given, and by default those in the table."""
    table, name, notes = grid.table, grid.columns.y, []
    argument = "states" if categories is None else "categories"
    categories = categories or states
    if grid.is_planned:
        if categories is None:
            message = "there are no observations to show the states. Give them with states=."
            raise table.error(None, name, message)
        return Records(
            np.where(grid.rows < 0, MISSING, 0), Labels(states or categories, categories)
        )
    found = table.labels(name, required=False)
    if categories is None:
        categories = _counted_states(grid, found.levels, found.codes)
        counts = np.bincount(found.codes[found.codes >= 0])
        seen = listing((f"{s} ({n:,} visits)" for s, n in zip(categories, counts, strict=True)), 20)
        notes.append(f"The states are taken from '{name}', with the first as empty: {seen}.")
    position = {label.casefold(): code for code, label in enumerate(categories)}
    recode = np.array([position.get(level.casefold(), -2) for level in found.levels] + [MISSING])
    if (unknown := recode[found.codes] == -2).any():
        row = int(unknown.argmax())
        strays = [level for level in found.levels if level.casefold() not in position]
        raise table.error(
            row,
            name,
            f"'{table.cell(row, name)}' is not one of the {argument}. "
            f"{suggestion(table.cell(row, name), categories)} Correct it, leave the cell empty if "
            f"the visit was not made, or add it to {argument}=. Unknown labels: {listing(strays)} "
            f"({unknown.sum():,} of {len(unknown):,} rows).",
        )
    for label in (label for code, label in enumerate(categories) if code not in recode):
        if label in cells.ANY_MISSING and (found.codes < 0).any():
            message = f"the label '{label}' is read as a missing value. Give it another name."
            raise table.error(None, name, message)
        notes.append(f"No visit recorded '{label}'.")
    y = grid.spread(recode.astype(np.int8)[found.codes], MISSING)
    return Records(y, Labels(states or categories, categories), notes=tuple(notes))


def _counted_states(grid: Grid, levels: Sequence[str], codes: np.ndarray) -> tuple[str, ...]:
    """Only numbers that count up from 0 or 1 show their own order."""
    first = int("0" not in levels)
    run: list[str] = []
    while str(first + len(run)) in levels:
        run.append(str(first + len(run)))
    if 2 <= len(run) == len(levels) <= MOST_LABELS:
        return tuple(run)
    table, name = grid.table, grid.columns.y
    remedy = "list the states in order with states=, beginning with the empty one."
    strays = [code for code, level in enumerate(levels) if level not in run]
    if len(run) < 2 or not strays:
        message = f"the states and their order cannot be told from {listing(levels)}. If these are "
        raise table.error(None, name, f"{message}the right observations, {remedy}")
    row = int(np.isin(codes, strays).argmax())
    raise table.error(
        row,
        name,
        f"'{table.cell(row, name)}' is not one of the states {listing(run)}. Correct it, leave the "
        f"cell empty if the visit was not made, or {remedy}",
    )


def unread_methods(grid: Grid, method: str | None, formulas: Formulas) -> list[str]:
    """A note on a column that looks like the methods, unless one of `formulas` reads it."""
    if method != _METHOD.name:
        return []
    return lookalike_notes(grid.table, _METHOD, taken=[*grid.columns, *columns_read(formulas)])


def has_methods(grid: Grid, method: str | None) -> bool:
    """Only a column that the user did not name can be absent."""
    return method is not None and (method != "method" or grid.table.has(method))


def read_methods(grid: Grid, name: str, y: np.ndarray) -> tuple[tuple[str, ...], Methods]:
    """The methods of the visits that were made, and which each visit used."""
    table, name = grid.table, named_column(grid.table, name, "method")
    if name == grid.columns.y:
        raise table.error(
            None, name, "the observations cannot be the methods. Name another column."
        )
    found, made = table.labels(name, required=False), grid.gather(y != MISSING)
    lacking = made & (found.codes < 0)
    message = (
        f"the survey method is missing ({lacking.sum():,} of {made.sum():,} visits). Fill it in, "
        f"empty '{grid.columns.y}' to leave the visit out, or ignore the column with method=None."
    )
    table.refuse(lacking, name, message)
    present = np.unique(found.codes[made])
    codes = np.searchsorted(present, found.codes).astype(np.int32)
    return tuple(found.levels[code] for code in present), Cells.of(grid.rows, made).arrange(codes)


def methods_with_matrices(
    grid: Grid, y: np.ndarray, method: str | None, detection: Formulas
) -> tuple[tuple[str, ...], Methods]:
    """None if there is only one method, or if a formula already tells them apart."""
    if method is None or not has_methods(grid, method):
        return (), ONE_METHOD
    table = grid.table
    read = {table.resolve(name) for name in columns_read(detection) if table.has(name)}
    if table.has(method) and table.resolve(method) in read:
        return (), ONE_METHOD
    methods, codes = read_methods(grid, method, y)
    if len(methods) > MOST_LABELS:
        message = f"there are {len(methods):,} methods, and each would have its own matrix."
        remedy = "Use this column in a formula instead, or ignore it with method=None."
        raise table.error(None, method, f"{message} {remedy}")
    return (methods, codes) if len(methods) > 1 else ((), ONE_METHOD)
