"""The catch and the indices of a catch-at-age model, checked and made into arrays."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ecojax.core import EcojaxError, listing, one_of, whole_number
from ecojax.fisheries.catch_at_age.observations import scant_series
from ecojax.fisheries.shared.age_tables import AgeSource, AgeTable, age_table, source_notes
from ecojax.fisheries.shared.columns import runs, year_column
from ecojax.fisheries.shared.index_tables import Indices, per_series
from ecojax.likelihoods.stocks.age_dynamics import Biology
from ecojax.likelihoods.stocks.observations import FIRST_LOGISTIC, FISHERY, FLAT, Catches, Surveys
from ecojax.tables import Table, read_table
from ecojax.tables.checks import amount_column

_CURVES = {"flat": FLAT, "fishery": FISHERY, "logistic": FIRST_LOGISTIC}


def read_catch(source: AgeSource, planned: bool) -> AgeTable:
    """Numbers by age, or with no `ages` one row of total weights."""
    if isinstance(source, pd.Series):
        source = source.rename_axis("year").to_frame("catch")
    table = read_table(source, name="catch") if isinstance(source, pd.DataFrame) else source
    if planned and isinstance(table, Table) and len(table.columns) == 1:
        table = table.assign({"catch": np.nan})
    if not (isinstance(table, Table) and table.has("catch") and not table.has("age")):
        return age_table(source, "catch", missing=True)
    years, values = year_column(table, "year"), amount_column(table, "catch")
    if absent := set(range(years.min(), years.max())) - set(years.tolist()):
        raise table.error(None, "year", f"there is no row for {runs(absent)}. Add each year.")
    order = np.argsort(years)
    return AgeTable(values[None, order], years[:0], years[order], table.source, source_notes(table))


def catch_model(
    catch: AgeTable,
    weight: float,
    breaks: Sequence[int],
    scaled_years: Sequence[int],
    state_space: bool,
) -> tuple[Catches, tuple[str, ...], list[str]]:
    """How the catch is observed, the names of its sds, and notes."""
    seen, zero, notes = catch.values > 0, catch.values == 0, []
    closed, blank = zero.all(0), ~seen.any(0)
    if not weight > 0 or seen.any(0).sum() < 2:
        raise EcojaxError(
            f"{catch.source}: the catch sets the size of the stock, so it needs positive values "
            "in several years, and a positive weight in source_weights."
        )
    if state_space and closed.any():
        raise EcojaxError(
            f"{catch.source}: the catch is zero in {runs(catch.years[closed])}, which a random "
            "walk of log F cannot reach. Leave it empty if it is unknown, or turn state_space off."
        )
    if not state_space and (blank & ~closed).any():
        raise EcojaxError(
            f"{catch.source}: there is no catch for {runs(catch.years[blank & ~closed])}, so F is "
            "unknown. Fill it in, or use state_space=True."
        )
    if closed.any():
        notes.append(f"F is held at zero in the years without catch: {runs(catch.years[closed])}.")
    missing = np.isnan(catch.values)
    for cells, what in (
        (zero & ~closed, "Zero catches have no log, and"),
        (missing, "Missing catches"),
    ):
        places = [
            (f"age {catch.ages[row]} in " if len(catch.ages) else "")
            + runs(catch.years[cells[row]])
            for row in np.flatnonzero(cells.any(1))
        ]
        notes += [f"{what} were masked: {'; '.join(places)}."] if places else []
    if outside := set(scaled_years) - set(catch.years[~blank].tolist()):
        raise EcojaxError(f"misreported_years: {catch.source} has no catch in {runs(outside)}.")
    if len(set(scaled_years)) == (~blank).sum():
        raise EcojaxError("misreported_years must leave some years to set the size of the stock.")
    groups = np.searchsorted(breaks, catch.ages, "right") if len(catch.ages) else np.zeros(1, int)
    bands = np.unique(groups) if len(catch.ages) else ()
    names = tuple(runs(catch.ages[groups == group]) for group in bands)
    scaled = catch.years[:, None] == np.unique(scaled_years)
    arrays: Any = weight * seen, groups[:, None] == np.unique(groups), scaled
    return Catches(*arrays, by_age=bool(len(catch.ages))), names, notes  # type: ignore[misc]


def survey_model(
    indices: Indices,
    frame: AgeTable,
    biology: Biology,
    weights: Mapping[str, float],
    breaks: Sequence[int],
    selectivity: object,
    sampled: Collection[str],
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
    worth = indices.worth(biology, frame.years, np.ones((1, 1), bool))
    curves = _curves(indices, selectivity, sampled)
    summed = tuple(
        series
        for series, name in enumerate(indices.names)
        if indices.ages[series].sum() > 1 or curves[series] != FLAT or name in sampled
    )
    arrays: Any = weighted, marks, indices.ages, worth, indices.timing
    return Surveys(*arrays, curves=curves, summed=summed), tuple(names)  # type: ignore[misc]


def whole_numbers(given: Sequence[int] | None, name: str, within: np.ndarray) -> list[int]:
    """Some of these ages or years, in order."""
    values = [] if given is None else np.ravel(given).tolist()
    return sorted({whole_number(v, f"Each of {name}", within[0], within[-1]) for v in values})


def _curves(indices: Indices, given: object, sampled: Collection[str]) -> tuple[int, ...]:
    stated = per_series(given, indices.names, indices.surveys, "index_selectivity")
    curves: list[int] = []
    for name, choice, ages in zip(indices.names, stated, indices.ages, strict=True):
        default = "logistic" if name in sampled else "flat"
        curve = _CURVES[one_of(choice or default, "index_selectivity", _CURVES)]
        if curve == FIRST_LOGISTIC and ages.sum() < 3:
            raise EcojaxError(
                f"Index '{name}' covers too few ages for a logistic curve. Give it the "
                "index_selectivity 'flat' or 'fishery'."
            )
        own = sum(earlier >= FIRST_LOGISTIC for earlier in curves)
        curves.append(curve + own if curve == FIRST_LOGISTIC else curve)
    return tuple(curves)
