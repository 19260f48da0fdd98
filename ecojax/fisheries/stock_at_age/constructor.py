"""One description of an age-structured stock, whatever it came from."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias, get_args

import jax
import numpy as np
import pandas as pd

from ecojax.core import EcojaxError
from ecojax.core.arguments import checked_seed, one_of, whole_number
from ecojax.core.errors import listing
from ecojax.fisheries.shared.age_stock import AgeHistory, AgeState, checked_span
from ecojax.fisheries.shared.age_tables import age_frame
from ecojax.fisheries.shared.sources import history_of, read_source
from ecojax.fisheries.stock_at_age import plain_values as plain
from ecojax.fisheries.stock_at_age.figures import stock_figure
from ecojax.fisheries.stock_at_age.uncertainty import (
    Draws,
    Origin,
    checked_cv,
    curve_of,
    recent_state,
)
from ecojax.inference import Fit, Posterior, constructor
from ecojax.inference.report import paragraph, table_text
from ecojax.likelihoods.stocks.age_dynamics import Equation
from ecojax.tables import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Values: TypeAlias = float | Sequence[float] | None
StatedCurve: TypeAlias = str | Mapping[str, Any] | None

_RECENT_YEARS = 3


@dataclass(frozen=True, eq=False, repr=False)
class AgeStock:
    """A stock's biology, fishing and recruitment, with their uncertainty.

    Attributes:
        state: The estimates, as arrays for compiled code.
        history: The assessment's estimates by year, if it came from one.
        last_year: The last year of the data.
        notes: What the reader must know.
    """

    state: AgeState
    history: AgeHistory | None
    last_year: int
    notes: tuple[str, ...]
    _origin: Origin
    recipe: Any = None

    @property
    def ages(self) -> np.ndarray:
        return self.state.first_age + np.arange(len(self.state.selectivity))

    @property
    def uncertainty(self) -> tuple[str, ...]:
        """What may vary among the draws."""
        return self._origin.parts()

    @property
    def table(self) -> pd.DataFrame:
        """Biology, selectivity and current F by age, in the layout that `stock_at_age` reads."""
        state = self.state
        fishing = {"selectivity": state.selectivity, "F": state.current_f * state.selectivity}
        return pd.DataFrame(state.biology._asdict() | fishing, pd.Index(self.ages, name="age"))

    @property
    def numbers(self) -> pd.DataFrame:
        """The assessment's numbers at the start of each year, ages by years."""
        return self._by_year("numbers")

    @property
    def fishing_mortality(self) -> pd.DataFrame:
        """The assessment's F, ages by years."""
        return self._by_year("fishing")

    def draws(self, count: int, seed: int = 0) -> AgeState:
        """`state` with a first axis of `count` draws. They are alike if nothing is uncertain."""
        return self.noted_draws(count, seed).states

    def noted_draws(self, count: int, seed: int = 0) -> Draws:
        """The draws as `states`, with the `parts` that vary and `notes` on refits that failed."""
        return self._origin.draws(self.state, whole_number(count, "draws"), checked_seed(seed))

    def tables(self) -> dict[str, pd.DataFrame]:
        yearly = ("numbers", "fishing_mortality") if self.history else ()
        return {"ages": self.table} | {name: getattr(self, name) for name in yearly}

    def plot(self) -> "Figure":
        return stock_figure(self.table)

    def __repr__(self) -> str:
        state = self.state
        lines = [f"Stock of ages {self.ages[0]} to {self.ages[-1]}{'+' * state.plus_group}"]
        if curve := state.recruitment:
            values = (f"{key} {getattr(curve, key):.4g}" for key in ("a", "b", "sd", "rho"))
            lines.append(f"Recruitment: {curve.curve}, {listing(values)}")
        shown = table_text(self.table.loc[:, self.table.any()], "stock.table")
        return "\n".join([*lines, *map(paragraph, self.notes), "", shown])

    def _by_year(self, name: str) -> pd.DataFrame:
        if self.history is None:
            raise EcojaxError("This stock has no estimates by year. Describe it by an assessment.")
        years = range(self.history.first_year, self.last_year + 1)
        return age_frame(getattr(self.history, name).T, self.ages, years)


def _read(source: Any) -> Any:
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
    frame: dict[str, Any] = {
        key: given[key] for key in ("first_age", "plus_group", "equation") if key in given
    }
    if equation is not None:
        one_of(equation, "equation", get_args(Equation))
    history, recent = None, 0
    notes: list[str] = []
    if source is None or isinstance(source, Table):
        if recent_years is not None:
            raise EcojaxError("Only an assessment has recent_years to average. Leave that out.")
        values, state = _from_values(source, stated, frame)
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
        if isinstance(source, Fit | Posterior) and not source.converged:
            notes.append(f"The fit's own message: {source.message}")
    state = plain.with_values(state, values, span)
    plain.check_state(state)
    curve, fitted = curve_of(stock_recruit, state, source if history else None)
    state = dataclasses.replace(state, recruitment=curve)
    if fitted is not None and not fitted.converged:
        notes.append(f"The stock-recruit fit's own message: {fitted.message}")
    if history is None:
        known = "numbers" in values
        settle = partial(plain.with_spawners, alive=values["numbers"]) if known else plain.settled
        state = jax.device_get(settle(state))
    own_curve = stock_recruit is None
    origin = Origin(
        source if history else None, recent, span, values, own_curve, fitted, checked_cv(cv)
    )
    return AgeStock(state, history, last_year, tuple(notes), origin)


def _arguments(stock: AgeStock) -> dict[str, Any]:
    """The call that would describe this stock from its first source."""
    arguments = {key: value for key, value in stock.recipe.arguments.items() if value is not None}
    if isinstance(arguments.get("source"), AgeStock):
        return _arguments(arguments.pop("source")) | arguments
    return arguments


def _from_values(
    table: Table | None, stated: Mapping[str, Any], frame: Mapping[str, Any]
) -> tuple[dict[str, np.ndarray], AgeState]:
    first_age = whole_number(frame.get("first_age", 0), "first_age", 0, 100)
    plus_group = bool(frame.get("plus_group", True))
    read: dict[str, Any] = {}
    if table is not None:
        read, first_age, marked = plain.table_values(table)
        if frame.get("first_age", first_age) != first_age or (marked and not plus_group):
            raise table.error(None, "age", "first_age or plus_group disagrees. Leave it out.")
    values = plain.checked_values(read | dict(stated), None if table is None else len(table))
    return values, plain.blank_state(
        values, first_age, plus_group, frame.get("equation", "baranov")
    )
