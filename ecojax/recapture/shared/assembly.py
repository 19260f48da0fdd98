"""From captures, states and formulas to the model."""

from collections.abc import Mapping
from dataclasses import replace
from math import log
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from ecojax.core import EcojaxError, Info
from ecojax.likelihoods.sites.visits import MISSING
from ecojax.recapture.shared.captures import Captures
from ecojax.recapture.shared.details import PLANNED, Details
from ecojax.recapture.shared.model import STEPS, Recapture, fitted_cells
from ecojax.recapture.shared.parts import learn
from ecojax.recapture.shared.ridges import find_ridges
from ecojax.recapture.shared.states import States
from ecojax.recapture.shared.variables import Variable, Variables
from ecojax.tables import Formula, Table
from ecojax.tables.checks import row_name

Histories = Int[np.ndarray, "occasions animals"]

_SURVIVAL = 0.7  # over a typical interval, to start from
_RARELY = -1.5  # the log odds of a move or an error, to start from


def parse_formulas(**texts: str) -> dict[str, Formula]:
    formulas = {name: Formula.parse(text, name=name) for name, text in texts.items()}
    for name in (name for name, formula in formulas.items() if formula.left):
        raise EcojaxError(f"The {name} formula has a left-hand side. Begin it with ~.")
    return formulas


def needs_animals(formulas: Mapping[str, Formula], table: Table) -> bool:
    """Whether every animal needs a history of its own, for an effect of its own."""
    return not table.has("animal") and any("animal" in f.variables for f in formulas.values())


def assemble(variables: Variables, states: States, formulas: Mapping[str, Formula]) -> Recapture:
    captures, intervals = variables.captures, variables.intervals
    y, table, scheme = states.coded(captures), captures.table, states.scheme
    if states.several:
        states.refuse_impossible(captures, y, intervals > 0)
    outcomes = {name: states.table(name) for name in formulas}
    read = {}
    for name, formula in formulas.items():
        for one in formula.variables:
            if one in outcomes[name] and table.has(one) and table.resolve(one) != captures.column:
                raise table.error(None, one, "the model makes a column of this name. Rename it.")
        read[name] = _found(
            variables, formula, [v for v in formula.required if v not in outcomes[name]]
        )
    last = np.where(captures.removed, captures.latest, len(y) - 1)
    design = _design(y, last, [variable for own in read.values() for variable in own.values()])
    cells = fitted_cells(design, intervals)
    used, notes = _in_use(captures, cells, read)
    cells = {name: own & used for name, own in cells.items()}
    if not cells["survival"].any():
        message = " ".join(
            ["no animal could have been caught again.", *notes, "Add later records."]
        )
        raise table.error(None, captures.column, message)

    predictors, profiles, parts = {}, {}, {}
    places = table.select([]).take(captures.own_rows)
    for name, formula in formulas.items():
        found = learn(formula, read[name], outcomes[name], cells[name], places)
        predictors[name], profiles[name], parts[name] = found
        notes += parts[name].spec.notes
    final = int(np.flatnonzero(cells["capture"].any(1))[-1])
    ridges = find_ridges(parts, scheme, cells, final)
    weights = captures.count * used
    recaptures = (cells["capture"] & (y > 0)) * weights
    losses = (recaptures * captures.removed * (np.arange(len(y))[:, None] == last)).sum(1)
    steps = int(cells["survival"].any(1).sum()) - (ridges is not None)
    by_time = bool(parts["survival"].of_time) and not parts["survival"].of_both
    arrays: dict[str, Any] = {
        "profiles": {name: own for name, own in profiles.items() if own is not None},
        "y": _until(y, last),
        "design": design,
        "count": captures.count,
        "used": used,
        "intervals": intervals,
        "losses": losses / recaptures.sum(1).clip(1),
        "final": np.asarray(final),
        "examples": None if ridges is None else ridges.examples,
    }
    model = Recapture(
        predictors=predictors,
        scheme=scheme,
        individuals=int(captures.count.sum()) if captures.count.max() > 1 else None,
        even=bool((intervals == 1).all()),
        trending=by_time and steps > 1 and len(parts["survival"].outcomes) == 1,
        **arrays,
    )
    if not model.even:
        notes.append("Survival is for one unit of time, and the intervals are not all 1.")
    title = "Multistate capture-recapture" if states.several else "Cormack-Jolly-Seber survival"
    title += f": {weights.sum():,.0f} animals, {len(y)} occasions"
    listed = captures.occasions.table
    notes = [*table.notes, *(listed.notes if listed else ()), *variables.notes, *notes]
    info = Info(
        title=title + f", states {', '.join(states.names)}" * states.several,
        notes=tuple(dict.fromkeys(notes + [PLANNED] * (not recaptures.any()))),
        details=Details(variables, states, parts, _levels(captures, intervals), ridges),
    )
    return model.replace(info=replace(info, **model.sizes()))


def _found(variables: Variables, formula: Formula, names: list[str]) -> dict[str, Variable]:
    try:
        return {name: variables(name) for name in names}
    except EcojaxError as error:
        raise EcojaxError(f"{error} It is needed by the {formula.name} formula.") from None


def _design(y: Histories, last: Int[np.ndarray, " animals"], read: list[Variable]) -> Histories:
    """A simulation goes on past a removal, unless the animal was never released or lacks values."""
    ends = last == (y > 0).argmax(0)
    for variable in (variable for variable in read if min(variable.rows.shape) > 1):
        ends |= ((variable.codes < 0) & (np.arange(len(y))[:, None] >= last)).any(0)
    return _until(y, np.where(ends, last, len(y)))


def _until(y: Histories, last: Int[np.ndarray, " animals"]) -> Histories:
    return np.where(np.arange(len(y))[:, None] > last, np.int8(MISSING), y)


def _in_use(
    captures: Captures,
    cells: Mapping[str, Bool[np.ndarray, "occasions animals"]],
    read: Mapping[str, Mapping[str, Variable]],
) -> tuple[Bool[np.ndarray, " animals"], list[str]]:
    """An animal that lacks a covariate of its own is masked. Other gaps are refused.

    A value that changes is seldom known unless the animal was caught, so masking would keep only
    those that always were.
    """
    used, notes, table = np.ones(len(captures.count), bool), [], captures.table
    for part, own in read.items():
        for name, variable in own.items():
            lacking = cells[part] & (variable.codes[: len(cells[part])] < 0) & used
            if not lacking.any():
                continue
            occasion, animal = (int(axis[0]) for axis in np.nonzero(lacking))
            row = int(captures.own_rows[animal])
            if len(variable.rows) == 1:
                lost = lacking.any(0)
                used &= ~lost
                notes.append(
                    f"Animals masked because {part} lacks '{name}': "
                    f"{captures.count[lost].sum():,.0f}, the first in {row_name(table, row)}."
                )
                continue
            label = captures.occasions.labels[occasion]
            when = f"{'from' if part in STEPS else 'on'} occasion {label}"
            if variable.rows.shape[1] == 1 and variable.table is not table:
                raise variable.table.error(occasion, name, f"{part} needs it {when}. Fill it in.")
            raise table.error(
                row,
                name,
                f"{part} needs this animal's value {when}, whether it was caught or not. Fill it "
                "in, use its first value alone, or make it a state of ej.recapture.multistate.",
            )
    return used, notes


def _levels(captures: Captures, intervals: Float[np.ndarray, " steps"]) -> dict[str, float]:
    """Between its first and last captures an animal was surely alive."""
    occasions = np.arange(len(captures.y))[:, None]
    alive = (occasions > captures.first) & (occasions < captures.latest)
    caught, missed = (
        1 + (alive & own).sum(0) @ captures.count for own in (captures.y > 0, captures.y == 0)
    )
    rate = -log(_SURVIVAL) / intervals[intervals > 0].mean()
    return {
        "survival": -rate - log(-np.expm1(-rate)),
        "capture": float(np.clip(log(caught / missed), -3, 3)),
        "transition": _RARELY,
        "assignment": _RARELY,
        "initial": 0.0,
    }
