"""From a grid of visits and formulas to a model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Bool, Int

from ecojax.core import EcojaxError, Info
from ecojax.core.arguments import one_of
from ecojax.core.errors import listing
from ecojax.occupancy import covariates
from ecojax.occupancy.covariates import Covariates
from ecojax.occupancy.grid import Grid, row_name
from ecojax.occupancy.likelihood import MISSING, Process
from ecojax.occupancy.model import PLANNED, Details, Occupancy
from ecojax.predictors import LINKS, learn_predictor
from ecojax.tables import Formula

_GATHER = {
    "occupancy": covariates.of_sites,
    "colonization": covariates.of_steps,
    "extinction": covariates.of_steps,
    "detection": covariates.of_visits,
}


def assemble(grid: Grid, formulas: Mapping[str, Formula], links: Mapping[str, str]) -> Occupancy:
    """The model with these formulas. Predictors that `links` does not name use the logit."""
    chosen = {name: LINKS[one_of(links.get(name, "logit"), "link", LINKS)] for name in formulas}
    planned = grid.table.missing(grid.columns.y).all()
    recorded = np.where(grid.rows < 0, MISSING, 0) if planned else _detections(grid)
    found = {name: _GATHER[name](grid, formula) for name, formula in formulas.items()}
    known = _known_seasons(found, len(grid.seasons))
    usable = (recorded != MISSING) & known[:, None] & found["detection"].present
    known &= usable.any((0, 1))
    if not known[:2].all(0).any():
        raise _nothing_usable(grid, formulas)

    in_use = {"occupancy": known[0], "detection": usable}
    predictors, specs, samples = {}, {}, {}
    for name, formula in formulas.items():
        source = found[name]
        rows = source.rows_in(in_use.get(name, known[1:]))
        predictors[name], specs[name] = learn_predictor(formula, source.table, rows, source.cells)
        samples[name] = source.table, rows

    notes = [*grid.table.notes, *grid.notes]
    notes += [note for source in found.values() for note in source.notes]
    notes += [note for spec in specs.values() for note in spec.notes]
    notes += _masking_notes(grid, recorded, usable, found, formulas)
    notes += [PLANNED] if planned else []
    sites, visits = int(known[0].sum()), int(usable.sum())
    kind, span = "Single-season", ""
    if len(grid.seasons) > 1:
        kind, span = "Dynamic", f"{len(grid.seasons):,} seasons, "
    info = Info(
        title=f"{kind} occupancy: {sites:,} sites, {span}{visits:,} visits",
        notes=tuple(dict.fromkeys(notes)),
        sample_size=sites,
        observations=visits,
        details=Details(grid, specs, samples),
    )
    arrays: Any = np.where(usable, recorded, MISSING).astype(np.int8), known
    return Occupancy(Process(predictors, tuple(chosen.items())), *arrays, info=info)


def parse_formulas(**texts: str) -> dict[str, Formula]:
    return {name: _formula(text, name) for name, text in texts.items()}


def _formula(text: str, name: str) -> Formula:
    formula = Formula.parse(text, name=name)
    if formula.response is not None:
        raise EcojaxError(
            f"The {name} formula '{text}' has a left-hand side. Begin it with ~, and name the "
            "column of detections with y=."
        )
    return formula


def _detections(grid: Grid) -> Int[np.ndarray, "seasons visits sites"]:
    table, name = grid.table, grid.columns.y
    values = table.numbers(name, copy=False)
    missing = np.isnan(values)
    wrong = ~(missing | (values == 0) | (values == 1))
    if wrong.any():
        row = int(wrong.argmax())
        remedy = (
            "If these are counts, replace every count above 0 with 1."
            if values[row] > 1 and values[row].is_integer()
            else "Correct it, or leave the cell empty if the visit was not made. If the detections "
            "are in other columns, name them with y=."
        )
        extent = f" ({wrong.sum():,} values in all)" if wrong.sum() > 1 else ""
        message = f"{table.cell(row, name)} is not 0 (not detected) or 1 (detected){extent}."
        raise table.error(row, name, f"{message} {remedy}")
    return grid.spread((values == 1).astype(np.int8) - missing, MISSING)


def _known_seasons(
    found: Mapping[str, Covariates], seasons: int
) -> Bool[np.ndarray, "seasons sites"]:
    """A site's state has a probability until the first step that lacks a covariate."""
    known = np.tile(found["occupancy"].present, (seasons, 1))
    if seasons > 1:
        known[1:] &= found["colonization"].present & found["extinction"].present
    return np.logical_and.accumulate(known)


def _nothing_usable(grid: Grid, formulas: Mapping[str, Formula]) -> EcojaxError:
    names = dict.fromkeys(name for formula in formulas.values() for name in formula.variables)
    gappy = listing(f"'{name}'" for name in names if grid.table.missing(name).any())
    message = f"no site has all the covariates that it needs. Fill in or leave out {gappy}."
    return grid.table.error(None, None, message)


def _masking_notes(
    grid: Grid,
    recorded: np.ndarray,
    usable: np.ndarray,
    found: Mapping[str, Covariates],
    formulas: Mapping[str, Formula],
) -> list[str]:
    table, notes = grid.table, []
    if blank := int(((recorded == MISSING) & (grid.rows >= 0)).sum()):
        notes.append(f"Visits with no value of '{grid.columns.y}', taken as not made: {blank:,}.")
    unexplained = (recorded != MISSING) & ~usable
    for name, formula in formulas.items():
        lacking, reach = ~found[name].present, ""
        if _GATHER[name] is covariates.of_steps:
            lacking = np.logical_or.accumulate(np.insert(lacking, 0, False, axis=0))[:, None]
            reach = " in an earlier season"
        masked = unexplained & lacking
        if masked.any():
            columns = [column for column in formula.variables if table.missing(column).any()]
            notes.append(
                f"Visits masked because {name} lacks "
                f"{' or '.join(map(repr, columns or formula.variables))}{reach}: "
                f"{masked.sum():,}, the first in {row_name(table, int(grid.rows[masked].min()))}."
            )
            unexplained &= ~masked
    if len(idle := np.flatnonzero(~usable.any((0, 1)))):
        names = listing((grid.sites[site] for site in idle), 6)
        notes.append(f"Sites left out for having no usable visit: {len(idle):,} ({names}).")
    return notes
