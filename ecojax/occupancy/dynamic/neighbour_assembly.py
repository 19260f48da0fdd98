"""From a grid of visits, formulas and a neighbourhood to the model with neighbours."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ecojax.core import EcojaxError, listing
from ecojax.likelihoods.sites.visits import MISSING
from ecojax.occupancy.dynamic.likelihood import links_of
from ecojax.occupancy.dynamic.neighbour_model import (
    SHARE,
    CoupledOccupancy,
    CoupledProcess,
    Landscape,
)
from ecojax.occupancy.dynamic.neighbourhood import Neighbourhood, Reach
from ecojax.occupancy.shared.assembly import Records, gather
from ecojax.occupancy.shared.covariates import Covariates, of_sites, of_steps
from ecojax.occupancy.shared.grid import Grid
from ecojax.predictors import learn_predictor
from ecojax.tables import Formula

_CHANGES = ("colonization", "extinction")


def couple(
    grid: Grid,
    formulas: Mapping[str, Formula],
    links: Mapping[str, str],
    reach: Reach,
    records: Records,
) -> CoupledOccupancy:
    """Every site has a state in every season, visited or not, since its neighbours depend on it."""
    _check_formulas(grid, formulas)
    found = reach.find(grid)
    predictors, y, _, info = gather(
        grid, {"detection": formulas["detection"]}, records, "occupancy"
    )
    details, surrounded = info.details, {}
    specs, samples, used = dict(details.specs), dict(details.samples), dict(details.used)
    notes = [note for note in info.notes if not note.startswith("Sites left out")]
    for name in ("occupancy", *_CHANGES):
        formula = formulas[name]
        table, cells, used[name], filled = _covariates(grid, _without_share(formula))
        rows = np.arange(len(table))
        if SHARE in formula.variables:
            # The predictor is a line in the share, so it is learnt at both ends.
            ends = table.take(np.tile(rows, 2)).assign({SHARE: np.repeat([0.0, 1.0], len(rows))})
            predictors[name], specs[name] = learn_predictor(formula, ends, None, cells)
            surrounded[name] = specs[name].predictor(ends, cells + len(rows))[0]
            table = table.assign({SHARE: np.linspace(0, 1, len(rows))})  # for the figures
        else:
            predictors[name], specs[name] = learn_predictor(formula, table, None, cells)
        samples[name] = table, np.ones(len(table), dtype=bool)
        notes += [*filled, *specs[name].notes]
    notes += [*(reach.table.notes if reach.table else ()), *_notes(grid, y, found.neighbourhood)]
    process = CoupledProcess(
        {name: predictors[name] for name in formulas},
        links_of(formulas, links),
        {name: surrounded.get(name, predictors[name]) for name in _CHANGES},
        found.neighbourhood,
        len(grid.seasons),
    )
    specs = {name: specs[name] for name in formulas}
    info = replace(
        info,
        title=info.title.replace(":", f" ({found.words}):", 1),
        notes=tuple(dict.fromkeys(notes)),
        details=Landscape(grid, specs, samples, used, details.labels, found.places, found.spacing),
    )
    known = np.ones((len(grid.seasons), len(grid.sites)), dtype=bool)
    return CoupledOccupancy(process, y, known, info=info)  # type: ignore[arg-type]


def _check_formulas(grid: Grid, formulas: Mapping[str, Formula]) -> None:
    using = [name for name, formula in formulas.items() if SHARE in formula.variables]
    if not using:
        raise EcojaxError(
            f"No formula uses the neighbours. Add the term, as in colonization='~ {SHARE}', or "
            "leave out the radius, kernel or table of neighbours."
        )
    if grid.table.has(SHARE):
        message = "formulas use this name for the neighbours' true occupancy. Rename the column."
        raise grid.table.error(None, SHARE, message)
    for name in using:
        if name not in _CHANGES:
            raise EcojaxError(
                f"Only colonization and extinction can depend on '{SHARE}'. Remove it from the "
                f"{name} formula."
            )
        if formulas[name].network or SHARE in _without_share(formulas[name]).variables:
            raise EcojaxError(
                f"The {name} formula must be a straight line in '{SHARE}'. Use it as a plain term "
                f"or in an interaction, as in '~ {SHARE} * habitat', and not inside a function."
            )
    # Their Hessian would be dense, and the filter's third derivatives take minutes to compile.
    for name in (name for name, formula in formulas.items() if formula.terms.has_effects):
        raise EcojaxError(
            f"A model with neighbours cannot have the random terms or smooths of the {name} "
            "formula. Use factor() for groups, and poly() for a curve."
        )


def _without_share(formula: Formula) -> Formula:
    """Only to tell which columns it reads."""
    fixed = formula.terms.fixed
    rest = tuple(node for node in fixed.variables if (node.kind, node.value) != ("name", SHARE))
    return replace(formula, terms=replace(formula.terms, fixed=replace(fixed, terms=(rest,))))


def _covariates(grid: Grid, formula: Formula) -> Covariates:
    found = (of_steps if formula.name in _CHANGES else of_sites)(grid, formula)
    for *step, site in np.argwhere(~found.present)[:1].tolist():
        rows = grid.rows[(*step, ..., site)].ravel()
        lacking = (name for name in formula.variables if not _has_value(grid, name, rows))
        when = f" in season {grid.seasons[step[0]]}" if step else ""
        raise grid.table.error(
            int(rows[rows >= 0][0]) if (rows >= 0).any() else None,
            next(name for name in lacking if grid.table.resolve(name) != grid.columns.season),
            f"site {grid.sites[site]} has no value{when}, and its neighbours depend on its "
            f"{formula.name}. Fill it in, in a row with an empty detection if there was no visit.",
        )
    return found


def _has_value(grid: Grid, name: str, rows: np.ndarray) -> bool:
    return not grid.table.missing(name)[rows[rows >= 0]].all()


def _notes(grid: Grid, y: np.ndarray, neighbourhood: Neighbourhood) -> list[str]:
    heeded = np.asarray(neighbourhood.ends)[np.asarray(neighbourhood.weights) > 0]
    counts = np.bincount(heeded, minlength=len(grid.sites))
    notes = [
        f"A site has {counts.mean():.3g} neighbours on average. The likelihood is a pair "
        "approximation, and simulation is exact."
    ]
    kinds = {
        "Sites with no neighbour, whose share is zero": counts == 0,
        "Sites with no usable visit, whose states are inferred": (y == MISSING).all((0, 1)),
    }
    for text, chosen in kinds.items():
        if chosen.any():
            names = listing((grid.sites[site] for site in np.flatnonzero(chosen)), 6)
            notes.append(f"{text}: {chosen.sum():,} ({names}).")
    return notes
