"""The biomasses and catches of a whole web through time, with or without a grid."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ecojax.foodweb.ecopath.result import Ecopath
from ecojax.foodweb.ecosim.drivers import Period
from ecojax.inference import Result
from ecojax.likelihoods.webs.arrays import Setup, Trajectory
from ecojax.likelihoods.webs.dynamics import by_year


@dataclass(frozen=True, eq=False)
class Run(Result):
    """What the results of `ecosim` and `ecospace` share."""

    web: Ecopath
    setup: Setup
    trajectory: Trajectory
    period: Period
    dated: bool  # whether time is in calendar years

    @cached_property
    def biomass(self) -> pd.DataFrame:
        """At the start and at the end of each month, indexed by time in years."""
        values = np.vstack([self.trajectory.initial, self.trajectory.biomass])
        time = self.dated * self.period.first + np.arange(len(values)) / 12
        return pd.DataFrame(values, pd.Index(time, name="time"), self._groups, copy=False)

    @property
    def relative_biomass(self) -> pd.DataFrame:
        """`biomass` over the balanced biomass."""
        return self.biomass / self.web.state.biomass

    @property
    def annual_biomass(self) -> pd.DataFrame:
        """The mean of each year."""
        means = by_year(self.trajectory.mean_biomass) / 12
        return pd.DataFrame(means, self.period.labels, self._groups)

    @cached_property
    def catch(self) -> pd.DataFrame:
        """Landings plus discards of each group in each year."""
        return pd.DataFrame(by_year(self.trajectory.catch).sum(2), self.period.labels, self._groups)

    @cached_property
    def fleet_catch(self) -> pd.DataFrame:
        """Landings and discards by year, fleet and group, for the pairs that have any."""
        inputs, catch = self.web.inputs, by_year(self.trajectory.catch)
        total = inputs.landings + inputs.discards
        discarded = np.pad(inputs.discards / np.where(total > 0, total, 1), ((0, 0), (0, 1)))
        year, fleet, group = np.nonzero(np.broadcast_to(catch.any(0), catch.shape).swapaxes(1, 2))
        fleets = np.array([*self.web.names.fleets, "(no fleet)"])
        index = pd.MultiIndex.from_arrays(
            [self.period.labels[year], fleets[fleet], self._groups[group]],
            names=["year", "fleet", "group"],
        )
        taken, share = catch[year, group, fleet], discarded[group, fleet]
        return pd.DataFrame({"landings": taken * (1 - share), "discards": taken * share}, index)

    @property
    def steps_per_year(self) -> int:
        return 12 * self.setup.steps_per_month

    @property
    def step_error(self) -> float:
        """The largest estimated error of one step, relative to biomass. It errs high."""
        return float(self.trajectory.step_error.max())

    def summary(self) -> pd.DataFrame:
        """Each group's balanced and final biomass, their ratio, and its catch."""
        start, end = self.web.state.biomass, self.trajectory.biomass[-1]
        catch = self.catch.to_numpy()
        columns = {"balanced": start, "final": end, "ratio": end / start}
        return pd.DataFrame(
            columns | {"mean catch": catch.mean(0), "final catch": catch[-1]}, self._groups
        )

    def tables(self) -> dict[str, pd.DataFrame]:
        names = ("biomass", "annual_biomass", "catch", "fleet_catch")
        return {"summary": self.summary(), **{name: getattr(self, name) for name in names}}

    @property
    def _groups(self) -> pd.Index:
        return self.web.names.index.copy()
