"""Builds a statistical catch-at-age model from the user's tables."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, get_args

import numpy as np

from ecojax.core import EcojaxError, Info, number, one_of, positive, whole_number
from ecojax.core.arguments import refuse_unknown
from ecojax.fisheries.catch_at_age import catch_tables, composition_tables
from ecojax.fisheries.catch_at_age.composition_tables import Counted, read_compositions
from ecojax.fisheries.catch_at_age.model import CatchAtAge
from ecojax.fisheries.catch_at_age.observations import Labels
from ecojax.fisheries.shared.age_stock import checked_span
from ecojax.fisheries.shared.age_tables import AgeSource, AgeTable, age_readers, aligned_biology
from ecojax.fisheries.shared.columns import placeholders, runs
from ecojax.fisheries.shared.index_tables import (
    IndexSource,
    Kind,
    index_table,
    read_indices,
)
from ecojax.inference import Fit, constructor
from ecojax.likelihoods.stocks.age_dynamics import Biology
from ecojax.likelihoods.stocks.population import Population, Selectivity
from ecojax.tables import TableSource

_TOTAL_CATCH_SD = 0.05
_LEAST_YEARS = 5
_READERS = {
    **age_readers("catch", *Biology._fields),
    "indices": read_indices,
    "age_compositions": read_compositions,
    "length_compositions": read_compositions,
}


@constructor("fisheries.catch_at_age", tables=(), readers=_READERS)
def catch_at_age(
    catch: AgeSource,
    *,
    weight: AgeSource,
    maturity: AgeSource,
    natural_mortality: AgeSource,
    catch_weight: AgeSource | None = None,
    F_before_spawning: AgeSource = 0.0,
    M_before_spawning: AgeSource = 0.0,
    ages: Sequence[int] | None = None,
    plus_group: bool = True,
    indices: IndexSource | None = None,
    use_indices: str | Sequence[str] | None = None,
    index_ages: str | Sequence[str] | Mapping[str, str] | None = None,
    index_kind: Kind | Sequence[Kind] | Mapping[str, Kind] | None = None,
    index_timing: float | Sequence[float] | Mapping[str, float] | None = None,
    index_selectivity: str | Mapping[str, str] | None = None,
    age_compositions: TableSource | Mapping[str, TableSource] | None = None,
    length_compositions: TableSource | Mapping[str, TableSource] | None = None,
    sample_size: float | Mapping[str, float] | None = None,
    growth: Fit | Mapping[str, float] | None = None,
    source_weights: Mapping[str, float] | None = None,
    stock_recruit: Literal["beverton_holt", "ricker", "constant"] = "beverton_holt",
    ar1: bool = False,
    selectivity: Selectivity | None = None,
    flat_from: int | None = None,
    state_space: bool = False,
    unfished_start: bool = False,
    estimate_M: bool = False,
    catch_sd: float | None = None,
    sd_breaks: Sequence[int] | None = None,
    misreported_years: Sequence[int] | None = None,
    F_ages: Sequence[int] | None = None,
    recent_years: int = 3,
    planned: bool = False,
) -> CatchAtAge:
    """Statistical catch-at-age: a stock run forwards from random recruits, fitted to all its data.

    Biology is a table of ages by years, a Lowestoft file, a value for each age, or one number.

    Args:
        catch: Numbers at age by year, or a table with columns `year` and `catch` of total weight.
        weight: The weight of a fish in the stock.
        maturity: The share that is mature.
        natural_mortality: M, per year.
        catch_weight: The weight of a fish in the catch. By default it is `weight`.
        F_before_spawning: The share of F that comes before spawning.
        M_before_spawning: The share of M that comes before spawning.
        ages: The first and last age, where neither the catch nor its composition has ages.
        plus_group: Whether the last age holds all older fish.
        indices: Abundance indices, as `vpa` reads them.
        use_indices: The names of the surveys or series to use. By default, all.
        index_ages: The ages that each index covers, such as 2, '2-5' or 'all'.
        index_kind: Whether each measures numbers, biomass or ssb.
        index_timing: The share of the year gone by when each is taken.
        index_selectivity: 'flat', 'fishery' or 'logistic'. By default an index is logistic if it
            has a composition, and otherwise flat over its ages.
        age_compositions: A table for the catch, or a mapping from 'catch' and indices to tables.
        length_compositions: The same, with lengths that are the lower edges of bins.
        sample_size: The effective size of every sample, or by source, as in {'catch ages': 50}.
        growth: For lengths, a fit of `growth` or a mapping of Linf, K, t0 and cv or sd.
        source_weights: Multiples of the log-likelihoods of 'catch', surveys, series, and
            compositions such as 'catch ages' or 'survey lengths'.
        stock_recruit: The curve of median recruitment.
        ar1: Whether recruitment's deviations from it are autocorrelated.
        selectivity: The fishery's: free for catches at age by default, and otherwise logistic.
        flat_from: The age from which a free selectivity is level and F has one random walk. By
            default it is the last but one.
        state_space: Whether F at age follows correlated random walks, with error in survival.
        unfished_start: Whether the stock starts around its unfished equilibrium.
        estimate_M: Whether to estimate `M_scale`, a multiple of `natural_mortality`.
        catch_sd: The sd of log catches. By default it is estimated by age, and 0.05 for totals.
        sd_breaks: Ages at which the catch and each survey begin a new sd.
        misreported_years: Years whose true catch is an estimated multiple of that reported.
        F_ages: The first and last age whose mean F is "F". By default F is the highest at any age.
        recent_years: Over how many last years reference points average biology and selectivity.
        planned: The data are yet to be simulated. Tables of empty cells lay out what is observed.
    """
    stated = dict(locals())
    caught = catch_tables.read_catch(catch, planned)
    caught = replace(caught, values=placeholders(caught.values)) if planned else caught
    samples = [
        composition_tables.counted(table, name, measure, planned)
        for measure, tables in (("age", age_compositions), ("length", length_compositions))
        for name, table in (tables or {}).items()  # type: ignore[union-attr]
    ]
    frame = _frame(caught, ages, samples, plus_group)
    biology, notes = _biology(stated, frame, plus_group)
    by_age, span = bool(len(caught.ages)), range(frame.ages[0], frame.ages[-1] + 1)
    one_of(stock_recruit, "stock_recruit", ("beverton_holt", "ricker", "constant"))
    if frame.ages[0] == 0 and stock_recruit != "constant" and biology.maturity[:, 0].any():
        raise EcojaxError(
            "Fish of age 0 cannot spawn themselves. Set their maturity to 0, or use "
            "stock_recruit='constant'."
        )
    shape: Any = selectivity or ("free" if by_age else "logistic")
    flat_from = max(span[-2], span[1]) if flat_from is None else flat_from
    population = Population(
        biology,
        first_age=span[0],
        plus_group=bool(plus_group),
        curve=stock_recruit,
        selectivity=one_of(shape, "selectivity", get_args(Selectivity)),  # type: ignore[arg-type]
        free_ages=whole_number(flat_from, "flat_from", span[1], span[-1]) - span[0],
        state_space=bool(state_space),
        unfished_start=bool(unfished_start),
        recent_years=whole_number(recent_years, "recent_years", 1, len(frame.years)),
    )

    options = {"index_ages": index_ages, "index_kind": index_kind, "index_timing": index_timing}
    found = index_table(
        indices, frame.ages, frame.years, use=use_indices, planned=planned, **options
    )
    if "catch" in found.surveys:
        raise EcojaxError("An index is called 'catch'. Rename it, or choose with use_indices.")
    names = [one.sample.name for one in samples]
    weights = _by_source(
        source_weights, "source_weights", ["catch", *found.surveys, *found.names, *names]
    )
    sizes = _by_source(sample_size, "sample_size", names)
    breaks = catch_tables.whole_numbers(sd_breaks, "sd_breaks", frame.ages[1:])
    scaled = catch_tables.whole_numbers(misreported_years, "misreported_years", frame.years)
    catches, catch_groups, masked = catch_tables.catch_model(
        caught, weights.get("catch", 1.0), breaks, scaled, state_space
    )
    sampled = [one.sample.source for one in samples]
    surveys, index_groups = catch_tables.survey_model(
        found, frame, biology, weights, breaks, index_selectivity, sampled
    )
    curve, grid = composition_tables.growth_values(growth), (frame.ages, frame.years)
    built = [
        composition_tables.composition_model(
            one, grid, found, curve, sizes.get(name), weights.get(name, 1.0)
        )
        for one, name in zip(samples, names, strict=True)
    ]
    notes += [*caught.notes, *masked, *found.notes, *(note for *_, some in built for note in some)]
    if not found.names:
        notes.append("With no index, the last years' stock and F are poorly known.")
    if not by_age and "catch" not in sampled:
        notes.append("The catch has no ages or lengths, so fix the parameters of its selectivity.")
    if changed := [f"{name} {value:g}" for name, value in weights.items() if value != 1]:
        notes.append(f"Weights, which make AIC incomparable: {', '.join(changed)}.")

    usual_sd = None if by_age else _TOTAL_CATCH_SD
    labels = Labels(
        years=frame.years,
        closed=(caught.values == 0).all(0),
        catch_groups=catch_groups,
        catch_sd=usual_sd if catch_sd is None else positive(catch_sd, "catch_sd"),
        indices=found,
        index_groups=index_groups,
        samples=tuple(one.sample for one in samples),
        ar1=bool(ar1),
        estimate_M=bool(estimate_M),
        planned=bool(planned),
    )
    parts = catches.weights, surveys.weights, *(one.sizes * one.weight for one, *_ in built)
    count = sum(int(np.count_nonzero(part)) for part in parts)
    title = (
        f"{'State-space' if state_space else 'Statistical'} catch-at-age: {runs(frame.years)}, "
        f"ages {runs(frame.ages)}{'+' * bool(plus_group)}, {len(found.names)} index series"
        + "".join(f", {name}" for name in names)
    )
    return CatchAtAge(
        population,
        catches,
        surveys,
        tuple(one for one, *_ in built),
        log_catch=np.log(np.where(caught.values > 0, caught.values, 1)),  # type: ignore[arg-type]
        log_index=np.log(np.nan_to_num(found.values, nan=1)),
        shares=tuple(shares for _, shares, _ in built),  # type: ignore[misc]
        F_ages=checked_span(F_ages, "F_ages", span),
        info=Info(title, tuple(dict.fromkeys(notes)), count, count, labels),
    )


def _frame(
    catch: AgeTable, given: Sequence[int] | None, samples: Sequence[Counted], plus_group: bool
) -> AgeTable:
    """The ages and years to which everything else must conform."""
    span, ages = checked_span(given, "ages", range(201)), catch.ages
    own = [one.sample for one in samples if one.sample.source == "catch"]
    if len(ages) and own:
        raise EcojaxError(
            f"{catch.source} is by age already, so a composition of the catch would count the "
            "same fish twice. Leave it out, or give the total weight as columns year and catch."
        )
    if span and len(ages) and span != (ages[0], ages[-1]):
        raise EcojaxError(f"{catch.source} has ages {runs(ages)}, not {span}. Leave `ages` out.")
    if not span and own and own[0].measure == "age":
        span = int(own[0].bins[0]), int(own[0].bins[-1])
    ages = np.arange(span[0], span[1] + 1) if span else ages
    if not len(ages):
        raise EcojaxError("The catch has no ages. Give the first and last, as in ages=(1, 12).")
    if catch.plus and not plus_group:
        raise EcojaxError(f"{catch.source} has a plus group. Use plus_group=True.")
    if len(ages) < 3 or len(catch.years) < ages[0] + _LEAST_YEARS:
        raise EcojaxError(
            f"{catch.source}: ages {runs(ages)} and years {runs(catch.years)} are too few. Give "
            f"at least 3 ages and {ages[0] + _LEAST_YEARS} years."
        )
    return AgeTable(np.zeros((len(ages), len(catch.years))), ages, catch.years, catch.source)


def _biology(
    stated: dict[str, AgeSource], frame: AgeTable, plus_group: bool
) -> tuple[Biology, list[str]]:
    biology, notes = aligned_biology(stated, frame)
    if plus_group and (immortal := np.asarray(biology.natural_mortality)[:, -1] == 0).any():
        raise EcojaxError(
            f"natural_mortality is zero in the plus group in {runs(frame.years[immortal])}, which "
            "would then grow without limit. Correct it."
        )
    for values, what in (
        (biology.weight * biology.maturity, "both weight and maturity"),
        (biology.catch_weight, "a weight in the catch"),
    ):
        if (empty := ~np.any(values, 1)).any():
            raise EcojaxError(f"No age has {what} in {runs(frame.years[empty])}. Correct that.")
    return biology, list(notes)


def _by_source(given: object, name: str, sources: Collection[str]) -> dict[str, float]:
    if given is None:
        return {}
    values = given if isinstance(given, Mapping) else dict.fromkeys(sources, given)
    refuse_unknown(values, sources, f"{name}: there is no source")
    return {key: number(value, f"{name} of '{key}'") for key, value in values.items()}
