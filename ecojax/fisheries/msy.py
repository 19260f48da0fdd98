"""Maximum sustainable yield of an age-structured stock."""

from collections.abc import Sequence
from dataclasses import dataclass

import jax.numpy as jnp
import pandas as pd
from jaxtyping import Array, Float

from ecojax.core import EcojaxError
from ecojax.core.figures import Figure, panels
from ecojax.fisheries.shared import equilibrium as points
from ecojax.fisheries.shared.age_stock import AgeState, Assessment
from ecojax.fisheries.shared.stock import CURRENT, REFERENCE_POINTS
from ecojax.fisheries.stock_at_age.constructor import StatedCurve, stock_at_age
from ecojax.fisheries.stock_at_age.draws import Evaluator, f_grid, unless_limit
from ecojax.fisheries.stock_at_age.figures import curve_panel
from ecojax.fisheries.stock_at_age.result import AgeStock
from ecojax.inference import Fit, Posterior, Result, constructor

_NAMES = [*REFERENCE_POINTS, "Bmsy/B0", "B0", "R0", "steepness", "Fcrash", *CURRENT]
_CURVES = ["yield", "B", "recruits"]


@dataclass(frozen=True, eq=False)
class Msy(Result):
    """The stock in equilibrium with its stock-recruit curve. B is spawning biomass.

    Attributes:
        points: MSY, Bmsy, Fmsy, the unfished stock and the current status, with intervals.
        curves: Yield, B and recruits with intervals, by quantity and F.
        notes: Where the intervals come from, and which points do not exist.
    """

    points: pd.DataFrame
    curves: pd.DataFrame

    def plot(self) -> Figure:
        figure, grid = panels(2)
        marks = self.points["estimate"].filter(["Fmsy", "Fcrash"])
        curve_panel(grid[0], self.curves.loc["yield"], "Equilibrium yield", marks)
        curve_panel(grid[1], self.curves.loc["B"], "Equilibrium spawning biomass", marks)
        return figure

    def printed(self) -> dict[str, pd.DataFrame]:
        return {"points": self.points}


@constructor("fisheries.msy", tables=())
def msy(
    stock: AgeStock | Assessment | Fit | Posterior,
    *,
    stock_recruit: StatedCurve = None,
    F_values: Sequence[float] | None = None,
    draws: int = 1000,
    seed: int = 0,
    level: float = 0.95,
) -> Msy:
    """The greatest yield in equilibrium, with recruitment at the median of its curve.

    Args:
        stock: What `stock_at_age` returns, or any source that it takes.
        stock_recruit: The curve as `stock_at_age` takes it: a name such as ricker, a fit, or a
            mapping of `curve` with `a` and `b` or `R0` and `steepness`.
        F_values: Where to evaluate the curves. By default, from zero to beyond the points.
        draws: How many draws give the intervals; 0 for none.
        seed: Seeds the draws.
        level: The coverage of the intervals.
    """
    stock = stock_at_age(stock, stock_recruit=stock_recruit)
    if stock.state.recruitment is None:
        raise EcojaxError(
            "MSY needs a stock-recruit curve. Give one, as in stock_recruit='beverton_holt', or "
            "use per_recruit for reference points that need none."
        )
    evaluator = Evaluator.of(stock, draws, seed, level, curve=True)
    table = evaluator.points(_points, _NAMES)
    if not table.loc["B0", "estimate"] > 0:
        raise EcojaxError(
            "On this curve the stock does not replace itself even when unfished. Check that "
            "recruits times weight has the units of the curve's spawning biomass."
        )
    marks = table.loc[["Fmsy", "Fcrash"], "estimate"]
    marks = marks.clip(upper=2 * marks["Fmsy"]) / [1, 1.3]
    curves = evaluator.curves(_curves, _CURVES, f_grid(F_values, marks))
    if stock.history is None and "numbers" not in stock._origin.values:
        table = table.drop("current_B/Bmsy")
    elif stock.history is not None and table.loc["Bmsy", "estimate"] > stock.history.spawners.max():
        evaluator.notes.append("Bmsy is above every estimated biomass, so it is an extrapolation.")
    if not stock.state.current_f > 0:
        table = table.drop("current_F/Fmsy")
    title = "MSY reference points. B is spawning biomass."
    return Msy(table, curves, title=title, notes=tuple(evaluator.notes))


def _points(state: AgeState) -> Float[Array, " points"]:
    assert state.recruitment is not None
    best, unfished = points.msy_points(state), points.unfished_spawners(state)
    recruits, viable = points.recruits_at(state, 0.0), unfished > 0
    share, steepness = best.Bmsy / unfished, state.recruitment.median(unfished / 5) / recruits
    constant = state.recruitment.curve == "constant"
    return jnp.hstack(
        [
            unless_limit(best.Fmsy, jnp.hstack([*best, jnp.where(viable, share, 0)])),
            unfished,
            recruits,
            jnp.where(viable, steepness, 0.2),
            jnp.inf if constant else unless_limit(points.f_crash(state)),
            unless_limit(
                best.Fmsy, jnp.hstack([state.spawners[-1] / best.Bmsy, state.current_f / best.Fmsy])
            ),
        ]
    )


def _curves(state: AgeState, f: Array) -> Float[Array, "quantities values"]:
    per_recruit = points.yield_per_recruit(state, f), points.spawners_per_recruit(state, f)
    return points.recruits_at(state, f) * jnp.stack([*per_recruit, jnp.ones_like(f)])
