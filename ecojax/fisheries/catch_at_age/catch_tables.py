"""The catch and the indices of a catch-at-age model, checked and made into arrays."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ecojax.core import EcojaxError, listing, one_of, whole_number
from ecojax.fisheries.catch_at_age.fleet_tables import uncaught_ages
from ecojax.fisheries.catch_at_age.lengths import Sizes
from ecojax.fisheries.catch_at_age.observations import catch_names, scant_series
from ecojax.fisheries.shared.age_tables import AgeTable
from ecojax.fisheries.shared.columns import runs
from ecojax.fisheries.shared.index_tables import Indices, per_series
from ecojax.likelihoods.stocks.fleets import Fishery
from ecojax.likelihoods.stocks.observations import FLAT, Catches, Surveys
from ecojax.likelihoods.stocks.selectivity import Gear

_OWN_CURVES = ("logistic", "length_logistic")


def catch_model(
    tables: Mapping[str, AgeTable],
    weights: Mapping[str, float],
    breaks: Sequence[int],
    scaled_years: Sequence[int],
    state_space: bool,
    misread: Mapping[str, np.ndarray],
) -> tuple[Catches, tuple[str, ...], list[str]]:
    """How the fleets' catches are observed, the names of their sds, and notes."""
    several, weighted, groups, notes = len(tables) > 1, [], [], []
    for (fleet, catch), source in zip(tables.items(), catch_names(tables), strict=True):
        weight = weights.get(source, weights.get("catch", 1.0))
        _check_catch(catch, weight, state_space, several)
        weighted.append(weight * (catch.values > 0))
        notes += [
            f"Fleet '{fleet}': {note}" if several else note for note in _masks(catch, several)
        ]
        bands = np.searchsorted(breaks, catch.ages, "right")
        spans = [runs(catch.ages[bands == band]) for band in bands] or ["all"]
        if several:
            spans = [f"{fleet} age {span}" if len(set(spans)) > 1 else fleet for span in spans]
        groups += spans
    seen, years, names = np.vstack(weighted).any(0), catch.years, tuple(dict.fromkeys(groups))
    if outside := set(scaled_years) - set(years[seen].tolist()):
        raise EcojaxError(f"misreported_years: {catch.source} has no catch in {runs(outside)}.")
    if len(set(scaled_years)) == seen.sum():
        raise EcojaxError("misreported_years must leave some years to set the size of the stock.")
    by_age = tuple(bool(len(catch.ages)) for catch in tables.values())
    errors = tuple(misread.get(f) if aged else None for f, aged in zip(tables, by_age, strict=True))
    marks, scaled = np.array(groups)[:, None] == names, years[:, None] == np.unique(scaled_years)
    arrays: Any = np.vstack(weighted), marks, scaled, errors
    return Catches(*arrays, by_age=by_age), names, notes  # type: ignore[misc]


def true_zeros(catch: AgeTable, several: bool) -> np.ndarray:
    """The cells that have no fishing: closed years, and ages that one of several never catches."""
    return (catch.values == 0).all(0) | (uncaught_ages(catch)[:, None] & several)


def surveys_by_age(indices: Indices) -> dict[str, tuple[int, ...]]:
    """The series of each survey that divides its fish by age."""
    own = {name: np.flatnonzero(np.array(indices.surveys) == name) for name in indices.surveys}
    return {
        name: tuple(series.tolist())
        for name, series in own.items()
        if len(series) > 1 and indices.ages[series].sum(0).max() == 1
    }


def survey_model(
    indices: Indices,
    frame: AgeTable,
    fishery: Fishery,
    weights: Mapping[str, float],
    breaks: Sequence[int],
    gears: tuple[Gear, ...],
    sampled: Collection[str],
    sizes: Sizes,
    misread: Mapping[str, np.ndarray],
) -> tuple[Surveys, tuple[str, ...]]:
    """How the indices are observed, and the names of their sds."""
    ages, pairs = frame.ages, list(zip(indices.names, indices.surveys, strict=True))
    each = np.array([weights.get(name, weights.get(survey, 1.0)) for name, survey in pairs])
    weighted = each[:, None] * np.isfinite(indices.values)
    bands = np.searchsorted(breaks, ages[indices.ages.argmax(1)], "right")
    keys = list(zip(indices.surveys, bands.tolist(), strict=True))
    distinct = list(dict.fromkeys(keys))
    groups, names = np.array([distinct.index(key) for key in keys], dtype=int), []
    for group, (survey, _) in enumerate(distinct):
        split = sum(other == survey for other, _ in distinct) > 1
        covered = runs(ages[indices.ages[groups == group].any(0)])
        names.append(f"{survey} age {covered}" if split else survey)
    marks = groups[:, None] == np.arange(len(distinct))
    if (scant := scant_series(weighted, marks) & (each > 0)).any():
        raise EcojaxError(
            f"Index {listing(np.array(indices.names)[scant])} has too few values to estimate a "
            "catchability and an sd. Give at least three years, or leave it out with use_indices."
        )
    counted, siblings = _misread_series(indices, misread, gears, sampled)
    reach = indices.ages.copy()
    for series, chances in counted.items():
        reach[series] = chances > 0
    worth = replace(indices, ages=reach).worth(fishery.biology, frame.years, np.ones((1, 1), bool))
    lengths = {}
    for series, gear in enumerate(gears):
        used = fishery.fleets[gear.place or 0].gear if gear.form == "fishery" else gear
        if used.by_length:
            weighed = indices.kinds[series] != "numbers"
            lengths[series] = sizes.lengths(ages + indices.timing[series], used, weighed=weighed)
    summed = tuple(
        series
        for series, name in enumerate(indices.names)
        if indices.ages[series].sum() > 1
        or gears[series] != FLAT
        or name in sampled
        or series in counted
    )
    arrays: Any = weighted, marks, indices.ages, worth, indices.timing, gears, summed, lengths
    return Surveys(*arrays, misread=counted, siblings=siblings), tuple(names)  # type: ignore[misc]


def whole_numbers(given: Sequence[int] | None, name: str, within: np.ndarray) -> list[int]:
    """Some of these ages or years, in order."""
    values = [] if given is None else np.ravel(given).tolist()
    return sorted({whole_number(v, f"Each of {name}", within[0], within[-1]) for v in values})


def index_gears(
    indices: Indices, given: object, sampled: Collection[str], fishery: Fishery, fleets: list[str]
) -> tuple[Gear, ...]:
    stated = per_series(given, indices.names, indices.surveys, "index_selectivity")
    choices = ["flat", "fishery", *_OWN_CURVES, *(name for name in fleets if name != "catch")]
    by_length = fishery.several and any(fleet.gear.by_length for fleet in fishery.fleets)
    gears: list[Gear] = []
    for name, choice, ages in zip(indices.names, stated, indices.ages, strict=True):
        default = "logistic" if name in sampled else "flat"
        form = one_of(choice or default, "index_selectivity", choices)
        if form == "logistic" and ages.sum() < 3:
            raise EcojaxError(
                f"Index '{name}' covers too few ages for a logistic curve. Give it the "
                "index_selectivity 'flat' or 'fishery'."
            )
        if form == "fishery" and by_length:
            raise EcojaxError(
                f"Index '{name}' cannot follow all the fleets, as some select by length. Give it "
                f"the index_selectivity of one: {listing(fleets)}."
            )
        if form in _OWN_CURVES:
            gears.append(Gear(form, sum(gear.form == form for gear in gears), "index_"))
        else:
            gears.append(Gear("fishery", fleets.index(form)) if form in fleets else Gear(form))
    return tuple(gears)


def _check_catch(catch: AgeTable, weight: float, state_space: bool, several: bool) -> None:
    closed, blank = (catch.values == 0).all(0), ~(catch.values > 0).any(0)
    if not weight > 0 or (~blank).sum() < 2:
        raise EcojaxError(
            f"{catch.source}: the catch sets the size of the stock, so it needs positive values "
            "in several years, and a positive weight in source_weights."
        )
    if state_space and closed.any() and not several:
        raise EcojaxError(
            f"{catch.source}: the catch is zero in {runs(catch.years[closed])}, which a random "
            "walk of log F cannot reach. Leave it empty if it is unknown, or turn state_space off."
        )
    if not state_space and (blank & ~closed).any():
        raise EcojaxError(
            f"{catch.source}: there is no catch for {runs(catch.years[blank & ~closed])}, so F is "
            "unknown. Fill it in, or use state_space=True."
        )


def _masks(catch: AgeTable, several: bool) -> list[str]:
    zero, notes = catch.values == 0, []
    if (closed := zero.all(0)).any():
        notes.append(f"F is held at zero in the years without catch: {runs(catch.years[closed])}.")
    if several and (uncaught := uncaught_ages(catch)).any():
        notes.append(f"F is held at zero at the ages never caught: {runs(catch.ages[uncaught])}.")
    for cells, what in (
        (zero & ~true_zeros(catch, several), "Zero catches have no log, and"),
        (np.isnan(catch.values), "Missing catches"),
    ):
        places = [
            (f"age {catch.ages[row]} in " if len(catch.ages) else "")
            + runs(catch.years[cells[row]])
            for row in np.flatnonzero(cells.any(1))
        ]
        notes += [f"{what} were masked: {'; '.join(places)}."] if places else []
    return notes


def _misread_series(
    indices: Indices,
    misread: Mapping[str, np.ndarray],
    gears: Sequence[Gear],
    sampled: Collection[str],
) -> tuple[dict[int, Any], tuple[tuple[int, ...], ...]]:
    """The `misread` and `siblings` of `Surveys`."""
    counted, siblings = {}, {}
    for survey, members in surveys_by_age(indices).items():
        for series in members if survey in misread else ():
            if gears[series] != FLAT or indices.names[series] in sampled:
                raise EcojaxError(
                    f"Index '{indices.names[series]}' is by age with ageing error, so its q is its "
                    "selectivity. Leave out its index_selectivity and any composition, or name "
                    "only the other sources in ageing_error."
                )
            counted[series], siblings[series] = misread[survey] @ indices.ages[series], members
    return counted, tuple(siblings.get(series, ()) for series in range(len(indices.names)))
