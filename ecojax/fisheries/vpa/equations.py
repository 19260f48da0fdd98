"""The back-calculation of cohorts, and the rules for terminal F. Arrays are years by ages."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Self, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ecojax.core import Scalar
from ecojax.likelihoods.stocks.age_dynamics import (
    Biology,
    Equation,
    catch_numbers,
    spawning_biomass,
)
from ecojax.numerics.roots import newton, value_and_slope

Grid: TypeAlias = Float[Array, "years ages"]
Row: TypeAlias = Float[Array, " ages"]

SERIES = ("ssb", "biomass", "recruits", "mean_F")
_LOWEST_F, _HIGHEST_F = 1e-6, 20.0
_BISECTIONS = 52
_MOST_UPDATES = 500
_SETTLED = 1e-12
_NEWTON_STEPS = 6  # from Pope's value, enough for rounding error with M up to 3 and any F


class Population(NamedTuple):
    numbers: Grid  # at the start of the year
    fishing: Grid


class Cohorts(eqx.Module):
    """The catches and what is assumed of the fish. Rows after `last` repeat it.

    Attributes:
        alpha: F at the oldest age over F at the age before.
        last: The position of the terminal year. It is data, so peels share one compilation.
        window: The weight of each year in the means that set terminal F.
        F_ages: The weight of each age in mean F.
    """

    catch: Grid
    biology: Biology
    alpha: Scalar
    last: Int[Array, ""]
    window: Float[Array, " years"]
    F_ages: Row
    equation: Equation = eqx.field(static=True)
    plus_group: bool = eqx.field(static=True)

    def population(self, terminal_F: Row) -> Population:
        """Numbers and F in every year, given F in the last."""
        catch, mortality = self.catch, self.biology.natural_mortality
        final = catch[-1] / catch_numbers(jnp.ones(()), terminal_F, mortality[-1], self.equation)
        past = (jnp.arange(len(catch)) < self.last)[:, None]
        solve = _pope if self.equation == "pope" else _baranov
        numbers, fishing = solve(self, final, past)
        return Population(numbers, jnp.where(past, self.with_oldest(fishing), terminal_F))

    def with_oldest(self, fishing: Array) -> Array:
        """F at every age, from F at all but the oldest."""
        return jnp.concatenate([fishing, self.alpha * fishing[..., -1:]], axis=-1)

    def series(self, population: Population) -> dict[str, Float[Array, " years"]]:
        """Each of `SERIES`, with NaN after the terminal year."""
        numbers, fishing = population
        values = (
            spawning_biomass(numbers, fishing, self.biology),
            (numbers * self.biology.weight).sum(-1),
            numbers[:, 0],
            fishing @ self.F_ages,
        )
        used = jnp.arange(len(numbers)) <= self.last
        return {key: jnp.where(used, v, jnp.nan) for key, v in zip(SERIES, values, strict=True)}

    def peeled(self, count: int) -> Self:
        """Without the last years, and with the window moved back as far. For the host."""
        last = self.last - count
        rows = np.minimum(np.arange(len(self.catch)), last)
        catch, biology = jax.tree.map(lambda grid: grid[rows], (self.catch, self.biology))
        return eqx.tree_at(
            lambda old: (old.catch, old.biology, old.last, old.window),
            self,
            (catch, biology, last, np.roll(self.window, -count)),
        )


def _pope(cohorts: Cohorts, final: Row, past: Bool[Array, "years 1"]) -> tuple[Grid, Array]:
    """The catch is taken at mid-year: N = (survivors exp(M/2) + C) exp(M/2)."""
    catch, alpha = cohorts.catch, cohorts.alpha
    half = jnp.exp(cohorts.biology.natural_mortality / 2)
    # The two oldest ages share the plus group's survivors in proportion to C/F.
    shares = catch[:, -2:] / jnp.stack([1.0, alpha])
    shares = shares / (shares[:, :1] + shares[:, 1:])

    def earlier(later: Row, year: tuple[Row, Row, Array, Array]) -> tuple[Row, Row]:
        caught, half, shares, past = year
        if cohorts.plus_group:
            survivors = jnp.concatenate([later[1:-1], shares * later[-1]])
        else:
            fishing = alpha * jnp.log1p(caught[-2] / (later[-1] * half[-2]))
            survivors = jnp.append(later[1:], caught[-1] / (half[-1] * jnp.expm1(fishing)))
        numbers = jnp.where(past, (survivors * half + caught) * half, later)
        return numbers, numbers

    numbers = jax.lax.scan(earlier, final, (catch, half, shares, past), reverse=True)[1]
    return numbers, -jnp.log1p(-jnp.where(past, catch * half / numbers, 0)[:, :-1])


def _baranov(cohorts: Cohorts, final: Row, past: Bool[Array, "years 1"]) -> tuple[Grid, Array]:
    """Fishing is spread over the year: C = N F (1 - exp(-Z)) / Z."""
    alpha = cohorts.alpha
    joined = (np.arange(len(final) - 1) == len(final) - 2) & cohorts.plus_group

    def earlier(later: Row, year: tuple[Row, Row, Array]) -> tuple[Row, tuple[Row, Array]]:
        caught, mortality, past = year
        older = joined * caught[-1] / alpha
        fishing = _fishing(later[1:], caught[:-1], mortality[:-1], older, mortality[-1], alpha)
        both = cohorts.with_oldest(fishing)[-2:]
        numbers = jnp.concatenate(
            [
                later[1:-1] * jnp.exp(fishing[:-1] + mortality[:-2]),
                caught[-2:] / catch_numbers(jnp.ones(()), both, mortality[-2:], "baranov"),
            ]
        )
        numbers = jnp.where(past, numbers, later)
        return numbers, (numbers, fishing)

    years = (cohorts.catch, cohorts.biology.natural_mortality, past)
    return jax.lax.scan(earlier, final, years, reverse=True)[1]


def _excess(data: tuple[Array, ...], fishing: Array) -> Array:
    """F times the survivors, less what the catches imply. It is concave, and rises through zero.

    `older` is the plus group's catch over alpha, for the age whose survivors join that group.
    """
    survivors, caught, mortality, older, older_mortality, alpha = data
    implied = caught * _outliving(fishing + mortality)
    return survivors * fishing - implied - older * _outliving(alpha * fishing + older_mortality)


def _outliving(total: Array) -> Array:
    """Survivors times F for each fish caught, Z / (exp(Z) - 1), which is 1 at Z = 0."""
    safe = jnp.where(total > 0, total, 1)
    return jnp.where(total > 0, safe / jnp.expm1(safe), 1)


@jax.custom_jvp
def _fishing(*data: Array) -> Array:
    """The root of `_excess`, by Newton's method."""
    survivors, caught, mortality, older, _, alpha = data
    # Each catch alone gives too low an F, and a concave function is safely climbed from below.
    scale = jnp.exp(-mortality / 2) / survivors
    start = jnp.maximum(jnp.log1p(caught * scale), jnp.log1p(alpha * older * scale) / alpha)
    excess = partial(_excess, data)
    return newton(excess, start, _NEWTON_STEPS, lambda step, last: jnp.maximum(step, last / 4))


@_fishing.defjvp
def _fishing_slope(data: tuple[Array, ...], changes: tuple[Array, ...]) -> tuple[Array, Array]:
    """The implicit function theorem, which gives exact derivatives of every order."""
    fishing = _fishing(*data)
    push = jax.jvp(lambda *data: _excess(data, fishing), data, changes)[1]
    return fishing, -push / value_and_slope(partial(_excess, data), fishing)[1]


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

    # Not `roots.bisect`: the younger ages ride along, where a nested search would redo them all.
    def narrow(_: int, state: tuple[Array, Scalar, Scalar]) -> tuple[Array, Scalar, Scalar]:
        younger, low, high = state
        middle = (low + high) / 2
        mean = cohorts.window @ cohorts.population(complete(younger, middle)).fishing
        rises = mean[-2] > jnp.exp(middle)
        return mean[:-2], jnp.where(rises, middle, low), jnp.where(rises, high, middle)

    ends = np.log([_LOWEST_F, _HIGHEST_F])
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
