"""`area_strata`: a regression of catches in, its strata out."""

from typing import Literal, cast

import numpy as np
import pandas as pd

from ecojax import inference
from ecojax.core import EcojaxError, one_of, positive, whole_number
from ecojax.inference import Fit, constructor
from ecojax.regression.area_strata.cells import (
    STRATUM,
    Cells,
    Codes,
    Places,
    label,
    labelled,
    rectangles,
    strata_of,
)
from ecojax.regression.area_strata.result import SIDES, AreaStrata
from ecojax.regression.area_strata.tree import Tree, grow
from ecojax.regression.glm.constructor import glm
from ecojax.regression.glm.marginal_means import Population, standardised
from ecojax.regression.glm.model import Regression
from ecojax.regression.glm.scales import Scale
from ecojax.tables import Formula, Table
from ecojax.tables.checks import check_distinct, first_column, named_column

_SPELLINGS = {"latitude": ("latitude", "lat"), "longitude": ("longitude", "lon", "long")}
_POPULATION = 500  # rows over which a stratum's rate is averaged


@constructor("regression.area_strata", tables=())
def area_strata(
    model: Regression,
    *,
    cell: float,
    terms: str = STRATUM,
    criterion: Literal["BIC", "AIC"] = "BIC",
    latitude: str | None = None,
    longitude: str | None = None,
    degrees: bool = True,
    min_rows: int = 20,
    max_strata: int = 20,
) -> AreaStrata:
    """Split the fishing ground into rectangles, for as long as each split improves the regression.

    Args:
        model: A regression of catches, without strata, whose table has the place of each row.
        cell: The side of the grid's squares. Cuts lie on its multiples, and a stratum's area is
            that of its fished squares.
        terms: What is added to the formula. 'factor(year) * stratum' gives each its own trend.
        criterion: What each split must lower. AIC makes more strata, some of them by chance.
        latitude: Its column, if that is not latitude or lat.
        longitude: Its column, if that is not longitude, lon or long.
        degrees: The coordinates are degrees, and areas are in square kilometres. Otherwise they
            are projected.
        min_rows: The fewest rows that a stratum may have.
        max_strata: The most strata to make.
    """
    _check_model(model, terms)
    one_of(criterion, "criterion", ("BIC", "AIC"))
    least, most = whole_number(min_rows, "min_rows"), whole_number(max_strata, "max_strata", 2)
    table, used = model.info.details.table, ~np.isnan(model.y)
    columns = _column(table, latitude, "latitude"), _column(table, longitude, "longitude")
    check_distinct(table, dict(zip(_SPELLINGS, columns, strict=True)))
    grid = Cells(columns, positive(cell, "cell"), bool(degrees))
    places = grid.places(table.take(used))

    def build(codes: Codes) -> Regression:
        every = np.zeros(len(table), int)  # masked rows count for nothing, wherever they are
        every[used] = codes
        return _with_strata(model, table.assign({STRATUM: labelled(every, codes.max() + 1)}), terms)

    penalty = 2.0 if criterion == "AIC" else float(np.log(model.info.sample_size or used.sum()))
    tree = grow(model, build, places, penalty, least, most)
    if len(tree.peaks) == 1:
        reason = tree.refusals[0] if tree.refusals else "Use a smaller cell or min_rows."
        raise EcojaxError(f"No cut of the ground gives two strata that can be fitted. {reason}")
    chosen = build(strata_of(places, tree.splits)) if tree.splits else model
    fit = cast("Fit[Regression]", inference.fit(chosen))
    cells = _cell_table(grid, places, tree)
    return AreaStrata(
        _strata_table(grid, places, tree, cells, fit),
        _step_table(grid, tree, criterion, penalty),
        cells,
        fit,
        criterion,
        grid,
        tree.splits,
        title=f"Area strata chosen by {criterion}: {len(tree.splits) + 1}, of {tree.tried:,} cuts",
        notes=tuple(_notes(table, grid, places, tree, most)),
    )


def _check_model(model: Regression, terms: str) -> None:
    recipe = model.info.recipe if isinstance(model, Regression) else None
    if recipe is None or recipe.name != "regression.glm":
        raise EcojaxError("area_strata takes a model that glm returned. For a fit, give fit.model.")
    model.check_fittable()
    if model.quasi:
        raise EcojaxError(
            f"{model.family} has no likelihood, and so no AIC or BIC. Use family='tweedie', "
            "'negative_binomial' or 'binomial'."
        )
    formulas = [spec.formula for spec in model.predictor_specs().values()]
    if any(formula.network is not None for formula in formulas):
        raise EcojaxError("Strata cannot be added to a Network. Give the model a formula.")
    if STRATUM in (name.lower() for formula in formulas for name in formula.variables):
        raise EcojaxError(f"The formula has {STRATUM} already. Leave it out: terms= adds it.")
    added = Formula.parse(terms, name="terms")
    if added.left or STRATUM not in added.terms.fixed.columns:
        raise EcojaxError(
            f"terms must have {STRATUM} as a fixed term, as 'factor(year) * {STRATUM}' does, "
            f"not '{terms}'."
        )


def _column(table: Table, name: str | None, argument: str) -> str:
    found = name or first_column(table, _SPELLINGS[argument]) or argument
    return named_column(table, found, argument)


def _with_strata(model: Regression, table: Table, terms: str) -> Regression:
    """The same call again, so that the fit can be saved."""
    assert model.info.recipe is not None
    call = model.info.recipe.arguments
    formula = f"{call['formula']} + {terms.strip().removeprefix('~')}"
    built = glm(**{**call, "formula": formula, "data": table})
    if built.info.observations != model.info.observations:
        raise EcojaxError("terms reads a column with missing values. Put it in the formula too.")
    return built.as_simulated(model.observations()) if model.info.simulated else built


def _cell_table(grid: Cells, places: Places, tree: Tree) -> pd.DataFrame:
    fished, rows = np.unique(places, axis=0, return_counts=True)
    centres = pd.DataFrame((fished + 0.5) * grid.size, columns=list(grid.columns))
    names = [label(code) for code in strata_of(fished, tree.splits)]
    return centres.assign(**{STRATUM: names}, rows=rows, area=grid.areas(fished))


def _strata_table(
    grid: Cells, places: Places, tree: Tree, cells: pd.DataFrame, fit: Fit[Regression]
) -> pd.DataFrame:
    names = pd.Index([label(code) for code in range(len(tree.splits) + 1)], name=STRATUM)
    edges = pd.DataFrame(grid.size * rectangles(places, tree.splits).reshape(-1, 4), names, SIDES)
    sums = cells.assign(cells=1).groupby(STRATUM)[["rows", "cells", "area"]].sum()
    fishing = Population.fitted(fit.model, [STRATUM], _POPULATION)
    arguments = fishing.under(fit.model, {STRATUM: names.to_numpy()})
    limits = Scale().constraint(fit.model)
    rates = fit.delta(standardised, *arguments, constraint=limits, labels=names)
    return edges.join(sums).join(rates.rename(columns={"estimate": "rate"}))


def _step_table(grid: Cells, tree: Tree, criterion: str, penalty: float) -> pd.DataFrame:
    cuts = [*tree.splits, *([tree.declined] if tree.declined else [])]
    steps = pd.DataFrame(
        {
            "split": ["", *(label(cut.stratum) for cut in cuts)],
            "by": ["", *(grid.columns[cut.axis] for cut in cuts)],
            "at": [np.nan, *(cut.line * grid.size for cut in cuts)],
            "parameters": [peak.parameters for peak in tree.peaks],
            "loglik": [peak.loglik for peak in tree.peaks],
        },
        pd.RangeIndex(1, len(cuts) + 2, name="strata"),
    )
    steps[criterion] = penalty * steps["parameters"] - 2 * steps["loglik"]
    return steps.assign(taken=steps.index <= len(tree.splits) + 1)


def _notes(table: Table, grid: Cells, places: Places, tree: Tree, most: int) -> list[str]:
    notes = []
    if len(tree.splits) + 1 == most:
        notes.append(f"The tree stopped at max_strata={most}, while its splits still paid.")
    if tree.refusals:
        count = f"{len(tree.refusals):,} of {tree.tried:,} cuts"
        notes.append(f"{count} could not be fitted. The first: {tree.refusals[0]}")
    if table.has(STRATUM):
        notes.append(f"The tree's strata replace the column '{table.resolve(STRATUM)}'.")
    if grid.degrees and np.diff(np.unique(places[:, 1]) * grid.size).max(initial=0) > 180:
        notes.append(
            "The longitudes jump by over 180 degrees, so neighbours across that line are taken as "
            "far apart. Write them without the jump: from 0 to 360 in the Pacific."
        )
    return notes
