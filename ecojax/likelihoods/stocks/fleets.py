"""The fleets that fish a stock. Their F adds up, and each takes its share of the deaths."""

from collections.abc import Sequence

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ecojax.core import Params
from ecojax.likelihoods.stocks.population import Grid, Population, Stock
from ecojax.likelihoods.stocks.selectivity import Gear, Lengths


def as_fished(stock: Stock, fishing: Grid, catch_weight: Grid) -> Stock:
    """The stock as one fleet meets it: the fishing of the others is part of natural mortality."""
    others = stock.mortality - fishing
    biology = stock.biology._replace(natural_mortality=others, catch_weight=catch_weight)
    return stock._replace(fishing=fishing, biology=biology)


class Fleet(eqx.Module):
    """A gear, and where it is used.

    Attributes:
        lengths: Those of the fish at mid-year, if the gear selects by length.
        catch_weight: Its own, if that is not the population's.
        fished: One, or next to zero in the years and at the ages that it does not fish.
    """

    gear: Gear = eqx.field(static=True)
    lengths: Lengths | None = None
    catch_weight: Grid | None = None
    fished: Grid | None = None

    def fishing(self, params: Params, ages: np.ndarray, level: Array) -> Grid:
        """F, from a `level` for each year, or for each year and age."""
        lengths = self.lengths
        logs = self.gear.logs(params, ages) if lengths is None else lengths.log_selectivity(params)
        fishing = level * jnp.exp(logs)
        return fishing if self.fished is None else fishing * self.fished

    def weight(self, params: Params, usual: Grid) -> Grid:
        """Of a fish in its catch."""
        weight = usual if self.catch_weight is None else self.catch_weight
        return weight if self.lengths is None else weight * self.lengths.relative_weight(params)


class Fishery(Population):
    """A fleet's F is its selectivity times a level for each year, or with `state_space` each age.

    With several fleets, the parameters of the levels have a first axis for them.
    """

    fleets: tuple[Fleet, ...]

    @property
    def several(self) -> bool:
        return len(self.fleets) > 1

    def fleet_fishing(self, params: Params) -> list[Grid]:
        if self.wandering:
            walks = params["log_fishing"]
            shared = jnp.repeat(walks[..., -1:], len(self.ages) - walks.shape[-1], axis=-1)
            levels = jnp.exp(jnp.concatenate([walks, shared], axis=-1))
        else:
            levels = params["fishing"][..., None]
        each = zip(self.fleets, levels if self.several else [levels], strict=True)
        return [fleet.fishing(params, self.ages, level) for fleet, level in each]

    def fishing(self, params: Params) -> Grid:
        first, *others = self.fleet_fishing(params)
        return sum(others, first)

    def stock(self, params: Params) -> Stock:
        """Its catch weights are the means of all fish caught, so it yields what the fleets do."""
        stock = super().stock(params)
        weight, *others = self._weights(params)
        if others:
            total = jnp.where(stock.fishing > 0, stock.fishing, 1)
            pairs = zip(self.fleet_fishing(params)[1:], others, strict=True)
            weight = weight + sum(fishing / total * (own - weight) for fishing, own in pairs)
        return stock._replace(biology=stock.biology._replace(catch_weight=weight))

    def by_fleet(
        self, params: Params, stock: Stock, fishing: Sequence[Grid] | None = None
    ) -> list[Stock]:
        """The stock as each fleet meets it. Their `fishing` is by default that of `params`."""
        if not self.several:
            return [stock]
        pairs = zip(fishing or self.fleet_fishing(params), self._weights(params), strict=True)
        return [as_fished(stock, *pair) for pair in pairs]

    def _weights(self, params: Params) -> list[Grid]:
        return [fleet.weight(params, self.biology.catch_weight) for fleet in self.fleets]
