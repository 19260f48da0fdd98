"""The fleets of a catch-at-age model: their catches, gears and weights."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Bool

from ecojax.core import EcojaxError, listing, one_of
from ecojax.core.arguments import refuse_unknown
from ecojax.fisheries.catch_at_age.lengths import MID_YEAR, Sizes
from ecojax.fisheries.catch_at_age.observations import NO_FISHING
from ecojax.fisheries.shared.age_tables import (
    AgeSource,
    AgeTable,
    age_table,
    aligned,
    read_source,
    source_notes,
)
from ecojax.fisheries.shared.columns import label_number, placeholders, runs, year_column
from ecojax.likelihoods.stocks.fleets import Fleet
from ecojax.likelihoods.stocks.selectivity import COEFFICIENTS, Gear
from ecojax.tables import Table, read_table
from ecojax.tables.checks import amount_column

ByFleet: TypeAlias = AgeSource | Mapping[str, AgeSource]

_RESERVED = ("catch", "flat", "fishery", *COEFFICIENTS)


def read_by_fleet(source: ByFleet, name: str) -> object:
    if isinstance(source, Mapping):
        return {key: read_source(part, f"{key} {name}") for key, part in source.items()}
    return read_source(source, name)


def fleet_catches(source: ByFleet, planned: bool) -> dict[str, AgeTable]:
    """Each fleet's catch, on the same years and ages. A fleet without a name is "catch"."""
    parts = source if isinstance(source, Mapping) else _split(source)
    if parts is None:
        return {"catch": _catch(source, planned)}
    if not parts:
        raise EcojaxError("catch has no fleet. Give a table for each, as in {'trawl': 'a.csv'}.")
    tables = {}
    for name, part in parts.items():
        if name in _RESERVED and list(parts) != ["catch"]:
            raise EcojaxError(f"A fleet is called '{name}', which has another meaning. Rename it.")
        try:
            table = _catch(part, planned)
        except EcojaxError as error:
            raise EcojaxError(f"Fleet '{name}': {error}") from None
        tables[str(name)] = replace(table, source=f"{table.source} of '{name}'")
    for axis, remedy in (("years", "did not fish"), ("ages", "caught nothing, up to one oldest")):
        having = [table for table in tables.values() if len(getattr(table, axis))]
        for table in having[1:]:
            ours, theirs = getattr(table, axis), getattr(having[0], axis)
            if not np.array_equal(ours, theirs):
                raise EcojaxError(
                    f"{table.source} has {axis} {runs(ours)}, but {having[0].source} has "
                    f"{runs(theirs)}. Give all the same {axis}, with 0 where a fleet {remedy}."
                )
    return tables


def per_fleet(option: object, name: str, fleets: Collection[str]) -> list[Any]:
    """An option's value for each fleet, or None where it gives none."""
    if not isinstance(option, Mapping):
        return [option] * len(fleets)
    given = {str(key): value for key, value in option.items()}
    refuse_unknown(given, fleets, f"{name}: there is no fleet")
    return [given.get(fleet) for fleet in fleets]


def is_by_fleet(weights: object) -> bool:
    """Whether a mapping of catch weights is by fleet, and not of a number for each age."""
    return isinstance(weights, Mapping) and not all(
        label_number(key) is not None and isinstance(value, Real) for key, value in weights.items()
    )


def uncaught_ages(catch: AgeTable) -> Bool[np.ndarray, " rows"]:
    return (catch.values == 0).any(1) & ~(catch.values > 0).any(1)


def fleet_models(
    catches: Mapping[str, AgeTable],
    frame: AgeTable,
    gears: list[Gear],
    catch_weight: object,
    sizes: Sizes,
    state_space: bool,
) -> tuple[tuple[Fleet, ...], list[str]]:
    """The fleets, and notes."""
    own_weights = is_by_fleet(catch_weight)
    weights = per_fleet(catch_weight, "catch_weight", catches) if own_weights else None
    fleets = []
    notes: list[str] = []
    for place, (name, gear) in enumerate(zip(catches, gears, strict=True)):
        stated, weight = catch_weight if weights is None else weights[place], None
        if own_weights and stated is not None:
            table = aligned(stated, frame, f"{name} catch_weight")
            table.refuse(
                ~table.values.any(0) & (table.values == 0), "no age has a weight. Mend it."
            )
            weight = np.ascontiguousarray(table.values.T)
            notes += table.notes
        lengths = sizes.lengths(frame.ages + MID_YEAR, gear, weighed=stated is None)
        if lengths is not None and stated is None and sizes.exponent:
            notes.append(
                f"Catch weights of '{name}' follow from the lengths that it selects, with weight "
                f"as length to the power {sizes.exponent:g}."
            )
        sharing = [n for n, its in zip(catches, gears, strict=True) if its == gear]
        sharing = sharing if gear.form == "free" else [name]
        fished = _fished(catches, name, sharing, frame, state_space) if len(catches) > 1 else None
        fleets.append(Fleet(gear, lengths, weight, fished))  # type: ignore[arg-type]
    return tuple(fleets), notes


def _catch(source: AgeSource, planned: bool) -> AgeTable:
    table = _read_catch(source, planned)
    return replace(table, values=placeholders(table.values)) if planned else table


def _read_catch(source: AgeSource, planned: bool) -> AgeTable:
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


def _split(source: AgeSource) -> dict[str, Table] | None:
    """The parts of a table whose column `fleet` tells apart rows of the same year and age."""
    table = read_table(source, name="catch") if isinstance(source, pd.DataFrame) else source
    if not (isinstance(table, Table) and table.has("fleet")):
        return None
    keys = [table.labels(key, required=False).codes for key in ("year", "age") if table.has(key)]
    # A fleet of totals has no age, so its rows never repeat those of a fleet by age.
    mixed = table.has("age") and table.missing("age").any() and not table.missing("age").all()
    if keys and not mixed and not pd.MultiIndex.from_arrays(keys).duplicated().any():
        return None
    labels, parts = table.labels("fleet"), {}
    for code, name in enumerate(labels.levels):
        part = table.take(labels.codes == code)
        idle = ["fleet", *(["age"] if part.has("age") and part.missing("age").all() else [])]
        parts[name] = part.select([h for h in part.columns if h not in map(part.resolve, idle)])
    return parts


def fleet_gears(given: object, catches: Mapping[str, AgeTable]) -> tuple[list[str], list[Gear]]:
    """The fleets that have a curve of their own, and each one's gear. The rest name another."""
    choices = {
        name: choice or ("free" if len(catches[name].ages) else "logistic")
        for name, choice in zip(catches, per_fleet(given, "selectivity", catches), strict=True)
    }
    own: dict[str, Gear] = {}
    for name, form in choices.items():
        if isinstance(form, str) and form in COEFFICIENTS:
            place = sum(gear.form == form for gear in own.values())
            own[name] = Gear(form, place if len(catches) > 1 else None)
    known = [*COEFFICIENTS, *own]
    gears = [own.get(name) or own[one_of(choices[name], "selectivity", known)] for name in choices]
    return list(own), gears


def _fished(
    catches: Mapping[str, AgeTable],
    name: str,
    sharing: list[str],
    frame: AgeTable,
    state_space: bool,
) -> np.ndarray | None:
    """`sharing` are the fleets that have one free selectivity, and so catch the same ages."""
    never = [uncaught_ages(catches[fleet]) for fleet in sharing if len(catches[fleet].ages)]
    ages = np.any(never, 0) | np.zeros(len(frame.ages), bool)
    if (differ := ages & ~np.all(never, 0)).any():
        raise EcojaxError(
            f"{listing(sharing)} share a free selectivity, but only some of them catch age "
            f"{runs(frame.ages[differ])}. Give each its own."
        )
    # Without a walk of F, the level itself is held in a closed year.
    years = (catches[name].values == 0).all(0) & state_space
    fished = np.outer(*(np.where(idle, NO_FISHING, 1.0) for idle in (years, ages)))
    return fished if years.any() or ages.any() else None
