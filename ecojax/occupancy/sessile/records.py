"""From a table of observations to arrays, with every label checked."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches

import numpy as np
import pandas as pd
from jaxtyping import Int

from ecojax.core import Parameter, listing, suggestion
from ecojax.core.arguments import as_mapping
from ecojax.likelihoods.sites.visits import MISSING
from ecojax.occupancy.shared.grid import Columns, Grid, declared
from ecojax.occupancy.shared.layouts import Layout, long_layout
from ecojax.tables import Table
from ecojax.tables.cells import ANY_MISSING, as_text, tidy
from ecojax.tables.lookalikes import Role, lookalike_notes, lookalikes

PLANNED = "No states are recorded yet: this is a planned survey."
MOST_STATES = 30

_RARE = 3  # observations
_POINT = "plot/point"
_PLOT = Role("plot", "all points are in one plot", ["quadrat"], "give plot='{}'")


@dataclass(frozen=True, eq=False)
class Records:
    """A survey's labels and table, and what the priors and starts need."""

    table: Table
    grid: Grid
    states: tuple[str, ...]
    plots: tuple[str, ...]
    plot: Int[np.ndarray, " points"]
    concentration: float = 1.0
    bandwidth: Parameter | None = None


def long_table(
    table: Table, names: Columns, visits_per_season: int | None, planned: bool
) -> Layout:
    """A row for each observation."""
    table, names = _by_season(table, _usual_names(table, names, planned))
    return long_layout(
        table,
        names,
        dynamic=True,
        covariates=(),
        visits_per_season=visits_per_season,
        highest=MOST_STATES,
        planned=planned,
    )


def read_records(
    layout: Layout,
    plot: str,
    states: int | Sequence[str] | None,
    recode: Mapping[str, str | None] | None,
    seasons: Sequence[str] | None,
) -> tuple[Records, Int[np.ndarray, "seasons visits points"], list[str]]:
    """The records, the observations, and notes for the reader."""
    listed = declared(states, "states", MOST_STATES)
    table = layout.table
    placed, columns, plots, plot_of = _with_plots(table, layout.columns, plot)
    grid = layout._replace(table=placed, columns=columns).grid(seasons)
    grid.refuse_one_season("Add later surveys.")
    notes = [*table.notes, *(n for n in grid.notes if grid.rows.shape[1] > 1 or "visit" not in n)]
    if plot == "plot":
        notes += lookalike_notes(table, _PLOT, taken=grid.columns)
    if grid.is_planned:
        if listed is None:
            message = "no state is recorded. For a planned survey, list the states with states=."
            raise table.error(None, columns.y, message)
        labels, codes = listed, np.zeros(len(table), dtype=np.int8)
        notes.append(PLANNED)
    else:
        labels, codes = _coded(table, columns.y, listed, recode, notes)
    y = grid.spread(codes, MISSING)
    if empty := [grid.sites[point] for point in np.flatnonzero((y == MISSING).all((0, 1)))]:
        notes.append(f"Points with no recorded state stay in the plot, unseen: {listing(empty)}.")
    return Records(table, grid, labels, plots, plot_of), y, notes


def _usual_names(table: Table, names: Columns, planned: bool) -> Columns:
    """Beside a column `state`, `y` is a coordinate, and so it is if a plan has values for it."""
    filled = planned and table.has("y") and not table.missing("y").all()
    if names.y == "y" and (table.has("state") or filled):
        names = names._replace(y="state")
    elif names.y == "y" and table.has("y") and table.has("x") and table.is_numeric("y"):
        for header in lookalikes(table, "state"):
            message = (
                f"the states may be here or in 'y', beside 'x'. Give y='{header}', or rename it."
            )
            raise table.error(None, header, message)
    if names.site == "site" and table.has("point"):
        if table.has("site"):
            message = "there are columns 'site' and 'point'. Name the points with site='point'."
            raise table.error(None, None, f"{message} If sites are plots, add plot='site'.")
        names = names._replace(site="point")
    return names


def _by_season(table: Table, names: Columns) -> tuple[Table, Columns]:
    """A column for each season, as in y="cover{season}", becomes a row for each."""
    if not isinstance(names.y, str) or "{season}" not in names.y or "{visit}" in names.y:
        return table, names
    before, _, after = map(re.escape, names.y.partition("{season}"))
    pattern = re.compile(rf"{before}(\d+){after}", re.IGNORECASE)
    found = {header: match[1] for header in table.columns if (match := pattern.fullmatch(header))}
    if not found:
        message = f"no column is '{names.y}' with a number for the season."
        raise table.error(None, None, f"{message} They are {listing(table.columns, 30)}.")
    kept = [header for header in table.columns if header not in found]
    long = table.stack(kept, {"state": list(found)}, {str(names.season): list(found.values())})
    note = f"States are read from the columns {listing(found)}."
    return long.noting([note]), names._replace(y="state")


def _with_plots(
    table: Table, columns: Columns, name: str
) -> tuple[Table, Columns, tuple[str, ...], Int[np.ndarray, " points"]]:
    """Points are named within their plots, and put in order of plot."""
    points = table.labels(columns.site)
    if name == "plot" and (not table.has(name) or table.resolve(name) in columns):
        return table, columns, ("1",), np.zeros(len(points.levels), dtype=np.int32)
    plots, count = table.labels(name), len(points.levels)
    pairs = plots.codes.astype(np.int64) * count + points.codes
    pairs, codes = np.unique(pairs, return_inverse=True)
    labels = [f"{plots.levels[pair // count]}/{points.levels[pair % count]}" for pair in pairs]
    if len(set(labels)) < len(labels):
        raise table.error(None, name, "slashes make two points' names alike. Remove them.")
    table = table.assign({_POINT: pd.Categorical.from_codes(codes, labels)})
    return table, columns._replace(site=_POINT), plots.levels, (pairs // count).astype(np.int32)


def _label(value: object) -> str:
    return tidy(as_text(value))


def _coded(
    table: Table,
    name: str,
    states: tuple[str, ...] | None,
    recode: Mapping[str, str | None] | None,
    notes: list[str],
) -> tuple[tuple[str, ...], Int[np.ndarray, " rows"]]:
    found = table.labels(name, required=False)
    given = as_mapping(recode, "recode", "labels to states, as in {'Ulva': 'algae', '?x': None}")
    renamed = {_label(old): _label(new) for old, new in given.items()}
    if unused := [old for old in renamed if old not in found.levels]:
        notes.append(f"recode names labels that no row has: {listing(unused)}.")
    spelling = {label.casefold(): label for label in states or ()}
    meant = [renamed.get(level, level) for level in found.levels]
    meant = [spelling.get(label.casefold(), label) for label in meant]
    labels = states or tuple(dict.fromkeys(filter(None, meant)))
    if unknown := [code for code, label in enumerate(meant) if label and label not in labels]:
        rows = np.flatnonzero(np.isin(found.codes, unknown))
        label, others = meant[found.codes[rows[0]]], listing(f"'{meant[c]}'" for c in unknown)
        extent = f" In all, {len(rows):,} rows hold {others}." if len(rows) > 1 else ""
        raise table.error(
            int(rows[0]),
            name,
            f"'{label}' is not one of the states. {suggestion(label, labels)}{extent} Correct it, "
            "add it to states=, or use recode= to merge or mask it.",
        )
    if not 2 <= len(labels) <= MOST_STATES:
        raise table.error(
            None,
            name,
            f"the model takes 2 to {MOST_STATES} states, and this column has {len(labels):,} "
            f"({listing(labels)}). Name the column of states with y=, or merge some with recode=.",
        )
    for label in sorted(ANY_MISSING.intersection(labels).difference(meant)):
        if (found.codes < 0).any():
            message = f"the label '{label}' is read as a missing value. Give it another name."
            raise table.error(None, name, message)
    positions = [labels.index(label) if label else MISSING for label in meant]
    codes = np.array([*positions, MISSING], dtype=np.int8)[found.codes]
    if masked := int((codes == MISSING).sum()):
        notes.append(f"{masked:,} of {len(codes):,} observations have no state and are masked.")
    notes += _rare(labels, np.bincount(codes[codes != MISSING], minlength=len(labels)))
    return labels, codes


def _rare(labels: tuple[str, ...], counts: np.ndarray) -> list[str]:
    notes = []
    common = [label for label, count in zip(labels, counts, strict=True) if count > _RARE]
    for label, count in zip(labels, counts, strict=True):
        if count <= _RARE:
            close = get_close_matches(label, common, n=1) if count else []
            guess = f" Is it a misspelling of '{close[0]}'?" if close else ""
            notes.append(
                f"State '{label}' is seen in {count} of the observations, too few to estimate its "
                f"fate.{guess} recode= merges or masks a label."
            )
    return notes
