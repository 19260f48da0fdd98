"""How catches, indices and compositions are drawn from the stock."""

from typing import TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from ecojax.core import Params, Scalar
from ecojax.likelihoods.stocks.population import Grid, Stock, log_logistic

Series: TypeAlias = Float[Array, "series years"]

FLAT, FISHERY, FIRST_LOGISTIC = 0, 1, 2  # the selectivity curves that an index can have


class Catches(eqx.Module):
    """Lognormal catches: a series of numbers for each age, or one of the total weight.

    Attributes:
        weights: The weight of each observation in the likelihood, and zero where it is masked.
        groups: Marks the element of `catch_sd` that each series has.
        scaled: Which years' true catch is the reported one times an element of `catch_scale`.
    """

    weights: Series
    groups: Bool[Array, "series sds"]
    scaled: Bool[Array, "years scales"]
    by_age: bool = eqx.field(static=True)

    def log_mean(self, params: Params, stock: Stock) -> Series:
        if self.by_age:
            logs = (stock.log_numbers + jnp.log(stock.share_caught())).T
        else:
            logs = jnp.log(stock.catch_weight())[None]
        return logs - self.scaled @ jnp.log(params["catch_scale"]) if self.scaled.size else logs

    def sd(self, params: Params) -> Float[Array, "series 1"]:
        return (self.groups * params["catch_sd"]).sum(1, keepdims=True)


class Surveys(eqx.Module):
    """Lognormal indices, each of a sum over ages at some time of the year.

    Attributes:
        weights: As for the catches.
        groups: Marks the element of `index_sd` that each series has.
        covered: The ages that each series sums over.
        worth: What one fish adds to it: 1, its weight, or its mature weight.
        curves: Which selectivity it has: `FLAT`, `FISHERY`, or a logistic of its own.
        summed: The series that are not simply one age's abundance, which needs only its log.
    """

    weights: Series
    groups: Bool[Array, "series sds"]
    covered: Bool[Array, "series ages"]
    worth: Float[Array, "series years ages"]
    timing: Float[Array, " series"]
    curves: tuple[int, ...] = eqx.field(static=True)
    summed: tuple[int, ...] = eqx.field(static=True)

    def available(self, params: Params, stock: Stock, ages: np.ndarray) -> dict[int, Grid]:
        """The numbers that each of the summed series can see."""
        return {
            series: stock.numbers
            * (
                jnp.exp(-self.timing[series] * stock.mortality)
                * self._selectivity(params, stock, ages, self.curves[series])
                * self.covered[series]
            )
            for series in self.summed
        }

    def log_mean(self, params: Params, stock: Stock, available: dict[int, Grid]) -> Series:
        logs = jnp.zeros(self.weights.shape)
        if len(self.summed) < len(logs):
            picked = self.covered.astype(float)
            worth = jnp.log((picked[:, None] * self.worth).sum(-1))
            mortality = (picked * self.timing[:, None]) @ stock.mortality.T
            logs = picked @ stock.log_numbers.T + (worth - mortality)
        for series, numbers in available.items():
            total = jnp.log((numbers * self.worth[series]).sum(1))
            logs = jnp.where(np.arange(len(logs))[:, None] == series, total, logs)
        return logs + jnp.log(params["q"])[:, None]

    def sd(self, params: Params) -> Float[Array, "series 1"]:
        return (self.groups * params["index_sd"]).sum(1, keepdims=True)

    def _selectivity(self, params: Params, stock: Stock, ages: np.ndarray, curve: int) -> Array:
        if curve == FLAT:
            return jnp.ones(())
        if curve == FISHERY:
            # Against the mean, as the highest F has a kink wherever two ages are level.
            return stock.fishing / stock.fishing.mean(1, keepdims=True)
        shape = (params[name][curve - FIRST_LOGISTIC] for name in ("index_age50", "index_width"))
        return jnp.exp(log_logistic(ages, *shape))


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

    def expected(self, stock: Stock, available: dict[int, Grid]) -> Float[Array, "years bins"]:
        sampled = (
            stock.numbers * stock.share_caught() if self.series is None else available[self.series]
        )
        binned = sampled @ self.key
        return binned / binned.sum(1, keepdims=True)

    def draw(self, key: PRNGKeyArray, expected: Array) -> Float[Array, "years bins"]:
        """The shares in new samples."""
        sizes = jnp.maximum(jnp.round(self.sizes), 1)
        return jax.random.multinomial(key, sizes, expected) / sizes[:, None]

    def log_densities(self, shares: Array, expected: Array) -> Float[Array, " years"]:
        counts = self.sizes[:, None] * shares
        orderings = gammaln(self.sizes + 1) - gammaln(counts + 1).sum(1)
        chances = (counts * jnp.log(jnp.where(counts > 0, expected, 1))).sum(1)
        return self.weight * (orderings + chances)
