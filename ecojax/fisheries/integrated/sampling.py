"""How catches, indices and compositions are drawn from the stock."""

from typing import TypeAlias

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, Bool, Float, Int

from ecojax.core import Params, Scalar
from ecojax.fisheries.integrated.population import Grid, Stock, log_logistic

Series: TypeAlias = Float[Array, "series years"]

FLAT, FISHERY, FIRST_LOGISTIC = 0, 1, 2  # the selectivity curves that an index can have


class Catches(eqx.Module):
    """Lognormal catches: a series of numbers for each age, or one of the total weight.

    Attributes:
        weights: The weight of each observation in the likelihood, and zero where it is masked.
        groups: Which element of `catch_sd` each series has.
        scaled: Which years' true catch is the reported one times an element of `catch_scale`.
    """

    weights: Series
    groups: Int[Array, " series"]
    scaled: Bool[Array, "years scales"]
    by_age: bool = eqx.field(static=True)

    def log_mean(self, params: Params, stock: Stock) -> Series:
        caught = stock.caught
        totals = caught if self.by_age else (caught * stock.biology.catch_weight).sum(1)[:, None]
        if not self.scaled.size:
            return jnp.log(totals).T
        return jnp.log(totals).T - (self.scaled * jnp.log(params["catch_scale"])).sum(1)

    def sd(self, params: Params) -> Float[Array, "series 1"]:
        return params["catch_sd"].reshape(-1, 1)[self.groups]


class Surveys(eqx.Module):
    """Lognormal indices, each of a sum over ages at some time of the year.

    Attributes:
        weights: As for the catches.
        groups: Which element of `index_sd` each series has.
        covered: The ages that each series sums over.
        worth: What one fish adds to it: 1, its weight, or its mature weight.
        curves: Which selectivity it has: `FLAT`, `FISHERY`, or a logistic of its own.
    """

    weights: Series
    groups: Int[Array, " series"]
    covered: Bool[Array, "series ages"]
    worth: Float[Array, "series years ages"]
    timing: Float[Array, " series"]
    curves: tuple[int, ...] = eqx.field(static=True)

    def available(
        self, params: Params, stock: Stock, ages: np.ndarray
    ) -> Float[Array, "series years ages"]:
        """The numbers that each series can see."""
        alive = stock.numbers * jnp.exp(-self.timing[:, None, None] * stock.mortality)
        alive *= self.covered[:, None]
        if not any(self.curves):
            return alive
        return alive * jnp.stack([self._selectivity(params, stock, ages, c) for c in self.curves])

    def log_mean(self, params: Params, available: Float[Array, "series years ages"]) -> Series:
        return jnp.log(params["q"][:, None] * (available * self.worth).sum(-1))

    def sd(self, params: Params) -> Float[Array, "series 1"]:
        return params["index_sd"][self.groups, None]

    def _selectivity(self, params: Params, stock: Stock, ages: np.ndarray, curve: int) -> Grid:
        if curve == FLAT:
            return jnp.ones_like(stock.fishing)
        if curve == FISHERY:
            # Against the mean, as the highest F has a kink wherever two ages are level.
            return stock.fishing / stock.fishing.mean(1, keepdims=True)
        shape = (params[name][curve - FIRST_LOGISTIC] for name in ("index_age50", "index_width"))
        return jnp.broadcast_to(jnp.exp(log_logistic(ages, *shape)), stock.fishing.shape)


class Composition(eqx.Module):
    """Multinomial samples of ages or lengths.

    Attributes:
        sizes: The effective sample size of each year, and zero if it has no sample.
        key: The chance that a fish of each age falls in each bin.
        middles: The age or length that stands for each bin.
        series: The index that was sampled, or None for the catch.
    """

    sizes: Float[Array, " years"]
    weight: Scalar
    key: Float[Array, "ages bins"]
    middles: Float[Array, " bins"]
    series: int | None = eqx.field(static=True)

    def expected(self, caught: Grid, available: Array) -> Float[Array, "years bins"]:
        binned = (caught if self.series is None else available[self.series]) @ self.key
        return binned / binned.sum(1, keepdims=True)

    def log_density(self, shares: Array, expected: Array) -> Scalar:
        counts = self.sizes[:, None] * shares
        orderings = gammaln(self.sizes + 1).sum() - gammaln(counts + 1).sum()
        chances = (counts * jnp.log(jnp.where(counts > 0, expected, 1))).sum()
        return self.weight * (orderings + chances)
