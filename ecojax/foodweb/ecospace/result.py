"""The result of `ecospace`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal, get_args

import jax
import numpy as np
import pandas as pd

from ecojax.core import EcojaxError, listing, one_of, whole_number
from ecojax.core.figures import Figure
from ecojax.foodweb.ecosim.figures import chosen_groups
from ecojax.foodweb.ecosim.run import Run
from ecojax.foodweb.ecospace import outcomes
from ecojax.foodweb.ecospace.cells_table import Layout
from ecojax.foodweb.ecospace.figures import map_figure
from ecojax.foodweb.ecospace.outcomes import ClosureGradient, Outcome, Outputs, Scenario
from ecojax.foodweb.shared.names import locate_all
from ecojax.foodweb.shared.overrides import Values
from ecojax.likelihoods.webs.arrays import ByGroup
from ecojax.likelihoods.webs.seascape import Seascape
from ecojax.likelihoods.webs.space import Maps

Kind = Literal["relative_biomass", "biomass", "catch", "effort"]


@dataclass(frozen=True, eq=False)
class Ecospace(Run):
    """A run on a grid. Its `biomass` and `catch` are means over the water, in the web's units."""

    layout: Layout
    seascape: Seascape
    maps: Maps
    prices: ByGroup

    def map(self, kind: Kind = "biomass", year: int | None = None) -> pd.DataFrame:
        """A row for each cell, and a column for each group or fleet.

        Args:
            kind: The year's mean "biomass", "relative_biomass" or "effort", or its "catch".
                Effort is relative to the balance's mean.
            year: By default, the last.
        """
        layer = getattr(self.maps, one_of(kind, "kind", get_args(Kind)).removeprefix("relative_"))
        values = layer[self._year(year) - self.period.first][:, self.layout.places].T
        owners = pd.Index(self.web.names.fleets, name="fleet") if kind == "effort" else self._groups
        frame = pd.DataFrame(values, self.layout.index, owners)
        return frame / self.web.state.biomass if kind == "relative_biomass" else frame

    def closure_gradient(
        self,
        outcome: str | Outcome = "biomass",
        *,
        groups: Sequence[str] | None = None,
        year: int | None = None,
    ) -> ClosureGradient:
        """The derivative of one outcome in the closed share of every cell.

        Args:
            outcome: "biomass" at the end of the year, "annual_biomass", "catch" or the "value" of
                landings. Or a JAX function from the dict of `as_function` to one number.
            groups: Whose outcomes to add. By default, all living groups'.
            year: By default, the last.
        """
        names, weights = self.web.names, np.zeros(self.catch.shape)
        if callable(outcome):
            if groups is not None or year is not None:
                raise EcojaxError("Leave out groups and year: the function chooses its own.")
            label = "the outcome"
        else:
            asked = names.living if groups is None else groups
            chosen, year = locate_all(asked, names.groups, "group", "groups"), self._year(year)
            weights[year - self.period.first, chosen] = 1
            whose = "living groups" if groups is None else listing(self._groups[chosen], 3)
            what = one_of(outcome, "outcome", outcomes.BY_GROUP).replace("_", " ")
            label = f"the {what} of {whose} in year {year}"
        value, slopes = jax.device_get(outcomes.closure_slopes(self._scenario, weights, outcome))
        if not (np.isfinite(value) and np.isfinite(slopes).all()):
            raise EcojaxError(
                f"The gradient of {label} is not finite. Keep logs, roots and ratios away from "
                "cells and groups that have no biomass or catch."
            )
        fleets = pd.Index([outcomes.ALL_FLEETS, *names.fleets], name="closed to")
        derivative = pd.DataFrame(slopes.T, self.layout.index, fleets)
        title = f"Effect of closing each cell on {label}"
        return ClosureGradient(float(value), derivative, self._closed, self.layout, title=title)

    def as_function(self) -> tuple[Callable[[Values], Outputs], pd.Series]:
        """This run as a pure JAX function of each cell's `closed`, and the values of that.

        It returns a dict: `biomass`, `annual_biomass`, `catch` and `value` (years by groups);
        `fleet_catch` (years by groups by fleets); `biomass_map`, `catch_map` and `effort_map`
        (years by groups or fleets by cells); and `step_error` (by group).
        """
        return partial(outcomes.outputs, self._scenario), self._closed

    def tables(self) -> dict[str, pd.DataFrame]:
        kinds: tuple[Kind, ...] = ("biomass", "catch", "effort")
        return super().tables() | {f"{kind}_map": self.map(kind) for kind in kinds}

    def plot(
        self,
        groups: Sequence[str] | None = None,
        *,
        kind: Kind = "relative_biomass",
        year: int | None = None,
    ) -> Figure:
        """Maps, with closed cells outlined: by default, of the 12 that vary most."""
        frame, sea = self.map(kind, year), self.seascape
        if not (shown := chosen_groups([frame], groups) if frame.size else []):
            raise EcojaxError(f"There is no {kind} to plot.")
        closed = np.maximum(sea.closed, sea.fleet_closed)[:, self.layout.places]
        fleets = dict(zip(self.web.names.fleets, closed, strict=False)) if kind == "effort" else {}
        in_force = sea.in_force.reshape(-1, 12)[self._year(year) - self.period.first].any()
        outlines = [in_force & (fleets.get(name, closed.max(0)) > 0) for name in shown]
        title = f"{kind.replace('_', ' ').capitalize()} in year {self._year(year)}"
        return map_figure(self.layout, frame[shown], title, outlines=outlines)

    def opening(self) -> list[str]:
        cells, steps = len(self.layout.places), self.steps_per_year
        title = f"Ecospace run of {self.period} on {cells:,} cells, at {steps} steps a year"
        return [title, *self.notes]

    def _year(self, year: int | None) -> int:
        first, last = self.period.labels[[0, -1]]
        return whole_number(last if year is None else year, "year", first, last)

    @property
    def _closed(self) -> pd.Series:
        closed = np.asarray(self.seascape.closed)[self.layout.places]
        return pd.Series(closed, self.layout.index, name="closed")

    @property
    def _scenario(self) -> Scenario:
        links = outcomes.all_links(self.setup)
        return Scenario(self.setup, self.seascape, links, self.layout.places, self.prices)
