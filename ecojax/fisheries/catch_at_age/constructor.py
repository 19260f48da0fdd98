"""Builds a statistical catch-at-age model from the user's tables."""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import Any, Literal

import numpy as np

from ecojax.core import (
    EcojaxError,
    Info,
    listing,
    number,
    one_of,
    positive,
    suggestion,
    whole_number,
)
from ecojax.core.arguments import refuse_unknown
from ecojax.fisheries.catch_at_age import catch_tables, composition_tables, fleet_tables
from ecojax.fisheries.catch_at_age.ageing_error import ageing_errors, read_errors
from ecojax.fisheries.catch_at_age.composition_tables import Counted, read_compositions
from ecojax.fisheries.catch_at_age.fleet_tables import ByFleet, read_by_fleet
from ecojax.fisheries.catch_at_age.lengths import Sizes, growth_values
from ecojax.fisheries.catch_at_age.model import CatchAtAge
from ecojax.fisheries.catch_at_age.observations import Labels, catch_names
from ecojax.fisheries.shared.age_stock import checked_span
from ecojax.fisheries.shared.age_tables import AgeSource, AgeTable, age_readers, aligned_biology
from ecojax.fisheries.shared.columns import runs
from ecojax.fisheries.shared.index_tables import (
    IndexSource,
    Indices,
    Kind,
    index_table,
    read_indices,
)
from ecojax.inference import Fit, constructor
from ecojax.likelihoods.stocks.age_dynamics import Biology
from ecojax.likelihoods.stocks.fleets import Fishery
from ecojax.likelihoods.stocks.selectivity import Selectivity
from ecojax.tables import TableSource

_TOTAL_CATCH_SD = 0.05
_LEAST_YEARS = 5
_READERS: dict[str, Callable[[Any], object]] = {
    **age_readers(*Biology._fields),
    **{name: partial(read_by_fleet, name=name) for name in ("catch", "catch_weight")},
    "ageing_error": read_errors,
    "indices": read_indices,
    "age_compositions": read_compositions,
    "length_compositions": read_compositions,
}


@constructor("fisheries.catch_at_age", tables=(), readers=_READERS)
def catch_at_age(
    catch: ByFleet,
    *,
    weight: AgeSource,
    maturity: AgeSource,
    natural_mortality: AgeSource,
    catch_weight: ByFleet | None = None,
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
    ageing_error: AgeSource | Mapping[str, AgeSource] | None = None,
    growth: Fit | Mapping[str, float] | None = None,
    weight_exponent: float = 3.0,
    source_weights: Mapping[str, float] | None = None,
    stock_recruit: Literal["beverton_holt", "ricker", "constant"] = "beverton_holt",
    ar1: bool = False,
    selectivity: Selectivity | Mapping[str, str] | None = None,
    flat_from: int | None = None,
    state_space: bool = False,
    unfished_start: bool = False,
    estimate_M: bool = False,
    catch_sd: float | Mapping[str, float] | None = None,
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
            For several fleets, a mapping from their names to those, or a column `fleet`.
        weight: The weight of a fish in the stock.
        maturity: The share that is mature.
        natural_mortality: M, per year.
        catch_weight: The weight of a fish in the catch, or that by fleet. By default, `weight`.
        F_before_spawning: The share of F that comes before spawning.
        M_before_spawning: The share of M that comes before spawning.
        ages: The first and last age, where neither the catch nor its composition has ages.
        plus_group: Whether the last age holds all older fish.
        indices: Abundance indices, as `vpa` reads them.
        use_indices: The names of the surveys or series to use. By default, all.
        index_ages: The ages that each index covers, such as 2, '2-5' or 'all'.
        index_kind: Whether each measures numbers, biomass or ssb.
        index_timing: The share of the year gone by when each is taken.
        index_selectivity: 'flat', 'fishery', a fleet's name, 'logistic' or 'length_logistic'. By
            default an index is logistic if it has a composition, and otherwise flat over its ages.
        age_compositions: A table for the catch, or a mapping from 'catch', fleets and indices to
            tables.
        length_compositions: The same, with lengths that are the lower edges of bins.
        sample_size: The effective size of every sample, or by source, as in {'catch ages': 50}.
        ageing_error: The chance that each true age (rows) is read as each age (columns), or the sd
            of a reading at each age. It holds for all data by age, or is a mapping by source.
        growth: For lengths, a fit of `growth` or a mapping of Linf, K, t0 and cv or sd.
        weight_exponent: Weight goes as this power of length, so a gear that selects by length
            takes heavier or lighter fish of an age. It does not alter a given `catch_weight`.
        source_weights: Multiples of the log-likelihoods of 'catch', a fleet's 'trawl catch',
            surveys, series, and compositions such as 'catch ages' or 'survey lengths'.
        stock_recruit: The curve of median recruitment.
        ar1: Whether recruitment's deviations from it are autocorrelated.
        selectivity: The fishery's: free for catches at age by default, and otherwise logistic.
            In a mapping by fleet, the name of another fleet shares its curve.
        flat_from: The age from which a free selectivity is level and F has one random walk. By
            default it is the last but one.
        state_space: Whether F at age follows correlated random walks, with error in survival.
        unfished_start: Whether the stock starts around its unfished equilibrium.
        estimate_M: Whether to estimate `M_scale`, a multiple of `natural_mortality`.
        catch_sd: The sd of log catches, or that by fleet. By default it is estimated for catches
            at age, and 0.05 for totals.
        sd_breaks: Ages at which the catch and each survey begin a new sd.
        misreported_years: Years whose true catch is an estimated multiple of that reported.
        F_ages: The first and last age whose mean F is "F". By default F is the highest at any age.
        recent_years: Over how many last years reference points average biology and selectivity.
        planned: The data are yet to be simulated. Tables of empty cells lay out what is observed.
    """
    stated = dict(locals())
    caught = fleet_tables.fleet_catches(catch, planned)
    fleets = list(caught)
    places = {name: place for place, name in enumerate(fleets)}
    places |= {"catch": 0} if len(fleets) == 1 else {}
    samples = [
        composition_tables.counted(table, name, measure, planned)
        for measure, tables in (("age", age_compositions), ("length", length_compositions))
        for name, table in (tables or {}).items()  # type: ignore[union-attr]
    ]
    frame = _frame(caught, places, ages, samples, plus_group)
    common = {"catch_weight": None} if fleet_tables.is_by_fleet(catch_weight) else {}
    biology, notes = _biology(stated | common, frame, plus_group)
    span = range(frame.ages[0], frame.ages[-1] + 1)
    one_of(stock_recruit, "stock_recruit", ("beverton_holt", "ricker", "constant"))
    if frame.ages[0] == 0 and stock_recruit != "constant" and biology.maturity[:, 0].any():
        raise EcojaxError(
            "Fish of age 0 cannot spawn themselves. Set their maturity to 0, or use "
            "stock_recruit='constant'."
        )
    sizes = Sizes(growth_values(growth), number(weight_exponent, "weight_exponent", 0, 5))
    owners, curves = fleet_tables.fleet_gears(selectivity, caught)
    fishers, of_fleets = fleet_tables.fleet_models(
        caught, frame, curves, catch_weight, sizes, bool(state_space)
    )
    flat_from = max(span[-2], span[1]) if flat_from is None else flat_from
    population = Fishery(
        biology,
        fleets=fishers,
        first_age=span[0],
        plus_group=bool(plus_group),
        curve=stock_recruit,
        free_ages=whole_number(flat_from, "flat_from", span[1], span[-1]) - span[0],
        state_space=bool(state_space),
        unfished_start=bool(unfished_start),
        recent_years=whole_number(recent_years, "recent_years", 1, len(frame.years)),
    )

    options = {"index_ages": index_ages, "index_kind": index_kind, "index_timing": index_timing}
    found = index_table(
        indices, frame.ages, frame.years, use=use_indices, planned=planned, **options
    )
    names, sampled = [one.sample.name for one in samples], [one.sample.source for one in samples]
    _check_names(places, catch_names(fleets), found, sampled)
    sources = ["catch", *catch_names(fleets), *found.surveys, *found.names, *names]
    weights = _by_source(source_weights, "source_weights", sources)
    effective = _by_source(sample_size, "sample_size", names)
    aged = [name for name in fleets if len(caught[name].ages)]
    aged += [one.sample.source for one in samples if one.sample.measure == "age"]
    aged += catch_tables.surveys_by_age(found)
    misread, of_ages = ageing_errors(ageing_error, aged, frame)
    breaks = catch_tables.whole_numbers(sd_breaks, "sd_breaks", frame.ages[1:])
    scaled = catch_tables.whole_numbers(misreported_years, "misreported_years", frame.years)
    catches, catch_groups, masked = catch_tables.catch_model(
        caught, weights, breaks, scaled, state_space, misread
    )
    gears = catch_tables.index_gears(found, index_selectivity, sampled, population, fleets)
    surveys, index_groups = catch_tables.survey_model(
        found, frame, population, weights, breaks, gears, sampled, sizes, misread
    )
    built = [
        composition_tables.composition_model(
            one,
            (frame.ages, frame.years),
            composition_tables.sampled_from(source, places, fishers, found, surveys, misread),
            sizes,
            effective.get(name),
            weights.get(name, 1.0),
        )
        for one, name, source in zip(samples, names, sampled, strict=True)
    ]
    notes += [*(note for table in caught.values() for note in table.notes), *masked, *of_fleets]
    notes += [*found.notes, *(note for *_, some in built for note in some), *of_ages]
    if not found.names:
        notes.append("With no index, the last years' stock and F are poorly known.")
    seen = {fishers[places[name]].gear for name in (*aged, *sampled) if name in places}
    for fleet, name in zip(fishers, catch_names(fleets), strict=True):
        if fleet.gear not in seen:
            notes.append(
                f"The {name} has no ages or lengths, so fix the parameters of its selectivity"
                + (", or give it the selectivity of another fleet." if len(fleets) > 1 else ".")
            )
    if changed := [f"{name} {value:g}" for name, value in weights.items() if value != 1]:
        notes.append(f"Weights, which make AIC incomparable: {', '.join(changed)}.")

    known_sds = zip(
        fleet_tables.per_fleet(catch_sd, "catch_sd", fleets), catches.by_age, strict=True
    )
    labels = Labels(
        years=frame.years,
        fleets=tuple(fleets),
        gear_owners=tuple(owners),
        unfished=np.vstack([catch_tables.true_zeros(t, len(fleets) > 1) for t in caught.values()]),
        catch_groups=catch_groups,
        catch_sd=tuple(
            (None if by_age else _TOTAL_CATCH_SD) if sd is None else positive(sd, "catch_sd")
            for sd, by_age in known_sds
        ),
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
        f"ages {runs(frame.ages)}{'+' * bool(plus_group)}, "
        + (f"{len(fleets)} fleets ({listing(fleets)}), " if len(fleets) > 1 else "")
        + f"{len(found.names)} index series"
        + "".join(f", {name}" for name in names)
    )
    values = np.vstack([table.values for table in caught.values()])
    return CatchAtAge(
        population,
        catches,
        surveys,
        tuple(one for one, *_ in built),
        log_catch=np.log(np.where(values > 0, values, 1)),  # type: ignore[arg-type]
        log_index=np.log(np.nan_to_num(found.values, nan=1)),
        shares=tuple(shares for _, shares, _ in built),  # type: ignore[misc]
        F_ages=checked_span(F_ages, "F_ages", span),
        info=Info(title, tuple(dict.fromkeys(notes)), count, count, labels),
    )


def _frame(
    catches: Mapping[str, AgeTable],
    places: Mapping[str, int],
    given: Sequence[int] | None,
    samples: Sequence[Counted],
    plus_group: bool,
) -> AgeTable:
    """The ages and years to which everything else must conform."""
    tables = list(catches.values())
    catch = max(tables, key=lambda table: (len(table.ages), table.plus))
    span, ages = checked_span(given, "ages", range(201)), catch.ages
    own = [one.sample for one in samples if one.sample.source in places]
    if len(tables) > 1 and any(one.sample.source == "catch" for one in samples):
        raise EcojaxError(
            "There are several fleets, so say which each composition samples, as in "
            f"{{'{next(iter(catches))}': table}}."
        )
    for table in (tables[places[sample.source]] for sample in own):
        if len(table.ages):
            raise EcojaxError(
                f"{table.source} is by age already, so a composition of the catch would count the "
                "same fish twice. Leave it out, or give the total weight as columns year and catch."
            )
    if span and len(ages) and span != (ages[0], ages[-1]):
        raise EcojaxError(f"{catch.source} has ages {runs(ages)}, not {span}. Leave `ages` out.")
    if not span and not len(ages) and own and own[0].measure == "age":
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


def _check_names(
    fleets: Collection[str], catches: Collection[str], indices: Indices, sampled: Collection[str]
) -> None:
    for name in ("catch", *fleets, *catches):
        if name in (*indices.surveys, *indices.names):
            both = "" if name == "catch" else ", as a fleet or its catch is"
            raise EcojaxError(
                f"An index is called '{name}'{both}. Rename it, or choose with use_indices."
            )
    for name in sampled:
        if name not in (known := [*fleets, *indices.names]):
            raise EcojaxError(
                f"There is no index '{name}' to have a composition, nor such a fleet. "
                + suggestion(name, known)
            )


def _biology(
    stated: Mapping[str, Any], frame: AgeTable, plus_group: bool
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
