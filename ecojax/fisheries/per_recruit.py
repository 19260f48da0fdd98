"""Yield and spawners per recruit, and the reference points that need no stock-recruit curve."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from ecojax.core import EcojaxError, numbers
from ecojax.core.figures import Figure, panels
from ecojax.core.tiers import tiered
from ecojax.fisheries.shared import equilibrium as points
from ecojax.fisheries.shared.age_stock import AgeState, Assessment
from ecojax.fisheries.stock_at_age.constructor import stock_at_age
from ecojax.fisheries.stock_at_age.draws import Evaluator, f_grid, unless_limit
from ecojax.fisheries.stock_at_age.figures import curve_panel
from ecojax.fisheries.stock_at_age.result import AgeStock
from ecojax.inference import Fit, Posterior, Result, constructor

_CURVES = ["YPR", "SPR", "SPR/SPR0"]
_LABELS = {"YPR": "Yield per recruit", "SPR/SPR0": "Share of unfished spawners per recruit"}
_CURRENT = ["current_F", "current_YPR", "current_SPR", "current_SPR/SPR0"]


@dataclass(frozen=True, eq=False)
class PerRecruit(Result):
    """What one recruit yields, and leaves to spawn, over its life.

    Attributes:
        points: Fmax, F0.1, each F%SPR, unfished SPR and the current values, with intervals.
        curves: YPR, SPR and SPR/SPR0 with intervals, by quantity and F.
        surface: Their estimates by age at first capture and F.
        notes: Where the intervals come from, and which points do not exist.
    """

    points: pd.DataFrame
    curves: pd.DataFrame
    surface: pd.DataFrame

    def plot(self) -> Figure:
        estimates = self.points["estimate"]
        marks = estimates.filter(["Fmax", "F0.1"]), estimates.filter(like="%SPR")
        contoured = min(self.surface.index.levshape) > 1
        figure, grid = panels(4 if contoured else 2, columns=2)
        for position, (name, label) in enumerate(_LABELS.items()):
            marked = pd.concat([marks[position], estimates.filter(["current_F"])])
            curve_panel(grid[position], self.curves.loc[name], label, marked)
            if contoured:
                axes, heights = grid[2 + position], self.surface[name].unstack("F")
                filled = axes.contourf(heights.columns, heights.index, heights, 10, cmap="Blues")
                figure.colorbar(filled, label=name)
                axes.set(xlabel="F", ylabel="Age at first capture")
        return figure

    def printed(self) -> dict[str, pd.DataFrame]:
        return {"points": self.points}


@constructor("fisheries.per_recruit", tables=())
def per_recruit(
    stock: AgeStock | Assessment | Fit | Posterior,
    *,
    spr_percent: float | Sequence[float] = (20, 30, 40),
    F_values: Sequence[float] | None = None,
    first_capture: Sequence[float] | None = None,
    knife_edge: bool = True,
    draws: int = 1000,
    seed: int = 0,
    level: float = 0.95,
) -> PerRecruit:
    """Yield and spawners per recruit, with Fmax, F0.1 and F%SPR.

    Args:
        stock: What `stock_at_age` returns, or any source that it takes.
        spr_percent: Percentages of unfished spawners per recruit at which to find F.
        F_values: Where to evaluate the curves. By default, from zero to beyond the points.
        first_capture: Ages at first capture for the surface (each age). A fraction of a year
            spares that share of the age's F.
        knife_edge: Whether on the surface all older fish are fully selected, or as they are now.
        draws: How many draws give the intervals; 0 for none.
        seed: Seeds the draws.
        level: The coverage of the intervals.
    """
    stock = stock_at_age(stock)
    percents = np.unique(numbers(spr_percent, "spr_percent", 0, 100))
    if percents[0] < 1:
        raise EcojaxError(f"spr_percent is a percentage, so give 30 for 30%, not {spr_percent}.")
    ages = stock.ages if first_capture is None else first_capture
    ages = np.unique(numbers(ages, "first_capture", 0, stock.ages[-1]))
    evaluator = Evaluator.of(stock, draws, seed, level, curve=False)
    marks = ["Fmax", "F0.1", *(f"F{percent:g}%SPR" for percent in percents)]
    table = evaluator.points(_points, [*marks, "SPR0", *_CURRENT], percents / 100)
    f = f_grid(F_values, table.loc[[*marks, "current_F"], "estimate"])
    curves = evaluator.curves(_curves, _CURVES, f)
    if not stock.state.current_f > 0:
        table = table.drop(_CURRENT)

    pattern = np.ones(len(stock.ages)) if knife_edge else stock.state.selectivity
    selectivities = pattern * np.clip(stock.ages + 1 - ages[:, None], 0, 1)
    values = np.asarray(_surface(stock.state, selectivities, f))
    index = pd.MultiIndex.from_product([ages, f], names=["first_capture", "F"])
    surface = pd.DataFrame(values.swapaxes(1, 2).reshape(len(index), -1), index, _CURVES)
    title = "Reference points per recruit"
    return PerRecruit(table, curves, surface, title=title, notes=tuple(evaluator.notes))


def _points(state: AgeState, shares: Array) -> Float[Array, " points"]:
    at_spr = jax.vmap(points.f_at_spr, (None, 0))(state, shares)
    fishing = unless_limit(jnp.hstack([points.f_max(state), points.f_tenth(state), at_spr]))
    unfished = points.spawners_per_recruit(state, 0.0)
    return jnp.hstack([fishing, unfished, state.current_f, _curves(state, state.current_f)])


def _curves(state: AgeState, f: Array) -> Float[Array, "quantities *values"]:
    spawners = points.spawners_per_recruit(state, f)
    share = spawners / points.spawners_per_recruit(state, 0.0)
    return jnp.stack([points.yield_per_recruit(state, f), spawners, share])


@tiered
def _surface(state: AgeState, selectivities: Array, f: Array) -> Array:
    return jax.vmap(lambda row: _curves(replace(state, selectivity=row), f))(selectivities)
