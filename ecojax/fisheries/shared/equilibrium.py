"""Yield and spawners in equilibrium, and the F at which each reference point is met.

Every function takes one `AgeState`, is traced, and has exact first derivatives. F multiplies the
selectivity, and a search that finds no root below `HIGHEST_F` returns that limit.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from ecojax.core import Scalar
from ecojax.fisheries.shared.age_stock import AgeState
from ecojax.likelihoods.stocks import age_dynamics as dynamics
from ecojax.likelihoods.stocks.age_dynamics import HIGHEST_F, ByAge, Recruitment, Total
from ecojax.numerics.roots import Elementwise, bracketed_root, value_and_slope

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


def _slope(function: Elementwise) -> Elementwise:
    return lambda f: value_and_slope(function, f)[1]


def _peak(function: Elementwise) -> Scalar:
    """The highest of possibly several, as when young fish are a little selected."""
    grid, slope = jnp.asarray(_GRID), _slope(function)
    best = function(grid).argmax()
    low, high = grid[jnp.maximum(best - 1, 0)], grid[jnp.minimum(best + 1, len(grid) - 1)]
    return bracketed_root(slope, low, high, _BISECTIONS)


def _first_root(function: Elementwise) -> Scalar:
    grid = jnp.asarray(_GRID)
    beyond = (function(grid) <= 0).at[-1].set(True).argmax()
    return bracketed_root(function, grid[jnp.maximum(beyond - 1, 0)], grid[beyond], _BISECTIONS)
