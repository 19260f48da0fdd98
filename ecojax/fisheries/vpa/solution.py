"""Finds the terminal F of a VPA, tuned or not, and says how that went."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Array, Bool

from ecojax.core import Info, Status
from ecojax.core.tiers import tiered
from ecojax.fisheries.shared.columns import runs
from ecojax.fisheries.vpa.equations import Cohorts, Row, mean_of_years
from ecojax.fisheries.vpa.model import Labels, TunedCohorts
from ecojax.fisheries.vpa.tuned_fit import Tuning, tune

ZERO_REMEDY = (
    "Drop an age that is not fished, merge the oldest ages into a younger plus group, or replace "
    "zeros by a small catch with zero_catch=."
)


@dataclass(frozen=True, eq=False)
class Setup:
    """A checked VPA. Without a `model` it is untuned, and `given` is F where that is not NaN.

    The model is bare, as compiled code takes it. `info` holds its title, notes and labels.
    """

    cohorts: Cohorts
    ages: np.ndarray
    years: np.ndarray
    given: np.ndarray
    model: TunedCohorts | None
    info: Info
    starts: int
    F_ages: tuple[int, int] | None

    def peeled(self, count: int) -> Self:
        model, years = self.model and self.model.peeled(count), self.years[:-count]
        info = replace(self.info, title=f"{self.info.title} Peeled to {years[-1]}.")
        return replace(
            self, cohorts=self.cohorts.peeled(count), years=years, model=model, info=info
        )

    @property
    def averaged(self) -> np.ndarray:
        """The ages whose terminal F comes from the window."""
        if self.model is None:
            return np.append(np.isnan(self.given[:-1]), False)
        return np.full(len(self.ages), self.model.terminal == "updated_selectivity")


class Outcome(NamedTuple):
    """`values` holds "numbers", "fishing", the series, and if tuned "log_expected" and "sigma"."""

    values: dict[str, Array] | None  # None if there is no answer at all
    status: Status
    message: str
    tuning: Tuning | None = None
    doubtful_ages: tuple[int, ...] = ()


def solve(setup: Setup) -> Outcome:
    if problem := _empty_cohorts(setup.cohorts, setup.ages, setup.averaged):
        return Outcome(None, Status.NOT_FINITE, problem)
    if setup.model is None:
        return _untuned(setup)
    if problem := _index_gaps(setup.model, setup.info.details):
        return Outcome(None, Status.NOT_IDENTIFIED, problem)
    return _tuned(setup, setup.model)


def _empty_cohorts(cohorts: Cohorts, ages: np.ndarray, averaged: Bool[np.ndarray, " ages"]) -> str:
    """Why the last year's numbers cannot be found, or nothing. `averaged` ages use the window."""
    if (zero := cohorts.catch[-1] == 0).any():
        return f"The catch in the last year is zero at age {runs(ages[zero])}. {ZERO_REMEDY}"
    if (unfished := averaged & (cohorts.window @ cohorts.catch == 0)).any():
        return (
            f"The catch at age {runs(ages[unfished])} is zero in all the terminal years, so its F "
            "in the last year would be zero. Choose other terminal_years, or give terminal_F."
        )
    return ""


def _index_gaps(model: TunedCohorts, labels: Labels) -> str:
    """What the indices lack for this tuning, or nothing."""
    seen = np.asarray(model.seen)
    if not seen.any():
        return "No index has enough values. Give longer indices."
    if model.terminal != "all_ages":
        return ""
    if not np.isnan(model.pattern[-1]):
        return f"Tuning sets F at age {labels.ages[-1]} by alpha. Leave it out of terminal_F."
    # Each cohort of the last year lies on a diagonal. The oldest two lead to all the others.
    measured = ((model.exposure > 0) & seen[:, None, :]).any(0)
    last = int(model.cohorts.last)
    unseen = [
        int(labels.ages[age])
        for age in np.flatnonzero(np.isnan(model.pattern[:-2]))
        if not measured.diagonal(last - int(age)).any()
    ]
    if not unseen:
        return ""
    return (
        f"The indices cannot identify age {runs(unseen)} in {labels.years[last]}: none has "
        "measured those fish, then or when younger. Add an index, hold F there with terminal_F, "
        "or tie the ages together with terminal='updated_selectivity'."
    )


def _untuned(setup: Setup) -> Outcome:
    values = _untuned_values(setup.cohorts, setup.given)
    if np.isfinite(values["numbers"]).all():
        return Outcome(values, Status.CONVERGED, "")
    years = setup.years[np.flatnonzero(setup.cohorts.window)]
    return Outcome(
        None,
        Status.NOT_FINITE,
        f"No F at age {setup.ages[-2]} in {setup.years[-1]} equals its own mean over "
        f"{runs(years)}, as when the catches of the oldest ages fall too slowly along their "
        "cohorts for this natural mortality. Choose other terminal_years, give terminal_F, or "
        "tune to indices.",
    )


def _tuned(setup: Setup, model: TunedCohorts) -> Outcome:
    tuning, values = tune(model, setup.info, setup.starts)
    if tuning.status is Status.CONVERGED and setup.starts == 1:
        return Outcome(values, tuning.status, "Converged.", tuning)
    best = tuning.fit
    flat = [name for name in best.boundary + best.unidentified if name.startswith("terminal_F")]
    ages = [int(name.partition(":")[2]) for name in flat if ":" in name]
    if "terminal_F" in flat or setup.ages[-2] in ages:
        ages = sorted({*ages, int(setup.ages[-1])} if ages else setup.ages.tolist())
    message = best.message
    if ages:
        message = (
            f"The indices cannot identify age {runs(ages)} in {setup.years[-1]}: they fit as "
            "well or better as F there runs to zero or infinity, or trades off against another "
            "age. Do not use the numbers of those cohorts. Add an index, hold F with terminal_F, "
            "set a ridge, or tie the ages together with terminal='updated_selectivity'."
        )
    return Outcome(values, best.status, message, tuning, tuple(ages))


@tiered
def _untuned_values(cohorts: Cohorts, given: Row) -> dict[str, Array]:
    population = cohorts.population(mean_of_years(cohorts, given))
    return population._asdict() | cohorts.series(population)
