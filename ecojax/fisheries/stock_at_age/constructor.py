"""One description of an age-structured stock, whatever it came from."""

import dataclasses
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias, get_args

import jax
import numpy as np

from ecojax.core import EcojaxError, listing, one_of, whole_number
from ecojax.fisheries.shared.age_stock import AgeState, checked_span
from ecojax.fisheries.shared.sources import history_of, read_source
from ecojax.fisheries.stock_at_age import plain_values as plain
from ecojax.fisheries.stock_at_age.result import AgeStock
from ecojax.fisheries.stock_at_age.uncertainty import Origin, checked_cv, curve_of, recent_state
from ecojax.inference import Fit, Posterior, constructor
from ecojax.likelihoods.stocks.age_dynamics import Equation
from ecojax.tables import Table

Values: TypeAlias = float | Sequence[float] | None
StatedCurve: TypeAlias = str | Mapping[str, Any] | None

_RECENT_YEARS = 3


def _read(source: object) -> object:
    return source if isinstance(source, AgeStock) else read_source(source)


@constructor("fisheries.stock_at_age", tables=(), readers={"source": _read})
def stock_at_age(
    source: Any = None,
    *,
    stock_recruit: StatedCurve = None,
    recent_years: int | None = None,
    F_ages: Sequence[int] | None = None,
    cv: Mapping[str, float] | None = None,
    natural_mortality: Values = None,
    weight: Values = None,
    catch_weight: Values = None,
    maturity: Values = None,
    F_before_spawning: Values = None,
    M_before_spawning: Values = None,
    selectivity: Values = None,
    F: Values = None,
    numbers: Values = None,
    first_age: int | None = None,
    last_year: int | None = None,
    plus_group: bool | None = None,
    equation: Equation | None = None,
) -> AgeStock:
    """Describe an age-structured stock, for reference points and projections.

    Values by age are one number or one for each age, and take the place of the source's own.

    Args:
        source: A VPA, a fit or posterior of `catch_at_age`, or a table with a column `age` and
            columns named as the values below.
        stock_recruit: The name of a curve to fit to the assessment, a fit or posterior of
            `stock_recruit`, or a mapping of `curve` with `a` and `b` or `R0` and `steepness`,
            and optionally `sd` and `rho`. A fit of `catch_at_age` has its own.
        recent_years: Over how many of an assessment's last years to average (3).
        F_ages: The first and last age whose mean F is "F". By default F is the highest at any age.
        cv: Further uncertainty, as CVs of natural_mortality, weight, F or numbers.
        natural_mortality: M, per year.
        weight: The weight of a fish in the stock.
        catch_weight: The weight of a fish in the catch (as in the stock).
        maturity: The share that is mature.
        F_before_spawning: The share of F that comes before spawning (0).
        M_before_spawning: The share of M that comes before spawning (0).
        selectivity: Relative F.
        F: Current F at age, or with `selectivity` one number.
        numbers: At the start of the year after the last (in equilibrium at the current F).
        first_age: The age of recruits (0).
        last_year: The last year of the data (0).
        plus_group: Whether the last age holds all older fish (true).
        equation: The catch equation (the assessment's, or "baranov").
    """
    given = {key: value for key, value in locals().items() if value is not None}
    if isinstance(source, AgeStock):
        del given["source"]
        return stock_at_age(**_arguments(source) | given) if given else source
    stated = {name: given[name] for name in plain.BY_AGE if name in given}
    if equation is not None:
        one_of(equation, "equation", get_args(Equation))
    history, recent = None, 0
    notes: list[str] = []
    if source is None or isinstance(source, Table):
        if recent_years is not None:
            raise EcojaxError("Only an assessment has recent_years to average. Leave that out.")
        values, state = _from_values(source, stated, first_age, plus_group, equation)
        notes += plain.table_notes(source) if source is not None else ()
        last_year = whole_number(last_year or 0, "last_year", 0, 9999)
        ages = range(state.first_age, state.first_age + len(state.selectivity))
        span = checked_span(F_ages, "F_ages", ages)
    else:
        if fixed := given.keys() & {"first_age", "last_year", "plus_group"}:
            raise EcojaxError(f"The assessment sets {listing(sorted(fixed))}. Leave that out.")
        history = history_of(source)
        length, count = history.numbers.shape
        ages = range(history.first_age, history.first_age + count)
        span = checked_span(F_ages, "F_ages", ages) or history.F_ages
        recent = min(_RECENT_YEARS, length) if recent_years is None else recent_years
        recent = whole_number(recent, "recent_years", 1, length)
        values, last_year = plain.checked_values(stated, count), history.first_year + length - 1
        state = recent_state(history, recent, span, equation)
        notes.append(f"Biology and F are the means of {last_year - recent + 1} to {last_year}.")
        if isinstance(source, Fit | Posterior):
            notes += source.model.stock_notes()
            notes += [] if source.converged else [f"The fit's own message: {source.message}"]
    state = plain.with_values(state, values, span)
    plain.check_state(state)
    assessment = source if history else None
    curve, fitted = curve_of(stock_recruit, state, assessment)
    state = dataclasses.replace(state, recruitment=curve)
    if fitted is not None and not fitted.converged:
        notes.append(f"The stock-recruit fit's own message: {fitted.message}")
    if history is None:
        known = "numbers" in values
        settle = partial(plain.with_spawners, alive=values["numbers"]) if known else plain.settled
        state = jax.device_get(settle(state))
    origin = Origin(assessment, recent, span, values, stock_recruit is None, fitted, checked_cv(cv))
    return AgeStock(state, history, last_year, origin, notes=tuple(notes))


def _arguments(stock: AgeStock) -> dict[str, Any]:
    """The call that would describe this stock from its first source."""
    assert stock.recipe is not None
    arguments = {key: value for key, value in stock.recipe.arguments.items() if value is not None}
    if isinstance(arguments.get("source"), AgeStock):
        return _arguments(arguments.pop("source")) | arguments
    return arguments


def _from_values(
    table: Table | None,
    stated: Mapping[str, object],
    first_age: int | None,
    plus_group: bool | None,
    equation: Equation | None,
) -> tuple[dict[str, np.ndarray], AgeState]:
    first = whole_number(0 if first_age is None else first_age, "first_age", 0, 100)
    plus = plus_group is None or bool(plus_group)
    if table is not None:
        read, first, marked = plain.table_values(table)
        if first_age not in (None, first) or (marked and not plus):
            raise table.error(None, "age", "first_age or plus_group disagrees. Leave it out.")
        stated = {**read, **stated}
    values = plain.checked_values(stated, None if table is None else len(table))
    return values, plain.blank_state(values, first, plus, equation or "baranov")
