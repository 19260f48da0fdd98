"""Yield and spawners in equilibrium, and the F at which each reference point is met.

Every function takes one `AgeState`, is traced, and has exact first derivatives. F multiplies the
selectivity, and a search that finds no root below `HIGHEST_F` returns that limit.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from ecojax.core import Scalar
from ecojax.fisheries.shared.age_stock import AgeState
from ecojax.likelihoods.stocks import age_dynamics as dynamics
from ecojax.likelihoods.stocks.age_dynamics import HIGHEST_F, ByAge, Recruitment, Total

_GRID = np.append(0, np.geomspace(1e-3, HIGHEST_F, 47))
_BISECTIONS = 24  # the Newton step that follows doubles the digits


class MsyPoints(NamedTuple):
    """Bmsy is a spawning biomass."""

    MSY: Scalar
    Bmsy: Scalar
    Fmsy: Scalar


def numbers_per_recruit(state: AgeState, f: ArrayLike) -> ByAge:
    mortality = _at_age(state, f) + state.biology.natural_mortality
    return dynamics.survivorship(mortality, state.plus_group)


def spawners_per_recruit(state: AgeState, f: ArrayLike) -> Total:
    numbers = numbers_per_recruit(state, f)
    return dynamics.spawning_biomass(numbers, _at_age(state, f), state.biology)


def yield_per_recruit(state: AgeState, f: ArrayLike) -> Total:
    numbers, biology = numbers_per_recruit(state, f), state.biology
    fishing = _at_age(state, f)
    caught = dynamics.catch_numbers(numbers, fishing, biology.natural_mortality, state.equation)
    return (caught * biology.catch_weight).sum(-1)


def recruits_at(state: AgeState, f: ArrayLike) -> Total:
    curve = _curve(state)
    per_recruit = spawners_per_recruit(state, f)
    return dynamics.equilibrium_recruits(curve.curve, curve.a, curve.b, per_recruit)


def unfished_spawners(state: AgeState) -> Scalar:
    return recruits_at(state, 0.0) * spawners_per_recruit(state, 0.0)


def f_at_spr(state: AgeState, share: ArrayLike) -> Scalar:
    """Where spawners per recruit are this share of their unfished level."""
    target = share * spawners_per_recruit(state, 0.0)
    return _first_root(lambda f: spawners_per_recruit(state, f) - target)


def f_max(state: AgeState) -> Scalar:
    return _peak(lambda f: yield_per_recruit(state, f))


def f_tenth(state: AgeState) -> Scalar:
    """F0.1, where the slope of yield per recruit is a tenth of that at the origin."""
    slope = _slope(lambda f: yield_per_recruit(state, f))
    target = slope(jnp.zeros(())) / 10
    return _first_root(lambda f: slope(f) - target)


def f_crash(state: AgeState) -> Scalar:
    """Beyond it a recruit does not replace itself, however small the stock."""
    return f_at_spr(state, 1 / (_curve(state).a * spawners_per_recruit(state, 0.0)))


def msy_points(state: AgeState) -> MsyPoints:
    curve = _curve(state)
    if curve.curve == "hockey_stick":
        # Recruitment is level until it collapses, so the best F may be at the brink.
        f = jnp.minimum(f_max(state), f_crash(state))
        recruits = jnp.where(recruits_at(state, 0.0) > 0, curve.a * curve.b, 0)
    else:
        f = _peak(lambda f: recruits_at(state, f) * yield_per_recruit(state, f))
        recruits = recruits_at(state, f)
    spawners = recruits * spawners_per_recruit(state, f)
    return MsyPoints(recruits * yield_per_recruit(state, f), spawners, f)


def _curve(state: AgeState) -> Recruitment:
    assert state.recruitment is not None
    return state.recruitment


def _at_age(state: AgeState, f: ArrayLike) -> ByAge:
    return jnp.asarray(f)[..., None] * state.selectivity


def _slope(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    return lambda f: jax.jvp(function, [f], [jnp.ones_like(f)])[1]


def _peak(function: Callable[[Array], Array]) -> Scalar:
    """The highest of possibly several, as when young fish are a little selected."""
    grid, slope = jnp.asarray(_GRID), _slope(function)
    best = function(grid).argmax()
    low, high = grid[jnp.maximum(best - 1, 0)], grid[jnp.minimum(best + 1, len(grid) - 1)]
    return _root(slope, low, high)


def _first_root(function: Callable[[Array], Array]) -> Scalar:
    grid = jnp.asarray(_GRID)
    beyond = (function(grid) <= 0).at[-1].set(True).argmax()
    return _root(function, grid[jnp.maximum(beyond - 1, 0)], grid[beyond])


def _root(function: Callable[[Array], Array], low: Scalar, high: Scalar) -> Scalar:
    """Where a falling function crosses zero, or the end that it is nearest to doing so."""

    def halve(_: int, ends: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
        middle = (ends[0] + ends[1]) / 2
        above = function(middle) > 0
        return jnp.where(above, middle, ends[0]), jnp.where(above, ends[1], middle)

    left, right = jax.lax.fori_loop(0, _BISECTIONS, halve, (low, high))
    # Derivatives come from this one Newton step, as the bisection has none.
    value, slope = jax.jvp(function, [left], [jnp.ones_like(left)])
    root = left - value / jax.lax.stop_gradient(jnp.where(slope < 0, slope, -1))
    return jnp.where((slope < 0) & (jnp.abs(root - left) <= 2 * (right - left)), root, right)
