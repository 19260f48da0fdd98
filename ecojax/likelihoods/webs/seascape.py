"""Where groups live and move, and where fleets fish.

Cells fill a rectangle row by row, on the last axis. Land is a cell in which nothing can live.
"""

from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
from jaxtyping import Array, Float

from ecojax.likelihoods.domains import Values
from ecojax.likelihoods.webs.arrays import ByCell

Effort: TypeAlias = Float[Array, "fleets+1 cells"]


class Seascape(NamedTuple):
    """The last fleet takes imposed catches of unfished groups, as in `Trajectory`."""

    water: Float[Values, "rows columns"]  # one, or zero on land
    habitat: Float[Values, "groups cells"]  # with a mean of one over the water
    exchange: Float[Values, "2 groups"]  # the yearly rate to a neighbour in x, and in y
    closed: Float[Values, " cells"]  # the share that is closed to all fleets
    fleet_closed: Float[Values, "fleets+1 cells"]
    in_force: Float[Values, " months"]  # one while the closures hold
    value: Float[Values, "fleets+1 groups"]  # of the balance's landings
    cost: Float[Values, "fleets+1 cells"]
    effort_power: Float[Values, ""]
    displacement: Float[Values, ""]

    @property
    def area(self) -> Float[Array, " cells"]:
        """Each cell's share of the water, so that `values @ area` is a mean."""
        return jnp.ravel(self.water / self.water.sum())


class Borders(NamedTuple):
    """For each neighbour, how freely biomass passes to it."""

    room: ByCell  # 1 / habitat, and 1 where there is none
    passages: Float[Array, "4 groups cells"]


def borders(sea: Seascape) -> Borders:
    rows, columns = sea.water.shape
    habitat = jnp.reshape(sea.habitat, (-1, rows, columns))
    edged = jnp.pad(habitat, ((0, 0), (1, 1), (1, 1)))
    around = [edged[:, 1:-1, :-2], edged[:, 1:-1, 2:], edged[:, :-2, 1:-1], edged[:, 2:, 1:-1]]
    shared = jnp.minimum(habitat, jnp.stack(around)).reshape(4, *sea.habitat.shape)
    rates = jnp.repeat(sea.exchange, 2, axis=0)[:, :, None]
    return Borders(1 / jnp.where(sea.habitat > 0, sea.habitat, 1), rates * shared)


def movement(edges: Borders, columns: int, biomass: ByCell) -> ByCell:
    """The net gain of each cell from its four neighbours.

    Animals pass from k to l at the rate of exchange times min(1, habitat l / habitat k). What one
    cell loses the other gains, and nothing moves once biomass is in proportion to habitat.
    """
    crowding, cells = biomass * edges.room, biomass.shape[1]
    edged = jnp.pad(crowding, ((0, 0), (columns, columns)))
    starts = columns - 1, columns + 1, 0, 2 * columns
    first, *others = (
        passage * (edged[:, start : start + cells] - crowding)
        for passage, start in zip(edges.passages, starts, strict=True)
    )
    return sum(others, first)


def spread_effort(sea: Seascape, biomass: ByCell, in_force: Float[Array, ""] | float) -> Effort:
    """Each fleet's effort over its mean in an open sea, by a gravity model."""
    income = sea.value @ biomass
    income += (income == 0).all(1, keepdims=True)  # a fleet with nothing to seek goes anywhere
    profit = jnp.where(income > 0, income, 1) / (income @ sea.area)[:, None] / sea.cost
    fished = ((income > 0) | (sea.effort_power == 0)) * sea.water.ravel()
    pull = fished * profit**sea.effort_power
    pull /= (pull @ sea.area)[:, None]
    staying = pull * (1 - in_force * sea.closed) * (1 - in_force * sea.fleet_closed)
    left = (staying @ sea.area)[:, None]
    return staying * (1 - sea.displacement + sea.displacement / jnp.where(left > 0, left, 1))
