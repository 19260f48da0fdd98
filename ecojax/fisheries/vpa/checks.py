"""The settings of a VPA, checked against its tables."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from ecojax.core import EcojaxError
from ecojax.core.arguments import positive, whole_number
from ecojax.core.errors import listing
from ecojax.fisheries.shared.age_tables import AgeTable
from ecojax.fisheries.shared.columns import label_number, runs
from ecojax.fisheries.vpa.equations import Cohorts
from ecojax.fisheries.vpa.model import Labels, TunedCohorts

_DEFAULT_WINDOW = 3
_ZERO_REMEDY = (
    "Drop an age that is not fished, merge the oldest ages into a younger plus group, or replace "
    "zeros by a small catch with zero_catch=."
)


def usable_catch(catch: AgeTable, zero_catch: float | None) -> AgeTable:
    """The catch, refused where a zero would make a cohort empty or its F infinite."""
    if min(catch.values.shape) < 2:
        raise EcojaxError(f"{catch.source}: a VPA needs at least two ages and two years.")
    zero = catch.values == 0
    if zero_catch is not None and positive(zero_catch, "zero_catch") and zero.any():
        cells = listing(f"age {catch.ages[a]} in {catch.years[y]}" for a, y in np.argwhere(zero))
        note = f"Zero catches were replaced by {zero_catch:g}: {cells}."
        values = np.where(zero, zero_catch, catch.values)
        return replace(catch, values=values, notes=(*catch.notes, note))
    needed = np.zeros_like(zero)
    needed[:, -1] = needed[-2] = needed[-1, 1:] = True
    catch.refuse(
        zero & needed,
        "a zero catch in the last year or at the two oldest ages breaks the back-calculation, "
        f"which starts each cohort from that catch. {_ZERO_REMEDY}",
    )
    return catch


def window(terminal_years: int | Sequence[int] | None, years: np.ndarray) -> np.ndarray:
    """The weight of each year. The last changes no mean that it equals, so it gets none."""
    if terminal_years is None:
        chosen = years[-1 - _DEFAULT_WINDOW : -1].tolist()
    else:
        chosen = [whole_number(y, "Each of terminal_years", 0) for y in np.ravel(terminal_years)]
    if outside := set(chosen) - set(years.tolist()):
        raise EcojaxError(
            f"terminal_years has {runs(outside)}, but the catch has years {runs(years)}. "
            "List the years whose mean sets F in the last one."
        )
    weights = np.array([year in chosen for year in years[:-1].tolist()] + [False])
    if not weights.any():
        raise EcojaxError(f"terminal_years needs a year before the last, {years[-1]}.")
    return weights / weights.sum()


def by_age(value: Any, ages: np.ndarray, name: str) -> Float[np.ndarray, " ages"]:
    """Positive values from a mapping or a list. The oldest age may be left out, and gets NaN."""
    if not isinstance(value, Mapping) and hasattr(value, "items"):
        value = dict(value.items())
    if not isinstance(value, Mapping):
        values = [value] * (len(ages) - 1) if np.ndim(value) == 0 else list(value)
        if len(values) not in (len(ages) - 1, len(ages)):
            raise EcojaxError(
                f"{name} has {len(values)} values. Give one for each of ages {runs(ages)}."
            )
        value = dict(zip(ages.tolist(), values, strict=False))
    row = np.full(len(ages), np.nan)
    for label, number in value.items():
        if (age := label_number(label)) not in ages.tolist():
            raise EcojaxError(f"{name} has age {label}, but the catch has ages {runs(ages)}.")
        row[age - ages[0]] = positive(number, f"{name} at age {label}")
    return row


def empty_cohorts(cohorts: Cohorts, ages: np.ndarray, averaged: Bool[np.ndarray, " ages"]) -> str:
    """Why the last year's numbers cannot be found, or nothing. `averaged` ages use the window."""
    if (zero := cohorts.catch[-1] == 0).any():
        return f"The catch in the last year is zero at age {runs(ages[zero])}. {_ZERO_REMEDY}"
    if (unfished := averaged & (cohorts.window @ cohorts.catch == 0)).any():
        return (
            f"The catch at age {runs(ages[unfished])} is zero in all the terminal years, so its F "
            "in the last year would be zero. Choose other terminal_years, or give terminal_F."
        )
    return ""


def index_gaps(model: TunedCohorts, labels: Labels) -> str:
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


def check_series(model: TunedCohorts, labels: Labels) -> None:
    least = model.least_values
    for name, count in zip(labels.series, model.seen.sum(1), strict=True):
        if count < least:
            raise EcojaxError(
                f"Index '{name}' has only {count} of the {least} values that this "
                "tuning needs. Leave it out by naming the others in use_indices."
            )
