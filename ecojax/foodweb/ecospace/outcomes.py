"""What a spatial run gives as a function of its closures, and the gradient of any outcome."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int

from ecojax.core import EcojaxError, Scalar
from ecojax.core.figures import Figure
from ecojax.core.runtime import compiled
from ecojax.foodweb.ecosim.steps import linked_pairs
from ecojax.foodweb.ecospace.cells_table import Layout
from ecojax.foodweb.ecospace.figures import map_figure
from ecojax.inference import Result
from ecojax.likelihoods.domains import Values
from ecojax.likelihoods.webs.arena import Watched
from ecojax.likelihoods.webs.arrays import ByGroup, Setup
from ecojax.likelihoods.webs.balance import shares_of
from ecojax.likelihoods.webs.dynamics import by_year
from ecojax.likelihoods.webs.seascape import Seascape
from ecojax.likelihoods.webs.space import integrate_space

Outputs: TypeAlias = dict[str, Array]
Outcome: TypeAlias = Callable[[Outputs], Array]

BY_GROUP = ("biomass", "annual_biomass", "catch", "value")
ALL_FLEETS = "all fleets"


class Scenario(NamedTuple):
    """All that the outputs depend on."""

    setup: Setup
    sea: Seascape
    links: Watched
    places: Int[Values, " water"]
    prices: ByGroup


@dataclass(frozen=True, eq=False)
class ClosureGradient(Result):
    """How an outcome responds to closing a little more of each cell.

    Attributes:
        value: The outcome in the run.
        derivative: By cell, in the share that is closed to all fleets, and to each fleet.
        closed: The share of each cell that the run closed to all fleets.
    """

    value: float
    derivative: pd.DataFrame
    closed: pd.Series
    layout: Layout

    def strongest(self, count: int = 10) -> pd.DataFrame:
        """Of the cells that are not closed yet, those whose closure raises the outcome most."""
        return self.derivative[self.closed < 1].nlargest(count, ALL_FLEETS)

    def plot(self) -> Figure:
        """A map for all fleets, and for each of several. The open cells set the scale."""
        shown = self.derivative.iloc[:, : 1 if self.derivative.shape[1] == 2 else None]
        sizes, closed = shown.abs().to_numpy(), self.closed.to_numpy()
        reach = sizes[closed < 1].max(initial=0) or sizes.max() or 1
        outlines = [closed > 0] * shown.shape[1]
        return map_figure(self.layout, shown, self.title, outlines=outlines, reach=reach)

    def opening(self) -> list[str]:
        return [f"{self.title}, which is {self.value:.6g}"]

    def printed(self) -> dict[str, pd.DataFrame]:
        return {"strongest()": self.strongest()}


def all_links(setup: Setup) -> Watched:
    return Watched(*np.nonzero(linked_pairs(setup)))


def outputs(scenario: Scenario, closed: Float[Values, " water"] | None = None) -> Outputs:
    """The run's arrays by name, with `closed` in place of the closures to all fleets."""
    setup, sea, links, places, prices = scenario
    if closed is not None:
        sea = sea._replace(closed=jnp.asarray(sea.closed).at[places].set(closed))
    run, maps, _ = integrate_space(setup, sea, links)
    catch, inputs = by_year(run.catch), setup.inputs
    discarded = shares_of(jnp.stack([inputs.landings, inputs.discards]), 0)[1]
    landings = catch.sum(2) - (catch[:, :, :-1] * discarded).sum(2)
    return {
        "biomass": run.biomass[11::12],
        "annual_biomass": by_year(run.mean_biomass) / 12,
        "catch": catch.sum(2),
        "value": landings * prices,
        "fleet_catch": catch[:, :, :-1],
        **{f"{name}_map": values[..., places] for name, values in maps._asdict().items()},
        "step_error": run.step_error,
    }


@partial(compiled, static_argnums=2)
def closure_slopes(
    scenario: Scenario, weights: Float[Values, "years groups"], outcome: str | Outcome
) -> tuple[Scalar, Float[Array, "1+fleets water"]]:
    def measured(closed: Array, fleet_closed: Array) -> Scalar:
        sea = scenario.sea._replace(closed=closed, fleet_closed=fleet_closed)
        found = outputs(scenario._replace(sea=sea))
        value = outcome(found) if callable(outcome) else (weights * found[outcome]).sum()
        if jnp.shape(value):
            raise EcojaxError(f"outcome gives an array of shape {value.shape}. Make it one number.")
        return value

    closures = scenario.sea.closed, scenario.sea.fleet_closed
    value, (whole, by_fleet) = jax.value_and_grad(measured, (0, 1))(*closures)
    return value, jnp.vstack([whole, by_fleet[:-1]])[:, scenario.places]
