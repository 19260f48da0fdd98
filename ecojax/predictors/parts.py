"""The parts of a model that formulas describe, from their tables to their predictors."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from math import log
from typing import Literal, NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ecojax.core import EcojaxError, number, one_of, positive
from ecojax.core.constraints import Constraint
from ecojax.predictors.grid import Grid
from ecojax.predictors.linear import Predictor
from ecojax.predictors.links import LINKS
from ecojax.predictors.specs import PredictorSpec, learn_predictor
from ecojax.tables import Formula

LinkName: TypeAlias = Literal["identity", "log", "logit", "cloglog", "probit"]
Observed: TypeAlias = dict[str, Float[np.ndarray, "units *occasions"]]


@dataclass(frozen=True, eq=False)
class Part:
    """One quantity that a formula describes, such as abundance or capture.

    Args:
        formula: Whatever the user gave, such as "~ elev + s(date) + (1 | observer)".
        grid: The cells that need a value, and their covariates.
        link: Between the quantity and its linear predictor.
        start: A rough value of the quantity. By default its linear predictor starts at zero.
        masks: An observed field of the grid's shape. Where a cell lacks a covariate, it gets NaN.
            By default the whole unit is masked, which is right for any model.
    """

    formula: str | Formula
    grid: Grid
    link: LinkName
    _: KW_ONLY
    start: float | None = None
    masks: str | None = None


class Learnt(NamedTuple):
    """What only the host needs of a part. `grid` has just the cells that are fitted."""

    spec: PredictorSpec
    grid: Grid
    level: float


class Assembly(NamedTuple):
    """Parts with their data. The predictors have the units on their last axis."""

    predictors: dict[str, Predictor]
    learnt: dict[str, Learnt]
    used: Bool[np.ndarray, " units"]
    observed: Observed
    notes: list[str]


def assemble(parts: Mapping[str, Part], observed: Observed) -> Assembly:
    """Mask what lacks a covariate or an observation, and learn each formula from the rest."""
    formulas = {name: _formula(part.formula, name) for name, part in parts.items()}
    grids = {name: _settled(part.grid, formulas[name]) for name, part in parts.items()}
    first = next(iter(grids.values()))
    used, observed, notes = np.ones(len(first.rows), dtype=bool), dict(observed), []
    for name, grid in grids.items():
        if not grid.labels[0].equals(first.labels[0]):
            raise EcojaxError(f"The grid of {name} has other units. Make all from one Grid.of.")
        for column in formulas[name].required:
            lacking = np.append(grid.table.missing(column), False)[grid.rows]
            if (key := parts[name].masks) is None:
                lacking[~used] = False
                what, lost = "Units", _by_unit(lacking)
                used &= ~lost
            else:
                if key not in observed or observed[key].shape != lacking.shape:
                    raise EcojaxError(f"{name} can mask only an observed field of its own shape.")
                grids[name] = grids[name].where(~lacking)
                what = "Observations"
                lost = lacking = lacking & ~np.isnan(observed[key])
                observed[key] = np.where(lost, np.nan, observed[key])
            if lost.any():
                place = grid.table.place(int(grid.rows[lacking].min()))
                notes.append(
                    f"{what} masked because {name} lacks '{column}': {lost.sum():,}, the first "
                    f"in {place.removeprefix(f'{grid.table.source}, ')}."
                )
    seen = np.any([_by_unit(~np.isnan(values)) for values in observed.values()], axis=0)
    if empty := int((used & ~seen).sum()):
        notes.append(f"Units masked because they have no observation: {empty:,}.")
    if not (used := used & seen).any():
        message = " ".join(["no unit can be used.", *notes, "Fill in the missing values."])
        raise first.table.error(None, None, message)

    predictors, learnt = {}, {}
    for name, grid in grids.items():
        grid = grid.where(used)
        rows = np.isin(np.arange(len(grid.table)), grid.rows)
        predictors[name], spec = learn_predictor(formulas[name], grid.table, rows, grid.rows.T)
        learnt[name] = Learnt(spec, grid, _level(name, parts[name]))
        notes = [*grid.table.notes, *notes, *spec.notes]
    return Assembly(predictors, learnt, used, observed, notes)


def inverse_link(link: str, linear: Float[Array, "*cells"]) -> Float[Array, "*cells"]:
    if link in LINKS:
        return LINKS[link].probability(linear)
    return jnp.exp(linear) if link == "log" else linear


def link_range(link: str) -> Constraint:
    return "unit" if link in LINKS else "positive" if link == "log" else "real"


def _formula(given: str | Formula, name: str) -> Formula:
    formula = given if isinstance(given, Formula) else Formula.parse(given, name=name)
    if formula.left:
        raise EcojaxError(f"The {name} formula '{given}' has a left-hand side. Begin it with ~.")
    return replace(formula, name=name)


def _settled(grid: Grid, formula: Formula) -> Grid:
    try:
        columns = list(map(grid.table.resolve, formula.required))
    except EcojaxError as error:
        raise EcojaxError(f"{error} It is needed by the {formula.name} formula.") from None
    return grid.settled(columns)


def _level(name: str, part: Part) -> float:
    link = one_of(part.link, f"The link of {name}", ["identity", "log", *LINKS])
    what = f"The start of {name}"
    if part.start is None:
        return 0.0
    if link in LINKS:
        return LINKS[link].linear(number(part.start, what, 0, 1, ends=False))
    return log(positive(part.start, what)) if link == "log" else number(part.start, what, -np.inf)


def _by_unit(cells: Bool[np.ndarray, "units *occasions"]) -> Bool[np.ndarray, " units"]:
    return np.asarray(cells.reshape(len(cells), -1).any(1))
