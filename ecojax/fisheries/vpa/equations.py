"""The back-calculation of cohorts from their catches. Arrays are years by ages."""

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

Grid: TypeAlias = Float[Array, "years ages"]
Row: TypeAlias = Float[Array, " ages"]

SERIES = ("ssb", "biomass", "recruits", "mean_F")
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


def _excess(fishing: Array, *data: Array) -> Array:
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


def _excess_and_slope(fishing: Array, data: tuple[Array, ...]) -> tuple[Array, Array]:
    return jax.jvp(lambda f: _excess(f, *data), (fishing,), (jnp.ones_like(fishing),))


@jax.custom_jvp
def _fishing(*data: Array) -> Array:
    """The root of `_excess`, by Newton's method."""
    survivors, caught, mortality, older, _, alpha = data

    def improve(_: int, fishing: Array) -> Array:
        excess, slope = _excess_and_slope(fishing, data)
        return jnp.maximum(fishing - excess / slope, fishing / 4)

    # Each catch alone gives too low an F, and a concave function is safely climbed from below.
    scale = jnp.exp(-mortality / 2) / survivors
    start = jnp.maximum(jnp.log1p(caught * scale), jnp.log1p(alpha * older * scale) / alpha)
    return jax.lax.fori_loop(0, _NEWTON_STEPS, improve, start)


@_fishing.defjvp
def _fishing_slope(data: tuple[Array, ...], changes: tuple[Array, ...]) -> tuple[Array, Array]:
    """The implicit function theorem, which gives exact derivatives of every order."""
    fishing = _fishing(*data)
    push = jax.jvp(lambda *data: _excess(fishing, *data), data, changes)[1]
    return fishing, -push / _excess_and_slope(fishing, data)[1]
