"""`vpa`: tables in, numbers and fishing mortality out."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, get_args

import numpy as np
from jaxtyping import Float

from ecojax.core import EcojaxError, Info, listing, one_of, positive, whole_number
from ecojax.fisheries.shared.age_stock import checked_span
from ecojax.fisheries.shared.age_tables import (
    AgeSource,
    AgeTable,
    age_readers,
    age_table,
    aligned_biology,
)
from ecojax.fisheries.shared.columns import label_number, runs
from ecojax.fisheries.shared.index_tables import (
    IndexSource,
    Indices,
    Kind,
    index_table,
    per_series,
    read_indices,
)
from ecojax.fisheries.vpa.equations import Cohorts
from ecojax.fisheries.vpa.model import Labels, Method, Terminal, TunedCohorts
from ecojax.fisheries.vpa.result import VPA
from ecojax.fisheries.vpa.solution import ZERO_REMEDY, Setup, solve
from ecojax.inference import constructor
from ecojax.likelihoods.stocks.age_dynamics import Biology, Equation

_READERS = {**age_readers("catch", *Biology._fields), "indices": read_indices}
_DEFAULT_WINDOW = 3
_METHODS = {"ml": "maximum likelihood", "ls": "least squares"}


@constructor("fisheries.vpa", tables=(), readers=_READERS)
def vpa(
    catch: AgeSource,
    *,
    weight: AgeSource,
    maturity: AgeSource,
    natural_mortality: AgeSource,
    equation: Equation = "pope",
    plus_group: bool = True,
    terminal_years: Sequence[int] | None = None,
    terminal_F: float | Sequence[float] | Mapping[int, float] | None = None,
    selectivity: Sequence[float] | None = None,
    alpha: float = 1.0,
    indices: IndexSource | None = None,
    use_indices: str | Sequence[str] | None = None,
    index_ages: str | Sequence[str] | Mapping[str, str] | None = None,
    index_kind: Kind | Sequence[Kind] | Mapping[str, Kind] | None = None,
    index_timing: float | Sequence[float] | Mapping[str, float] | None = None,
    index_weights: Sequence[float] | Mapping[str, float] | None = None,
    terminal: Terminal | None = None,
    method: Method = "ml",
    estimate_power: bool = False,
    ridge: float = 0.0,
    starts: int = 1,
    catch_weight: AgeSource | None = None,
    F_before_spawning: AgeSource = 0.0,
    M_before_spawning: AgeSource = 0.0,
    F_ages: Sequence[int] | None = None,
    zero_catch: float | None = None,
) -> VPA:
    """Virtual population analysis: numbers and F by age and year, back from the catches.

    Args:
        catch: Numbers caught by age and year: a CSV or Lowestoft file, or a data frame.
        weight: Mean weight in the stock: such a table, one value for each age, or one number.
        maturity: The proportion mature, likewise.
        natural_mortality: The rate per year, likewise.
        equation: Pope's takes the catch at mid-year, and Baranov's all through the year.
        plus_group: Whether the oldest age includes all older fish.
        terminal_years: The years whose mean F, or if tuned whose mean selectivity, holds in the
            last year. The default is the three before it.
        terminal_F: F to assume in the last year: one number, one for each age, or some ages' F.
        selectivity: F in the last year relative to one level, for each age.
        alpha: F at the oldest age over F at the age before.
        indices: Abundance indices to tune the last year's F to.
        use_indices: The surveys or series to use. The default is all.
        index_ages: The ages that an index sums, as 2, '2-5' or '2+', in place of the table's.
        index_kind: Whether it measures numbers (the default), biomass or ssb.
        index_timing: The part of the year gone by when it is measured.
        index_weights: Multiply each index's log-likelihood, or its sum of squares.
        terminal: What tuning estimates. The default is a level for `selectivity` if that is
            given, a level for that of `terminal_years` if those are, or else F at all ages.
        method: Maximum likelihood with a sigma for each index, or least squares.
        estimate_power: Whether an index is q times abundance to an estimated power b.
        ridge: The weight, from 0 to below 1, of the sum of the squared terminal F.
        starts: How many starts the tuning tries. More are tried if it fails.
        catch_weight: Mean weight in the catch, for analyses of yield. The default is `weight`.
        F_before_spawning: The part of a year's F that comes before spawning.
        M_before_spawning: The same for natural mortality.
        F_ages: The first and last age of mean F (all), and of F in reference points.
        zero_catch: A small catch to put in place of zeros.
    """
    stated = dict(locals())
    caught = _usable_catch(age_table(catch), zero_catch)
    ages, years = caught.ages, caught.years
    biology, notes = aligned_biology(stated, caught)
    notes, span = caught.notes + notes, checked_span(F_ages, "F_ages", range(ages[0], ages[-1] + 1))
    cohorts = _cohorts(caught, biology, equation, plus_group, alpha, terminal_years, span)
    if caught.plus and not plus_group:
        notes += (f"{caught.source} marks a plus group, but it was taken as one age.",)
    title = (
        f"VPA by {cohorts.equation.title()}'s equation: ages {runs(ages)}"
        f"{'+' if plus_group else ''}, years {runs(years)}."
    )
    describing = {"index_ages": index_ages, "index_kind": index_kind, "index_timing": index_timing}
    if indices is None:
        _refuse_tuning(
            **describing,
            use_indices=use_indices,
            index_weights=index_weights,
            terminal=terminal,
            ridge=ridge or None,
            estimate_power=estimate_power or None,
        )
        model, given = None, _assumed(terminal_F, selectivity, cohorts, ages)
        mean = f"the mean of {runs(years[cohorts.window > 0])}"
        rule = mean if terminal_F is None else f"given, or else {mean}"
        rule = rule if np.isnan(given[:-1]).any() else "given"
        info = Info(f"{title} Untuned: terminal F is {rule}.", notes)
    else:
        found = index_table(indices, ages, years, use=use_indices, planned=False, **describing)
        terminal = _terminal(terminal, selectivity, terminal_years, terminal_F)
        given = _pattern(terminal_F, selectivity, cohorts, ages)
        one_of(method, "method", get_args(Method))
        worth = found.worth(biology, years, np.isfinite(found.values))
        model = TunedCohorts(
            cohorts,
            **_tuning_arrays(found, worth, index_weights, given, ridge, method),
            terminal=terminal,
            method=method,
            power=bool(estimate_power),
        )
        title += (
            f" Tuned to {len(found.names)} series by {_METHODS[method]}, with "
            f"terminal='{terminal}'{f' and ridge {ridge}' if ridge else ''}."
        )
        count = int(np.isfinite(found.values).sum())
        info = Info(title, notes + found.notes, count, count, Labels(ages, years, found.names))
        _check_series(model, info.details)
    setup = Setup(cohorts, ages, years, given, model, info, whole_number(starts, "starts"), span)
    outcome = solve(setup)
    if outcome.values is None:
        raise EcojaxError(f"{caught.source}: {outcome.message}")
    result = VPA(setup, outcome, title=info.title, notes=info.notes)
    if not result.converged:
        warnings.warn(result.message, stacklevel=3)
    return result


def _cohorts(
    catch: AgeTable,
    biology: Biology,
    equation: str,
    plus_group: bool,
    alpha: float,
    terminal_years: Sequence[int] | None,
    F_ages: tuple[int, int] | None,
) -> Cohorts:
    if plus_group not in (True, False):
        raise EcojaxError(f"plus_group must be True or False, not {plus_group!r}.")
    first, last = F_ages or (catch.ages[0], catch.ages[-1])
    averaged = (catch.ages >= first) & (catch.ages <= last)
    fields: dict[str, Any] = {
        "catch": np.ascontiguousarray(catch.values.T),
        "alpha": np.float64(positive(alpha, "alpha")),
        "last": np.int64(len(catch.years) - 1),
        "window": _window(terminal_years, catch.years),
        "F_ages": averaged / averaged.sum(),
        "equation": one_of(str(equation).lower(), "equation", get_args(Equation)),
    }
    return Cohorts(**fields, biology=biology, plus_group=bool(plus_group))


def _refuse_tuning(**options: object) -> None:
    if idle := [name for name, value in options.items() if value is not None]:
        raise EcojaxError(f"Only a tuned VPA takes {listing(idle)}. Give indices too.")


def _assumed(
    terminal_F: object, selectivity: object, cohorts: Cohorts, ages: np.ndarray
) -> np.ndarray:
    if selectivity is None:
        return _pattern(terminal_F, None, cohorts, ages)
    if not isinstance(terminal_F, Real):
        raise EcojaxError("selectivity needs a level. Give one number as terminal_F, or indices.")
    return positive(terminal_F, "terminal_F") * _pattern(None, selectivity, cohorts, ages)


def _pattern(
    terminal_F: object, selectivity: object, cohorts: Cohorts, ages: np.ndarray
) -> np.ndarray:
    if selectivity is None:
        return _by_age({} if terminal_F is None else terminal_F, ages, "terminal_F")
    pattern = _by_age(selectivity, ages, "selectivity")
    if np.isnan(pattern[:-1]).any():
        raise EcojaxError(f"selectivity lacks age {runs(ages[np.isnan(pattern)])}. Give every age.")
    return np.where(np.isnan(pattern), cohorts.alpha * pattern[-2], pattern)


def _terminal(
    terminal: object, selectivity: object, terminal_years: object, terminal_F: object
) -> Terminal:
    """The rule, and no setting that it would ignore."""
    settings = {
        "fixed_selectivity": ("selectivity", selectivity),
        "updated_selectivity": ("terminal_years", terminal_years),
        "all_ages": ("terminal_F", terminal_F),
    }
    given = {rule: name for rule, (name, value) in settings.items() if value is not None}
    rule = one_of(terminal or next(iter(given), "all_ages"), "terminal", settings)
    if ignored := [name for other, name in given.items() if other != rule]:
        raise EcojaxError(f"Tuning with terminal='{rule}' has no use for {listing(ignored)}.")
    if rule == "fixed_selectivity" and selectivity is None:
        raise EcojaxError("terminal='fixed_selectivity' needs selectivity. Give one for each age.")
    return rule  # type: ignore[return-value]


def _tuning_arrays(
    indices: Indices,
    worth: np.ndarray,
    weights: object,
    pattern: np.ndarray,
    ridge: object,
    method: str,
) -> dict[str, Any]:
    if not isinstance(ridge, Real) or not 0 <= float(ridge) < 1:
        raise EcojaxError(f"ridge must be at least 0 and below 1, not {ridge!r}.")
    given = per_series(weights, indices.names, indices.surveys, "index_weights")
    return {
        "log_index": np.log(indices.values),
        "exposure": np.ascontiguousarray(worth.swapaxes(1, 2)),
        "timing": indices.timing if indices.timing.any() else None,
        "weights": np.array([1.0 if w is None else positive(w, "A weight") for w in given]),
        "pattern": pattern,
        "penalty": np.float64(ridge) / (1 - float(ridge)) if ridge or method == "ml" else None,
    }


def _usable_catch(catch: AgeTable, zero_catch: float | None) -> AgeTable:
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
        f"which starts each cohort from that catch. {ZERO_REMEDY}",
    )
    return catch


def _window(terminal_years: int | Sequence[int] | None, years: np.ndarray) -> np.ndarray:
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


def _by_age(value: Any, ages: np.ndarray, name: str) -> Float[np.ndarray, " ages"]:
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


def _check_series(model: TunedCohorts, labels: Labels) -> None:
    least = model.least_values
    for name, count in zip(labels.series, model.seen.sum(1), strict=True):
        if count < least:
            raise EcojaxError(
                f"Index '{name}' has only {count} of the {least} values that this "
                "tuning needs. Leave it out by naming the others in use_indices."
            )
