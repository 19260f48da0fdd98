"""The grids that EwE exports as CSV, turned into the plain tables of groups and diets."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from jaxtyping import Float

from ecojax.core import listing
from ecojax.foodweb.shared.names import locate, locate_rows
from ecojax.tables import Table, read_table
from ecojax.tables.checks import find_column, need_column, optional_numbers
from ecojax.tables.names import letters

_UNITS = re.compile(r"\s*\([^()]*\)$")
_SUMS = ("sum", "total", "1sum", "export", "trophiclevel")
_HABITAT_BIOMASS = "Biomass in habitat area"
_MIGRATION = ("immigration", "emigration", "emigration rate")
_ACCUMULATION = ("biomass accumulation", "biomass accumulation rate")
_COLUMNS = {
    "PB": ("Production / biomass",),
    "QB": ("Consumption / biomass",),
    "PQ": ("Production / consumption",),
    "unassimilated": ("Unassim. consumption", "Unassimil. / consumption"),
    "detritus input": ("Detritus import",),
}


def plain_diet(table: Table) -> Table:
    """EwE numbers its predators, and ends with rows of sums. Any other table stays as it is."""
    label = find_column(table, "Prey \\ predator")
    if label is None:
        return table
    table, at = _without_sums(table, label), table.columns.index(label)
    counted = table.columns[0] if at else None
    numbers = table.numbers(counted) if counted else np.arange(1.0, len(table) + 1)
    names = table.texts(label)
    by_number = {f"{n:g}": name for n, name in zip(numbers, names, strict=True)}
    kept = table.select(table.columns[at:])
    for header in kept.columns[1:]:
        if header.isdigit() and header not in by_number:
            raise table.error(
                None, header, f"no prey has the number {header}. Export all the rows."
            )
    kept = replace(kept, columns=("prey", *(by_number.get(h, h) for h in kept.columns[1:])))
    headings = np.isnan(numbers) & _is_empty(table, table.columns[at + 1 :])
    return kept.take(~headings)


def plain_groups(table: Table, diet: Table, grids: Mapping[str, Table | None]) -> Table:
    """Basic input or Basic estimates, with the other grids as columns. `diet` shows who eats."""
    bare = _without_units(table)
    if find_column(bare, _HABITAT_BIOMASS) is None:
        for name in (name for name, grid in grids.items() if grid is not None):
            message = f"{name} goes with EwE's Basic input. In this layout, give it as columns."
            raise table.error(None, None, message)
        return table
    label = need_column(bare, "Group name", "group")
    headings = _is_empty(bare, bare.columns[bare.columns.index(label) + 1 :])
    notes = list(table.notes)
    if headings.any():
        split = listing(bare.take(headings).texts(label))
        notes.append(f"Without stanzas=, the ages of a split species are plain groups: {split}.")
    table = bare.take(~headings)
    names = table.texts(label)
    own = {key: _column(table, *spellings) for key, spellings in _COLUMNS.items()}
    own["PB"] = np.where(own["PB"] > 0, own["PB"], _column(table, "Total mortality", "Z"))
    own["B"] = _biomass(table, names, notes)
    own["EE"] = known_ee(_column(table, "Ecotrophic efficiency"), _column(table, "Other mortality"))
    types = _types(table, names, own, diet, notes)
    if np.isnan(own["unassimilated"]).all():
        del own["unassimilated"]
    if (other := grids["other_production"]) is not None:
        own |= _other_production(_without_units(other), names, own["B"])
    fleets: dict[str, None] = {}
    for kind in ("landings", "discards"):
        if (grid := grids[kind]) is not None:
            columns = _by_row(grid, names, "group")
            own |= {f"{kind} {fleet}": values for fleet, values in columns.items()}
            fleets |= dict.fromkeys(columns)
    if not fleets:
        notes.append("EwE keeps catches in other grids. Without landings=, nothing is caught.")
    rows = [*table.row_numbers(), *[""] * len(fleets)]
    frame = pd.DataFrame({"group": [*names, *fleets], "type": [*types, *["fleet"] * len(fleets)]})
    pools = [name for name, kind in zip(names, types, strict=True) if kind == "detritus"]
    frame = frame.join(pd.DataFrame(own)).assign(**_fates(grids, names, [*fleets], pools, notes))
    made = read_table(frame.set_axis(pd.Index(rows, dtype=object)), name=table.source)
    return made.noting([note for note in notes if "has no header" not in note])


def known_ee(ee: np.ndarray, other_mortality: np.ndarray) -> Float[np.ndarray, " groups"]:
    """EwE takes either EE, or the share of production that dies of other causes."""
    return np.where(np.isnan(ee), 1 - other_mortality, ee)


def amounts(
    table: Table, column: str | None, given: np.ndarray, rates: np.ndarray, biomass: np.ndarray
) -> Float[np.ndarray, " groups"]:
    """EwE takes an accumulation as an amount, or as a rate for each unit of biomass."""
    given, rates = np.nan_to_num(given), np.nan_to_num(rates)
    message = "a rate of {} needs the group's biomass. Give that, or an amount."
    table.refuse((rates != 0) & np.isnan(biomass), column, message)
    return np.where((given == 0) & (rates != 0), rates * biomass, given)


def _without_units(table: Table) -> Table:
    return replace(table, columns=tuple(_UNITS.sub("", name) or name for name in table.columns))


def _column(table: Table, *spellings: str) -> Float[np.ndarray, " rows"]:
    return optional_numbers(table, find_column(table, *spellings))


def _is_empty(table: Table, columns: tuple[str, ...]) -> np.ndarray:
    return np.all([np.ones(len(table), bool), *map(table.missing, columns)], axis=0)


def _without_sums(table: Table, label: str) -> Table:
    return table.take(np.array([letters(name) not in _SUMS for name in table.texts(label)]))


def _biomass(table: Table, names: list[str], notes: list[str]) -> Float[np.ndarray, " groups"]:
    """Over the whole area, of which a group's habitat may be a part."""
    area = _column(table, "Hab area", "Habitat area")
    table.refuse((area <= 0) | (area > 1), None, "the habitat area must be above 0 and at most 1.")
    whole, in_habitat = _column(table, "Biomass"), _column(table, _HABITAT_BIOMASS)
    if (assumed := np.isnan(area) & np.isnan(whole) & ~np.isnan(in_habitat)).any():
        groups = listing(np.array(names)[assumed])
        notes.append(f"With no habitat area, these are taken to fill the whole area: {groups}.")
    return np.where(np.isnan(whole), in_habitat * np.nan_to_num(area, nan=1), whole)


def _types(
    table: Table, names: list[str], own: Mapping[str, np.ndarray], diet: Table, notes: list[str]
) -> list[str]:
    """EwE lists detritus last, with no P/B. A producer without one has an EE to find it from."""
    if column := find_column(table, "type"):
        return table.texts(column)
    if column := find_column(diet, "predator", "consumer"):
        eaters = set(map(letters, diet.texts(column)))
    else:
        numeric = filter(diet.is_mostly_numeric, diet.columns)
        eaters = {letters(header) for header in numeric if (diet.numbers(header) > 0).any()}
    eats = np.array([letters(name) in eaters for name in names]) | (own["QB"] > 0)
    estimated = find_column(table, "Biomass") is not None
    inert = np.isnan(own["EE"]) | estimated | ~np.isnan(own["detritus input"])
    dead = np.minimum.accumulate((~eats & ~(own["PB"] > 0) & inert)[::-1])[::-1]
    types = np.select([eats, dead], ["consumer", "detritus"], "producer")
    producers, pools = (listing(np.array(names)[types == k]) for k in ("producer", "detritus"))
    notes.append(f"There is no column of types. Producers: {producers}. Detritus: {pools}.")
    return types.tolist()


def _labelled(grid: Table) -> tuple[Table, str, tuple[str, ...]]:
    """The rows that hold values, the column of their names, and the columns after it."""
    label = next((h for h in grid.columns if not grid.is_mostly_numeric(h)), grid.columns[0])
    headers = grid.columns[grid.columns.index(label) + 1 :]
    grid = _without_sums(grid, label)
    return grid.take(~_is_empty(grid, headers)), label, headers


def _places(grid: Table, label: str, names: list[str], what: str) -> list[int]:
    places = locate_rows(grid, label, names, what)
    grid.refuse(pd.Index(places).duplicated(), label, "{} has two rows. Keep one.")
    return places


def _by_row(grid: Table, names: list[str], what: str) -> dict[str, Float[np.ndarray, " names"]]:
    grid, label, headers = _labelled(grid)
    places, columns = _places(grid, label, names, what), {}
    for header in (header for header in headers if letters(header) not in _SUMS):
        columns[header] = np.zeros(len(names))
        columns[header][places] = np.nan_to_num(values := grid.numbers(header))
        grid.refuse(values < 0, header, "{} is negative. Correct it.")
    return columns


def _other_production(grid: Table, names: list[str], biomass: np.ndarray) -> dict[str, np.ndarray]:
    grid, label, headers = _labelled(grid)
    places, known = _places(grid, label, names, "group"), (*_MIGRATION, *_ACCUMULATION)
    for header in (header for header in headers if letters(header) not in map(letters, known)):
        raise grid.error(None, header, f"the columns must be among: {listing(known)}.")
    found = {name: _column(grid, name) for name in _MIGRATION}
    given, rates = (_column(grid, name) for name in _ACCUMULATION)
    found["BA"] = amounts(grid, find_column(grid, _ACCUMULATION[1]), given, rates, biomass[places])
    return dict(pd.DataFrame(found, places).reindex(range(len(names))).items())


def _fates(
    grids: Mapping[str, Table | None],
    names: list[str],
    fleets: list[str],
    pools: list[str],
    notes: list[str],
) -> dict[str, np.ndarray]:
    """Where a grid is absent, all goes to the first pool, as it does in a new model of EwE's."""
    parts = []
    for key, owners, what in (("detritus_fate", names, "group"), ("discard_fate", fleets, "fleet")):
        parts.append(shares := np.zeros((len(owners), len(pools))))
        if (grid := grids[key]) is not None:
            for header, values in _by_row(grid, owners, what).items():
                shares[:, locate(header, pools, "detritus pool", grid.place(None, header))] = values
        elif pools and owners:
            shares[[owner not in pools for owner in owners], 0] = 1
            notes += [f"Without {key}=, all goes to {pools[0]}."] * (len(pools) > 1)
    return {f"fate {pool}": shares for pool, shares in zip(pools, np.vstack(parts).T, strict=True)}
