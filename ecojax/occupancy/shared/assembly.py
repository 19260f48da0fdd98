"""From a grid of visits and formulas to the parts of a model."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from ecojax.core import EcojaxError, Info, listing
from ecojax.likelihoods.sites.visits import MISSING
from ecojax.occupancy.shared import covariates
from ecojax.occupancy.shared.covariates import Covariates
from ecojax.occupancy.shared.grid import Grid
from ecojax.occupancy.shared.model import PLANNED, Details, Labels
from ecojax.predictors import Predictor, learn_predictor
from ecojax.tables import Formula
from ecojax.tables.checks import row_name

_GATHER = {
    "occupancy": covariates.of_sites,
    "colonization": covariates.of_steps,
    "extinction": covariates.of_steps,
    "transition": covariates.of_steps,
    "detection": covariates.of_visits,
    "false_positive": covariates.of_visits,
    "certainty": covariates.of_visits,
}
_MEANINGS = {
    1: "0 (not detected) or 1 (detected)",
    2: "0 (not detected), 1 (detected) or 2 (detected for certain)",
}


class Records(NamedTuple):
    """What the visits recorded.

    Attributes:
        y: The category of each visit. A planned survey has the first at every visit.
        applies: The visits of each predictor that only some survey methods use.
    """

    y: Int[np.ndarray, "seasons visits sites"]
    labels: Labels = Labels()
    applies: Mapping[str, Bool[np.ndarray, "#seasons #visits #sites"]] = {}
    notes: tuple[str, ...] = ()


class Parts(NamedTuple):
    """What a `SiteModel` is made of."""

    predictors: dict[str, Predictor]
    y: Any
    known: Any
    info: Info[Details]


def gather(grid: Grid, formulas: Mapping[str, Formula], records: Records, kind: str) -> Parts:
    """The predictors, and the visits with the covariates they need. `kind` is for the title."""
    found = _covariates(grid, formulas)
    known = _known_seasons(found, len(grid.seasons), len(grid.sites))
    usable = (records.y != MISSING) & known[:, None]
    for name in _at_level(found, covariates.of_visits):
        usable &= found[name].present | ~records.applies.get(name, np.True_)
    known &= usable.any((0, 1))
    if not known[:2].all(0).any():
        raise _nothing_usable(grid, formulas)

    in_use: dict[object, np.ndarray] = {
        covariates.of_sites: known[0],
        covariates.of_steps: known[1:],
    }
    predictors, specs, samples, used = {}, {}, {}, {}
    for name, formula in formulas.items():
        source, applies = found[name], records.applies.get(name)
        used[name] = in_use.get(_level(name), usable) if applies is None else usable & applies
        rows = source.rows_in(used[name])
        predictors[name], specs[name] = learn_predictor(formula, source.table, rows, source.cells)
        samples[name] = source.table, rows

    notes = [*grid.table.notes, *grid.notes, *records.notes]
    notes += [note for source in found.values() for note in source.notes]
    notes += [note for spec in specs.values() for note in spec.notes]
    notes += _masking_notes(grid, records, usable, found, formulas)
    notes += [PLANNED] if grid.is_planned else []
    sites, visits = int(known[0].sum()), int(usable.sum())
    opening, span = "Single-season", ""
    if len(grid.seasons) > 1:
        opening, span = "Dynamic", f"{len(grid.seasons):,} seasons, "
    info = Info(
        title=f"{opening} {kind}: {sites:,} sites, {span}{visits:,} visits",
        notes=tuple(dict.fromkeys(notes)),
        sample_size=sites,
        observations=visits,
        details=Details(grid, specs, samples, used, records.labels),
    )
    return Parts(predictors, np.where(usable, records.y, MISSING).astype(np.int8), known, info)


def parse_formulas(**texts: str) -> dict[str, Formula]:
    return {name: _formula(text, name) for name, text in texts.items()}


def variables(formulas: Mapping[str, Formula]) -> list[str]:
    return list(dict.fromkeys(name for one in formulas.values() for name in one.required))


def _formula(text: str, name: str) -> Formula:
    formula = Formula.parse(text, name=name)
    if formula.response is not None:
        raise EcojaxError(
            f"The {name} formula '{text}' has a left-hand side. Begin it with ~, and name the "
            "column of detections with y=."
        )
    return formula


def detections(grid: Grid, highest: int = 1) -> Int[np.ndarray, "seasons visits sites"]:
    """The numbers from 0 to `highest` that the visits recorded."""
    if grid.is_planned:
        return np.where(grid.rows < 0, MISSING, 0)
    table, name = grid.table, grid.columns.y
    values = table.numbers(name, copy=False)
    missing = np.isnan(values)
    wrong = ~(missing | (values == 0) | (values == 1) | (values == highest))
    if wrong.any():
        row = int(wrong.argmax())
        remedy = (
            "If these are counts, replace every count above 0 with 1."
            if highest == 1 and values[row] > 1 and values[row].is_integer()
            else "Correct it, or leave the cell empty if the visit was not made. If the detections "
            "are in other columns, name them with y=."
        )
        extent = f" ({wrong.sum():,} values in all)" if wrong.sum() > 1 else ""
        message = f"{table.cell(row, name)} is not {_MEANINGS[highest]}{extent}."
        raise table.error(row, name, f"{message} {remedy}")
    return grid.spread((values > 0).astype(np.int8) + (values > 1) - missing, MISSING)


def _level(name: str) -> Callable[[Grid, Formula], Covariates]:
    return _GATHER[name.partition("[")[0]]


def _at_level(names: Iterable[str], level: Callable[..., Covariates]) -> list[str]:
    return [name for name in names if _level(name) is level]


def _covariates(grid: Grid, formulas: Mapping[str, Formula]) -> dict[str, Covariates]:
    """Formulas that read the same columns at the same level share them."""
    keys = {name: (_level(name), formula.required) for name, formula in formulas.items()}
    found = {}
    for name, key in keys.items():
        if key not in found:
            found[key] = _level(name)(grid, formulas[name])
    return {name: found[key] for name, key in keys.items()}


def _known_seasons(
    found: Mapping[str, Covariates], seasons: int, sites: int
) -> Bool[np.ndarray, "seasons sites"]:
    """A site's state has a probability until the first step that lacks a covariate."""
    known = np.ones((seasons, sites), dtype=bool)
    for name in _at_level(found, covariates.of_sites):
        known[0] &= found[name].present
    for name in _at_level(found, covariates.of_steps):
        known[1:] &= found[name].present
    return np.logical_and.accumulate(known)


def _nothing_usable(grid: Grid, formulas: Mapping[str, Formula]) -> EcojaxError:
    gappy = listing(f"'{name}'" for name in variables(formulas) if grid.table.missing(name).any())
    message = f"no site has all the covariates that it needs. Fill in or leave out {gappy}."
    return grid.table.error(None, None, message)


def _masking_notes(
    grid: Grid,
    records: Records,
    usable: np.ndarray,
    found: Mapping[str, Covariates],
    formulas: Mapping[str, Formula],
) -> list[str]:
    table, recorded, notes = grid.table, records.y, []
    if blank := int(((recorded == MISSING) & (grid.rows >= 0)).sum()):
        notes.append(f"Visits with no value of '{grid.columns.y}', taken as not made: {blank:,}.")
    unexplained = (recorded != MISSING) & ~usable
    for name, formula in formulas.items():
        lacking, reach = ~found[name].present, ""
        if _level(name) is covariates.of_steps:
            lacking = np.logical_or.accumulate(np.insert(lacking, 0, False, axis=0))[:, None]
            reach = " in an earlier season"
        masked = unexplained & lacking & records.applies.get(name, True)
        if masked.any():
            columns = [column for column in formula.required if table.missing(column).any()]
            notes.append(
                f"Visits masked because {name} lacks "
                f"{' or '.join(map(repr, columns or formula.required))}{reach}: "
                f"{masked.sum():,}, the first in {row_name(table, int(grid.rows[masked].min()))}."
            )
            unexplained &= ~masked
    if len(idle := np.flatnonzero(~usable.any((0, 1)))):
        names = listing((grid.sites[site] for site in idle), 6)
        notes.append(f"Sites left out for having no usable visit: {len(idle):,} ({names}).")
    return notes
