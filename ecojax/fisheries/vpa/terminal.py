"""Rules that take F in the last year from the years before it."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ecojax.core import Scalar
from ecojax.fisheries.vpa.equations import Cohorts, Row

LOWEST_F, HIGHEST_F = 1e-6, 20.0
_BISECTIONS = 52
_MOST_UPDATES = 500
_SETTLED = 1e-12


def mean_of_years(cohorts: Cohorts, given: Row) -> Row:
    """Terminal F that equals its own mean over the window, at the ages where `given` is NaN.

    Only the last age but one depends on itself, so it is found by bisection, which cannot slide
    to the false solution F = 0. Each younger age follows from the older ones, one age a pass.
    The result is NaN if there is no solution.
    """
    free = jnp.isnan(given)

    def complete(younger: Array, log_f: Scalar) -> Row:
        fishing = jnp.where(free[:-1], jnp.append(younger, jnp.exp(log_f)), given[:-1])
        return jnp.where(free, cohorts.with_oldest(fishing), given)

    def narrow(_: int, state: tuple[Array, Scalar, Scalar]) -> tuple[Array, Scalar, Scalar]:
        younger, low, high = state
        middle = (low + high) / 2
        mean = cohorts.window @ cohorts.population(complete(younger, middle)).fishing
        rises = mean[-2] > jnp.exp(middle)
        return mean[:-2], jnp.where(rises, middle, low), jnp.where(rises, high, middle)

    ends = np.log([LOWEST_F, HIGHEST_F])
    start = (jnp.ones(len(given) - 2), *ends)
    younger, low, high = jax.lax.fori_loop(0, _BISECTIONS + len(given), narrow, start)
    inside = (low > ends[0] + 1e-6) & (high < ends[1] - 1e-6)
    return jnp.where(inside | ~free[-2], complete(younger, low), jnp.nan)


def updated_selectivity(cohorts: Cohorts, level: Scalar) -> Row:
    """Terminal F with a highest value of `level`, and the mean selectivity of the window."""

    def gap(selectivity: Row) -> Row:
        fishing = cohorts.population(level * selectivity).fishing
        mean = cohorts.window @ (fishing / fishing.max(axis=1, keepdims=True))
        return mean / mean.max() - selectivity

    def settle(gap: Callable[[Row], Row], start: Row) -> Row:
        def update(state: tuple[Row, Scalar, int]) -> tuple[Row, Scalar, int]:
            step = gap(state[0])
            return state[0] + step, jnp.abs(step).max(), state[2] + 1

        selectivity, change, _ = jax.lax.while_loop(
            lambda state: (state[1] > _SETTLED) & (state[2] < _MOST_UPDATES),
            update,
            (start, jnp.ones(()), 0),
        )
        return jnp.where(change <= _SETTLED, selectivity, jnp.nan)

    def divide(linear: Callable[[Row], Row], target: Row) -> Row:
        return jnp.linalg.solve(jax.vmap(linear, out_axes=1)(jnp.eye(len(target))), target)

    return level * jax.lax.custom_root(gap, jnp.ones(cohorts.catch.shape[1]), settle, divide)
