"""Any function of a stock, at its estimates and at its draws."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from ecojax.core import EcojaxError, checked_seed, listing, numbers, whole_number
from ecojax.core.intervals import COLUMNS, quantile
from ecojax.core.tiers import tiered
from ecojax.fisheries.shared.age_stock import AgeState
from ecojax.fisheries.shared.status import grouped_index
from ecojax.fisheries.stock_at_age.result import AgeStock
from ecojax.likelihoods.stocks.age_dynamics import HIGHEST_F

_GRID_POINTS = 101


@dataclass(frozen=True)
class Evaluator:
    """`states` holds the estimate and then any draws, along a first axis."""

    states: AgeState
    level: float
    notes: list[str]

    @staticmethod
    def of(stock: AgeStock, draws: int, seed: int, level: float, *, curve: bool) -> "Evaluator":
        """Without its `curve`, the stock-recruit fit need not be drawn."""
        quantile(level)
        count, seed = whole_number(draws, "draws", 0, 10**6), checked_seed(seed)
        if count == 1:
            raise EcojaxError("One draw gives no interval. Use more, or 0 for the estimates alone.")
        state, origin, notes = stock.state, stock._origin, list(stock.notes)
        if not curve:
            state = replace(state, recruitment=None)
            origin = replace(origin, own_curve=False, curve_fit=None)
        states = jax.tree.map(lambda leaf: np.asarray(leaf)[None], state)
        drawn = origin.draws(state, count, seed) if count and origin.parts() else None
        if drawn and drawn.parts:
            states = jax.tree.map(lambda *both: np.concatenate(both), states, drawn.states)
            notes.append(f"Intervals are from {count:,} draws of {listing(drawn.parts)}.")
            notes += drawn.notes
        elif count:
            notes.append("There are no intervals, as nothing is uncertain: see cv in stock_at_age.")
        return Evaluator(states, level, notes)

    def points(
        self, function: Callable[..., Array], names: list[str], *arrays: np.ndarray
    ) -> pd.DataFrame:
        """A row for each name. `function` returns infinity for a point that does not exist."""
        values = np.asarray(_each(function, self.states, arrays))
        for name, absent in zip(names, np.isinf(values).T, strict=True):
            if absent.any():
                lacking = "There is" if absent[0] else f"{absent.sum()} draws have"
                self.notes.append(f"{lacking} no {name} at any F up to {HIGHEST_F:g}.")
        return self._table(pd.Index(names, name="name"), values)

    def curves(
        self, function: Callable[..., Array], names: list[str], f: np.ndarray
    ) -> pd.DataFrame:
        """By quantity and F."""
        index = grouped_index([(name, value) for name in names for value in f], ["quantity", "F"])
        return self._table(index, np.asarray(_each(function, self.states, (f,))))

    def _table(self, index: pd.Index, values: np.ndarray) -> pd.DataFrame:
        """Infinite values are points that do not exist. They count in ranks, and show as NaN."""
        values, columns = values.reshape(len(values), -1), np.full((4, len(index)), np.nan)
        columns[0], draws = values[0], values[1:]
        if len(draws):
            tails = (1 - self.level) / 2, (1 + self.level) / 2
            with np.errstate(invalid="ignore"):
                columns[1] = (draws - draws[0]).std(0, ddof=1)
            columns[2:] = np.quantile(draws, tails, axis=0, method="inverted_cdf")
        return pd.DataFrame(np.where(np.isfinite(columns), columns, np.nan).T, index, COLUMNS)


def f_grid(given: object, marks: pd.Series) -> np.ndarray:
    """The given values of F, or a range from zero to well beyond the `marks`."""
    if given is not None:
        return np.unique(numbers(given, "F_values"))
    top = 1.5 * marks.max() if marks.max() > 0 else 1.0
    return np.linspace(0, np.ceil(10 * top) / 10, _GRID_POINTS).round(6)


def unless_limit(f: Array, value: Array | None = None) -> Array:
    """`value`, by default F itself, or infinity if the search for F reached its limit."""
    return jnp.where(f < HIGHEST_F, f if value is None else value, jnp.inf)


@partial(tiered, static_argnums=0)
def _each(function: Callable[..., Array], states: AgeState, arrays: tuple[Array, ...]) -> Array:
    return jax.lax.map(lambda state: function(state, *arrays), states)
