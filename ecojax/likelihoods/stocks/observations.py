"""How catches, indices and compositions are drawn from the stock."""

from collections.abc import Sequence
from typing import TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from ecojax.core import Params, Scalar
from ecojax.likelihoods.stocks.population import Grid, Stock
from ecojax.likelihoods.stocks.selectivity import Gear, Lengths

Series: TypeAlias = Float[Array, "series years"]

FLAT = Gear("flat")


class Catches(eqx.Module):
    """Lognormal catches, fleet after fleet: a series of numbers for each age, or one of weight.

    Attributes:
        weights: The weight of each observation in the likelihood, and zero where it is masked.
        groups: Marks the element of `catch_sd` that each series has.
        scaled: Which years' true catch is the reported one times an element of `catch_scale`.
        misread: For each fleet with ageing error, the chance that an age is read as each other.
    """

    weights: Series
    groups: Bool[Array, "series sds"]
    scaled: Bool[Array, "years scales"]
    misread: tuple[Float[Array, "ages ages"] | None, ...]
    by_age: tuple[bool, ...] = eqx.field(static=True)

    @property
    def rows(self) -> list[slice]:
        """The series of each fleet."""
        ages = (len(self.weights) - self.by_age.count(False)) // max(sum(self.by_age), 1)
        ends = np.cumsum([0, *(ages if by_age else 1 for by_age in self.by_age)]).tolist()
        return list(map(slice, ends, ends[1:]))

    def log_mean(self, params: Params, fleets: Sequence[Stock]) -> Series:
        logs = jnp.concatenate([self._log_caught(*pair) for pair in enumerate(fleets)])
        return logs - self.scaled @ jnp.log(params["catch_scale"]) if self.scaled.size else logs

    def sd(self, params: Params) -> Float[Array, "series 1"]:
        return (self.groups * params["catch_sd"]).sum(1, keepdims=True)

    def _log_caught(self, fleet: int, stock: Stock) -> Series:
        if not self.by_age[fleet]:
            return jnp.log(stock.catch_weight())[None]
        if (misread := self.misread[fleet]) is None:
            return (stock.log_numbers + jnp.log(stock.share_caught())).T
        read = ((stock.numbers * stock.share_caught()) @ misread).T
        # An age that is neither caught nor observed must not reach the gradient.
        return jnp.log(jnp.where((read > 0) | (self.weights[self.rows[fleet]] > 0), read, 1))


class Surveys(eqx.Module):
    """Lognormal indices, each of a sum over ages at some time of the year.

    Attributes:
        weights: As for the catches.
        groups: Marks the element of `index_sd` that each series has.
        covered: The ages that each series sums over.
        worth: What one fish adds to it: 1, its weight, or its mature weight.
        gears: Its selectivity: `FLAT`, a curve of its own, or the form "fishery", which is that of
            the fleet at its `place`, or of them all.
        summed: The series that are not simply one age's abundance, which needs only its log.
        lengths: Those of the fish when a series is taken, if its gear selects by length.
        misread: For a series of a survey by age, the chance that each age is counted in it.
        siblings: For those, the series of their survey.
    """

    weights: Series
    groups: Bool[Array, "series sds"]
    covered: Bool[Array, "series ages"]
    worth: Float[Array, "series years ages"]
    timing: Float[Array, " series"]
    gears: tuple[Gear, ...] = eqx.field(static=True)
    summed: tuple[int, ...] = eqx.field(static=True)
    lengths: dict[int, Lengths] = eqx.field(default_factory=dict)
    misread: dict[int, Float[Array, " ages"]] = eqx.field(default_factory=dict)
    siblings: tuple[tuple[int, ...], ...] = eqx.field(static=True, default=())

    def available(
        self, params: Params, stock: Stock, ages: np.ndarray, fleets: Sequence[Stock] = ()
    ) -> dict[int, Grid]:
        """The numbers that each of the summed series can see."""
        return {
            series: stock.numbers
            * (
                jnp.exp(-self.timing[series] * stock.mortality)
                * self._selectivity(params, stock, ages, fleets, series)
                * self.misread.get(series, self.covered[series])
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
            if series in self.lengths:
                numbers = numbers * self.lengths[series].relative_weight(params)
            total = jnp.log((numbers * self.worth[series]).sum(1))
            logs = jnp.where(np.arange(len(logs))[:, None] == series, total, logs)
        return logs + jnp.log(params["q"])[:, None]

    def sd(self, params: Params) -> Float[Array, "series 1"]:
        return (self.groups * params["index_sd"]).sum(1, keepdims=True)

    def _selectivity(
        self, params: Params, stock: Stock, ages: np.ndarray, fleets: Sequence[Stock], series: int
    ) -> Array:
        gear = self.gears[series]
        if series in self.misread:
            return self._true_q(params["q"], ages, self.siblings[series]) / params["q"][series]
        if gear == FLAT:
            return jnp.ones(())
        if gear.form == "fishery":
            fishing = (stock if gear.place is None else fleets[gear.place]).fishing
            # Against the mean, as the highest F has a kink wherever two ages are level.
            return fishing / fishing.mean(1, keepdims=True)
        if gear.by_length:
            return jnp.exp(self.lengths[series].log_selectivity(params))
        return jnp.exp(gear.logs(params, ages))

    def _true_q(self, q: Array, ages: np.ndarray, siblings: tuple[int, ...]) -> Array:
        """A fish is caught by its true age, with the q of the nearest series that has data."""
        rows = np.array(siblings)
        known = self.covered[rows] & (self.weights[rows] > 0).any(1, keepdims=True)
        apart = np.abs(ages[:, None] - ages + 0.25)  # of two as near, the younger counts
        gaps = jnp.where(known[..., None], apart, len(ages)).min(1)
        return q[rows] @ jax.nn.one_hot(gaps.argmin(0), len(rows), axis=0)


class Composition(eqx.Module):
    """Multinomial samples of ages or lengths.

    Attributes:
        sizes: The effective sample size of each year, and zero if it has no sample.
        key: The chance that a fish of each age falls in each bin.
        middles: The age or length that stands for each bin.
        series: The index that was sampled, or None for the catch of `fleet`.
        lengths: Those of the fish, if the gear selects by length. `key` is then before selection.
        members: The bin of each of their nodes.
    """

    sizes: Float[Array, " years"]
    weight: Scalar
    key: Float[Array, "ages bins"]
    middles: Float[Array, " bins"]
    series: int | None = eqx.field(static=True)
    fleet: int = eqx.field(static=True, default=0)
    lengths: Lengths | None = None
    members: Float[Array, "nodes bins"] | None = None

    def expected(
        self, params: Params, fleets: Sequence[Stock], available: dict[int, Grid]
    ) -> Float[Array, "years bins"]:
        stock, key = fleets[self.fleet], self.key
        sampled = (
            stock.numbers * stock.share_caught() if self.series is None else available[self.series]
        )
        if self.lengths is not None and self.members is not None:
            key = self.lengths.selected(params) @ self.members
        binned = sampled @ key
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
