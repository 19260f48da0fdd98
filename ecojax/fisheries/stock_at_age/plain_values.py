"""A stock described by values at each age, and a curve described by its parameters."""

import dataclasses
from collections.abc import Mapping
from typing import Any, get_args

import jax
import numpy as np

from ecojax.core import EcojaxError, listing, number, numbers, one_of
from ecojax.core.tiers import tiered
from ecojax.fisheries.shared import equilibrium as points
from ecojax.fisheries.shared.age_stock import AgeState, summary_f
from ecojax.fisheries.shared.age_tables import HIGHEST
from ecojax.fisheries.shared.columns import label_column, marks_plus
from ecojax.likelihoods.stocks import age_dynamics as dynamics
from ecojax.likelihoods.stocks.age_dynamics import Biology, Curve, Equation, Recruitment
from ecojax.tables import Table

BY_AGE = (*Biology._fields, "selectivity", "F", "numbers")

_REQUIRED = ("natural_mortality", "weight", "maturity")
_CURVE_KEYS = ("curve", "a", "b", "R0", "steepness", "sd", "rho")


def table_values(table: Table) -> tuple[dict[str, np.ndarray], int, bool]:
    """The columns that describe a stock in order of age, the first age, and if the last has a +."""
    if len(table) < 2:
        raise table.error(None, None, "give a row for each of at least two ages.")
    ages = label_column(table, "age", "an age in whole years")
    order = np.argsort(ages, kind="stable")
    if (steps := np.diff(ages[order]) != 1).any():
        row, before = order[steps.argmax() + 1], order[steps.argmax()]
        raise table.error(
            row, "age", f"age {ages[row]} follows {ages[before]}. Give one row for every age."
        )
    columns = {name: name for name in BY_AGE if table.has(name)}
    if "natural_mortality" not in columns and table.has("M"):
        columns["natural_mortality"] = "M"
    values = {}
    for name, column in columns.items():
        found, most = table.numbers(column, required=True), HIGHEST.get(name, np.inf)
        table.refuse(found < 0, column, "{} is negative. Correct it.")
        table.refuse(found > most, column, f"{{}} is above {most:g}. Check its units.")
        values[name] = found[order]
    return values, int(ages.min()), marks_plus(table.labels("age").levels)


def table_notes(table: Table) -> tuple[str, ...]:
    """A misspelt column would otherwise give way to its default unseen."""
    known = {table.resolve(name) for name in ("age", "M", *BY_AGE) if table.has(name)}
    unused = [header for header in table.columns if header not in known]
    return table.notes + ((f"These columns were not used: {listing(unused)}.",) if unused else ())


def checked_values(given: Mapping[str, object], count: int | None) -> dict[str, np.ndarray]:
    """Each as an array by age. `count` is the number of ages, where that is known already."""
    if tables := [name for name, value in given.items() if np.asarray(value, object).ndim > 1]:
        raise EcojaxError(f"Give {listing(tables)} as one value for each age, not as a table.")
    values = {
        name: numbers(value, name, 0, HIGHEST.get(name, np.inf)) for name, value in given.items()
    }
    sizes = {name: len(value) for name, value in values.items() if len(value) > 1}
    count = count or max(sizes.values(), default=1, key=list(sizes.values()).count)
    if wrong := [f"{name} has {size}" for name, size in sizes.items() if size != count]:
        raise EcojaxError(
            f"There are {count} ages, but {listing(wrong)} values. Give one number, or one for "
            "each age."
        )
    return {name: np.broadcast_to(value, count).copy() for name, value in values.items()}


def blank_state(
    values: Mapping[str, np.ndarray], first_age: int, plus_group: bool, equation: Equation
) -> AgeState:
    """A state for `with_values` to fill."""
    absent = [name for name in _REQUIRED if name not in values]
    if absent := absent + ["selectivity or F"] * values.keys().isdisjoint({"selectivity", "F"}):
        raise EcojaxError(
            f"The stock has no {listing(absent)}. Give each as an argument of stock_at_age or as "
            "a column of its table, or start from a VPA or a fit of catch_at_age."
        )
    zeros: Any = np.zeros_like(values["weight"])
    if len(zeros) < 2:
        raise EcojaxError("The stock needs at least two ages. Give a weight for each.")
    biology = Biology(*[zeros] * len(Biology._fields))._replace(catch_weight=values["weight"])  # type: ignore[arg-type]
    lagged: Any = np.zeros(max(first_age, 1))
    return AgeState(biology, zeros, zeros[0], zeros, lagged, None, first_age, plus_group, equation)


def with_values(
    state: AgeState, values: Mapping[str, Any], F_ages: tuple[int, int] | None
) -> AgeState:
    """`F` sets the current level of fishing, and its pattern too unless `selectivity` does."""
    biology = {name: values[name] for name in Biology._fields if name in values}
    changes: dict[str, Any] = {"biology": state.biology._replace(**biology)}
    for name in ("F", "selectivity"):
        if name in values:
            level = summary_f(values[name], F_ages, state.first_age)
            if level > 0:
                changes["selectivity"] = values[name] / level
            elif name == "selectivity" or "selectivity" not in values:
                raise EcojaxError(f"{name} is zero at the ages that measure F. Give a selectivity.")
            changes |= {"current_f": level} if name == "F" else {}
    if "numbers" in values:
        changes["numbers"] = np.append(0, values["numbers"][1:])
    return dataclasses.replace(state, **changes)


def check_state(state: AgeState) -> None:
    biology = state.biology
    if not (biology.weight * biology.maturity).any():
        raise EcojaxError("No age has both weight and maturity, so nothing spawns. Check both.")
    if not np.isfinite(state.selectivity).all():
        raise EcojaxError("There was no fishing in the recent years. Raise recent_years.")
    if state.plus_group and not biology.natural_mortality[-1] > 0:
        raise EcojaxError(
            "natural_mortality is zero in the plus group, which would then grow without limit. "
            "Give it a positive value."
        )


@tiered
def settled(state: AgeState) -> AgeState:
    """The stock in equilibrium at its current F: for each recruit, if it has no curve."""
    f = state.current_f
    recruits = 1.0 if state.recruitment is None else points.recruits_at(state, f)
    alive = recruits * points.numbers_per_recruit(state, f)
    return dataclasses.replace(with_spawners(state, alive), numbers=alive.at[0].set(0))


def with_spawners(state: AgeState, alive: Any) -> AgeState:
    """As if these numbers had spawned in each of the last years."""
    spawners = dynamics.spawning_biomass(alive, state.current_f * state.selectivity, state.biology)
    return dataclasses.replace(state, spawners=spawners + 0 * state.spawners)


def stated_curve(given: Mapping, state: AgeState) -> Recruitment:
    for key, value in given.items():
        one_of(key, "A key of stock_recruit", _CURVE_KEYS)
        if key != "curve":
            number(value, f"stock_recruit: '{key}'", -np.inf)
    curve: Any = one_of(given.get("curve", "beverton_holt"), "curve", get_args(Curve))
    shape = {key: float(given[key]) for key in ("a", "b", "R0", "steepness") if key in given}
    forms = [{"R0"}] if curve == "constant" else [{"a", "b"}, {"R0", "steepness"}]
    if set(shape) not in forms or min(shape.values()) <= 0:
        wanted = ", or ".join(" and ".join(sorted(form)) for form in forms)
        raise EcojaxError(f"stock_recruit: the {curve} curve needs positive values of {wanted}.")
    steepness, highest = shape.get("steepness", 1.0), np.inf if curve == "ricker" else 1
    sd, rho = float(given.get("sd", 0)), float(given.get("rho", 0))
    if not (0.2 < steepness <= highest and sd >= 0 and abs(rho) < 1):
        raise EcojaxError(
            "stock_recruit: steepness must be above 0.2 and, but for Ricker's curve, at most 1; "
            "sd cannot be negative; and rho must lie between -1 and 1."
        )
    if "R0" in shape:
        per_recruit = points.spawners_per_recruit(state, 0.0)
        a, b = jax.device_get(dynamics.from_steepness(curve, shape["R0"], steepness, per_recruit))
    else:
        a, b = shape["a"], shape["b"]
    values: Any = np.array([a, b, sd, rho, 0.0])
    return Recruitment(*values, curve=curve)  # type: ignore[misc]
