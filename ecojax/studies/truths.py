"""Reads a truth: coefficients on either scale, goals, and what is left to be solved."""

from collections.abc import Mapping
from contextlib import suppress
from typing import TypeAlias

import numpy as np
import pandas as pd

from ecojax.core import EcojaxError, Model, Parameter, listing
from ecojax.core.nests import nests_of, with_nests_flattened
from ecojax.inference import Fit
from ecojax.inference.unknowns import Unknowns, as_mapping, assignments, find
from ecojax.studies.goals import Goal, read_goals, solved
from ecojax.studies.scales import linked, natural_coefficient

Truth: TypeAlias = Fit | Mapping[str, object]
Place: TypeAlias = tuple[str, int | None]  # a parameter, and the element if only one is meant

SOLVE = "solve"


class IncompleteTruthError(EcojaxError):
    """Some coefficient has no true value."""


def read_truth(
    model: Model, unknowns: Unknowns, truth: Truth
) -> tuple[Model, dict[str, np.ndarray]]:
    """The model to simulate, and every parameter's value. Those held fill gaps in `truth`."""
    parameters, values = unknowns.parameters, unknowns.starts()
    for block in unknowns.outer:
        values[block.name][~unknowns.held[block.span].reshape(block.shape)] = np.nan
    given = _of_fit(truth, unknowns) if isinstance(truth, Fit) else as_mapping(truth, "truth")
    given = with_nests_flattened(nests_of(parameters).values(), given, "truth")
    places = _places(model, parameters, given)
    goals = read_goals(model, unknowns, {k: v for k, v in given.items() if k not in places})
    planned = {goal.key: goal.value for goal in goals if goal.key in model.planned_quantities()}
    goals = [goal for goal in goals if goal.key not in planned]
    marked = [name for name in places if isinstance(given[name], str) and given[name] == SOLVE]
    naturals = [name for name in places if natural_coefficient(model, parameters, name)]
    plain = {name: given[name] for name in places if name not in (*marked, *naturals)}
    stated = [name for name in naturals if name not in marked]
    _refuse_two_scales(places, stated, [*plain, *stated])

    for key, place, value in assignments(parameters, plain, "truth", on_bound=True):
        values[key].flat[place] = value
    settled = {places[name] for name in (*plain, *stated)}
    unsolved = _to_solve(parameters, {name: places[name] for name in marked}, settled)
    _blank(values, unsolved)
    known = coefficients_of(unknowns, values).to_dict()
    intercepts = linked(model, {places[name][0]: given[name] for name in stated}, known)
    for key, element in (places[name] for name in stated):
        values[key].flat[element or 0] = intercepts[key]
    _blank(values, unsolved)

    coefficients = coefficients_of(unknowns, values)
    missing = list(coefficients.index[coefficients.isna()])
    _check_count(missing, goals, forgotten=len(missing) > len(unsolved))
    values = solved(model, unknowns, values, goals) if goals else values
    return model.planned_for(planned, values) if planned else model, values


def amended(model: Model, truth: Truth, changes: Mapping[str, object]) -> dict[str, object]:
    """`truth` with `changes`, which replace what it says of the same coefficients on any scale."""
    base = truth.coef.to_dict() if isinstance(truth, Fit) else as_mapping(truth, "truth")
    parameters = model.parameters()
    old, new = _places(model, parameters, base), _places(model, parameters, changes).values()

    def is_replaced(name: str) -> bool:
        return name in old and (old[name] in new or (old[name][0], None) in new)

    return {name: value for name, value in base.items() if not is_replaced(name)} | dict(changes)


def coefficients_of(unknowns: Unknowns, values: Mapping[str, np.ndarray]) -> pd.Series:
    return pd.Series(unknowns.outer.join(values), index=unknowns.names(unknowns.outer))


def _of_fit(fit: Fit, unknowns: Unknowns) -> dict[str, object]:
    theirs = fit.params
    return fit.coef.to_dict() | {
        block.name: theirs[block.name]
        for block in unknowns.inner
        if block.name in theirs and theirs[block.name].shape == block.shape
    }


def _places(
    model: Model, parameters: Mapping[str, Parameter], given: Mapping[str, object]
) -> dict[str, Place]:
    """Of the names that mean parameters. One of a single element always means that element."""
    places: dict[str, Place] = {}
    for name in given:
        if (intercept := natural_coefficient(model, parameters, name)) is not None:
            places[name] = intercept
            continue
        with suppress(EcojaxError):  # it may be a goal, and is refused there if not
            key, element = find(parameters, name, "truth")
            places[name] = key, 0 if np.size(parameters[key].start) == 1 else element
    return places


def _to_solve(
    parameters: Mapping[str, Parameter], marked: Mapping[str, Place], settled: set[Place]
) -> set[tuple[str, int]]:
    """A whole parameter's mark leaves out the elements that have values of their own."""
    found = set()
    for name, (key, element) in marked.items():
        if parameters[key].random:
            raise EcojaxError(f"truth: '{name}' is random. Solve for a coefficient instead.")
        every = {(key, place) for place in range(np.size(parameters[key].start))}
        found |= every - settled if element is None else {(key, element)}
    return found


def _blank(values: Mapping[str, np.ndarray], elements: set[tuple[str, int]]) -> None:
    for key, element in elements:
        values[key].flat[element] = np.nan


def _refuse_two_scales(places: Mapping[str, Place], naturals: list[str], names: list[str]) -> None:
    for natural in naturals:
        for other in (name for name in names if name != natural):
            if places[other] == places[natural]:
                raise EcojaxError(
                    f"truth: '{other}' and '{natural}' give the same coefficient. Keep one."
                )


def _check_count(missing: list[str], goals: list[Goal], forgotten: bool) -> None:
    """Each goal takes the place of one coefficient."""
    if len(missing) == len(goals):
        return
    named = listing(goal.name for goal in goals)
    if len(missing) < len(goals):
        left = f"only {listing(missing)} is" if missing else "no coefficient is"
        raise EcojaxError(
            f"truth has goals for {named}, but {left} left to solve for. For each goal, leave out "
            f"one coefficient or give it the value '{SOLVE}'."
        )
    if forgotten and not goals:
        raise IncompleteTruthError(
            f"truth has no value for {listing(missing, 30)}. Give every coefficient a true value."
        )
    raise (IncompleteTruthError if forgotten else EcojaxError)(
        f"truth leaves {listing(missing, 30)} to be solved for, but has "
        f"{f'goals only for {named}' if goals else 'no goal'}. For each of them, give a true value "
        "or the value of one derived quantity."
    )
