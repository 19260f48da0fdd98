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
from ecojax.foodweb.ecosim import catalogue
from ecojax.foodweb.ecosim.diets import diet_table
from ecojax.foodweb.ecosim.drivers import SERIES, Period, build_drivers
from ecojax.foodweb.ecosim.figures import chosen_groups, diet_figure, series_figure
from ecojax.foodweb.ecosim.run import Run
from ecojax.foodweb.ecosim.steps import accurate, run_checked, run_once
from ecojax.foodweb.shared.overrides import Places, Values, varied
from ecojax.likelihoods.webs.arrays import Setup, Trajectory
from ecojax.likelihoods.webs.dynamics import FISHING_LIMIT, integrate
from ecojax.tables import TableSource, read_table

Kind = Literal["biomass", "catch", "consumption", "predation_mortality", "diet"]

MOST_YEARS = 5000


@dataclass(frozen=True, eq=False)
class Ecosim(Run):
    """A run of a food web.

    Attributes:
        web: The balance from which it began.
        remarks: What was assumed or left out. `notes` adds what the run itself showed.
    """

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
    def diets(self) -> pd.DataFrame:
        """By year, predator and prey: `consumption`, `share`, `mortality` and `preference`."""
        return diet_table(self)

    @property
    def consumption(self) -> pd.DataFrame:
        """What each group eats in each year, imports included."""
        return self._summed("consumption", "predator")

    @property
    def predation_mortality(self) -> pd.DataFrame:
        """The mean rate of each year, M2. It is NaN while a group is removed."""
        return self._summed("mortality", "prey").where(self.annual_biomass > 0)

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
        names = ("consumption", "predation_mortality", "diets")
        return super().tables() | {name: getattr(self, name) for name in names}

    def plot(self, groups: Sequence[str] | None = None, *, kind: Kind = "biomass") -> Figure:
        """A panel for each group: by default the 12 that move most.

        Args:
            groups: Which to show.
            kind: Relative "biomass", "catch", "consumption", "predation_mortality" or "diet".
        """
        if kind == "diet":
            return diet_figure(self.diets["share"], groups)
        return runs_figure({"": self}, groups, kind)

    def opening(self) -> list[str]:
        return [f"Ecosim run of {self.period}, at {self.steps_per_year} steps a year", *self.notes]

    def _summed(self, column: str, owner: str) -> pd.DataFrame:
        sums = self.diets[column].groupby(["year", owner]).sum().unstack()
        return sums.reindex(self.period.labels, columns=self._groups, fill_value=0.0)


def runs_figure(runs: Mapping[str, Run], groups: Sequence[str] | None, kind: Kind) -> Figure:
    name = "relative_biomass" if one_of(kind, "kind", get_args(Kind)) == "biomass" else kind
    if not all(hasattr(run, name) for run in runs.values()):
        raise EcojaxError(f"The {kind} is drawn only by the plot of one Ecosim run. Use that.")
    frames = {label: getattr(run, name) for label, run in runs.items()}
    shown = chosen_groups(list(frames.values()), groups)
    return series_figure(frames, shown, name.replace("_", " ").capitalize())


def checked_run(run: object) -> Ecosim:
    if not isinstance(run, Ecosim):
        raise EcojaxError(f"run must be what ecosim returned, not a {type(run).__name__}.")
    return run


def _run_with(setup: Setup, places: Places, values: Values) -> Trajectory:
    return integrate(varied(setup, places, values))
