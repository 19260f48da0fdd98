"""The result of `ecosim`."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Literal, get_args

import jax
import numpy as np
import pandas as pd

from ecojax.core import EcojaxError, listing, one_of, whole_number
from ecojax.core.figures import Figure
from ecojax.foodweb.ecopath.result import Ecopath
from ecojax.foodweb.ecosim import catalogue
from ecojax.foodweb.ecosim.drivers import SERIES, Period, build_drivers
from ecojax.foodweb.ecosim.figures import chosen_groups, series_figure
from ecojax.foodweb.ecosim.steps import accurate, run_checked, run_once
from ecojax.foodweb.shared.overrides import Places, Values, varied
from ecojax.inference import Result
from ecojax.likelihoods.webs.arrays import Setup, Trajectory
from ecojax.likelihoods.webs.dynamics import FISHING_LIMIT, by_year, integrate
from ecojax.tables import TableSource, read_table

Kind = Literal["biomass", "catch"]

MOST_YEARS = 5000


@dataclass(frozen=True, eq=False)
class Ecosim(Result):
    """A run of a food web.

    Attributes:
        web: The balance from which it began.
        remarks: What was assumed or left out. `notes` adds what the run itself showed.
    """

    web: Ecopath
    setup: Setup
    trajectory: Trajectory
    period: Period
    dated: bool  # whether time is in calendar years
    refine: bool  # whether the step may be shortened
    remarks: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        notes, catch = self.remarks, self.setup.drivers.catch
        if not np.isnan(catch).all():
            starts = np.vstack([self.trajectory.initial, self.trajectory.biomass[:-1]])
            if (short := (catch > FISHING_LIMIT * starts).any(0)).any():
                note = f"The forced catch exceeds what F = {FISHING_LIMIT:g} can take of"
                notes += (f"{note} {listing(self._groups[short])}.",)
        object.__setattr__(self, "notes", notes)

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

    def extend(
        self, years: int, *, remove: Sequence[str] = (), **drivers: TableSource | Mapping | None
    ) -> "Ecosim":
        """The run with more years, which go on from where it ended.

        Args:
            years: How many to add.
            remove: Groups to take out from now on. Those removed before stay out.
            drivers: Any of `ecosim`'s effort, fishing_mortality, forced_catch, forcing, seasonal,
                mortality, recruitment and series, for the new years. Those left out return to
                their balanced values.
        """
        for name in drivers:
            one_of(name, "An argument of extend", (*SERIES, "series"))
        first, before = self.period.first, self.period.years
        period = Period(first + before, whole_number(years, "years", 1, MOST_YEARS))
        series = drivers.get("series")
        table = None if series is None else read_table(series)
        notes = list(self.remarks)
        added = build_drivers(self.web, period, drivers, table, remove, notes)
        added.present[:] &= self.setup.drivers.present[-1]
        joined = jax.tree.map(lambda *parts: np.concatenate(parts), self.setup.drivers, added)
        setup, old = dataclasses.replace(self.setup, drivers=joined), self.trajectory
        new = run_once(dataclasses.replace(setup, drivers=added), old.final)
        if accurate(new):
            trajectory = Trajectory(
                initial=old.initial,
                biomass=np.concatenate([old.biomass, new.biomass]),
                mean_biomass=np.concatenate([old.mean_biomass, new.mean_biomass]),
                catch=np.concatenate([old.catch, new.catch]),
                step_error=np.maximum(old.step_error, new.step_error),
                final=new.final,
            )
        else:
            setup, trajectory = run_checked(setup, self.web.names, notes, refine=self.refine)
        whole = Period(first, before + period.years)
        return Ecosim(self.web, setup, trajectory, whole, self.dated, self.refine, tuple(notes))

    def as_function(
        self, inputs: Sequence[str] | None = None
    ) -> tuple[Callable[[Values], Trajectory], pd.Series]:
        """This run as a pure JAX function of a vector of inputs, and their values by name.

        Its result has `biomass` and `mean_biomass` (months by groups), `catch` (months by groups
        by fleets) and `step_error` (by group).

        Args:
            inputs: Names such as "B", "PB:cod" or "vulnerability". By default, all.
        """
        entries = catalogue.select(self.web, self.setup, inputs)
        setup, places = catalogue.opened(self.setup, entries)
        return partial(_run_with, setup, places), catalogue.values_of(entries)

    def tables(self) -> dict[str, pd.DataFrame]:
        names = ("biomass", "annual_biomass", "catch", "fleet_catch")
        return {"summary": self.summary(), **{name: getattr(self, name) for name in names}}

    def plot(self, groups: Sequence[str] | None = None, *, kind: Kind = "biomass") -> Figure:
        """Relative biomass or catch, a panel for each group: by default the 12 that move most."""
        return runs_figure({"": self}, groups, kind)

    def opening(self) -> list[str]:
        return [f"Ecosim run of {self.period}, at {self.steps_per_year} steps a year", *self.notes]

    @property
    def _groups(self) -> pd.Index:
        return self.web.names.index.copy()


def runs_figure(runs: Mapping[str, Ecosim], groups: Sequence[str] | None, kind: Kind) -> Figure:
    catch = one_of(kind, "kind", get_args(Kind)) == "catch"
    frames = {name: run.catch if catch else run.relative_biomass for name, run in runs.items()}
    shown = chosen_groups(list(frames.values()), groups)
    return series_figure(frames, shown, "Catch" if catch else "Relative biomass")


def checked_run(run: object) -> Ecosim:
    if not isinstance(run, Ecosim):
        raise EcojaxError(f"run must be what ecosim returned, not a {type(run).__name__}.")
    return run


def _run_with(setup: Setup, places: Places, values: Values) -> Trajectory:
    return integrate(varied(setup, places, values))
