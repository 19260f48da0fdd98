"""Reads which groups are the age stanzas of which species."""

from dataclasses import dataclass

import numpy as np

from ecojax.foodweb.arrays import Ages
from ecojax.foodweb.groups_table import Groups
from ecojax.foodweb.names import find_column, locate_rows, need_column, optional_numbers, texts
from ecojax.tables import Table

# For each field of `Inputs`: its headers, its default, and the open interval that holds it.
_GROWTH = {
    "growth_rate": (("K", "VBGF_Ksp"), np.nan, 0, 4),
    "consumption_exponent": (("d", "VBGF_d"), 2 / 3, 0, 1),
    "maturity_weight": (("Wmat", "maturity weight"), np.nan, 0, 1),
    "relative_accumulation": (("BAB",), 0, -np.inf, np.inf),
    "recruitment_power": (("RecPower", "recruitment power"), 1, 0, np.inf),
}
_OLDEST = 3600  # months
_SURVIVORS = 1e-5  # an oldest stanza with no last age ends when this share of it is left


@dataclass(frozen=True, eq=False)
class Stanzas:
    species: tuple[str, ...]
    growth: dict[str, np.ndarray]
    ages: Ages | None


NO_STANZAS = Stanzas((), {field: np.zeros(0) for field in _GROWTH}, None)


def read_stanzas(species_table: Table, table: Table, groups: Groups) -> Stanzas:
    """The age structure. Each stanza's Z becomes its P/B among the groups' values."""
    groups.notes.extend([*species_table.notes, *table.notes])
    species = texts(species_table, need_column(species_table, "species", "StanzaGroup"))
    growth = {field: _growth(species_table, species, *rule) for field, rule in _GROWTH.items()}
    numbered = find_column(species_table, "StGroupNum") and find_column(table, "StGroupNum")
    keys = species
    if numbered:
        species_table, table = _renumbered(species_table), _renumbered(table)
        keys = texts(species_table, need_column(species_table, "StGroupNum"))
    owner = need_column(table, *(["StGroupNum"] if numbered else ["species", "StanzaGroup"]))
    first = table.numbers(need_column(table, "first"), required=True)
    owners = np.array(locate_rows(table, owner, keys, "split species"))
    order = np.lexsort((first, owners))
    table, first, owners = table.take(order), first[order], owners[order]

    group = np.array(locate_rows(table, need_column(table, "group"), groups.names.living, "group"))
    mortality = _mortality(table, groups, group)
    last = optional_numbers(table, find_column(table, "last"))
    leads = _leading(table)
    leading = np.zeros(len(table), dtype=int)
    for index, name in enumerate(species):
        rows = np.flatnonzero(owners == index)
        if len(rows) < 2:
            raise species_table.error(index, None, f"{name} needs at least two stanzas. Add them.")
        if leads[rows].sum() != 1:
            raise table.error(int(rows[0]), None, f"mark exactly one stanza of {name} as leading.")
        leading[rows] = rows[leads[rows].argmax()]
        lifespan = np.ceil(-12 * np.log(_SURVIVORS) / mortality[rows[-1]])
        ends = np.append(first[rows[1:]] - 1, min(first[rows[-1]] + lifespan, _OLDEST))
        last[rows] = np.where(np.isnan(last[rows]), ends, last[rows])
        for row, start in zip(rows, np.append(0, last[rows[:-1]] + 1), strict=True):
            if first[row] != start or last[row] % 1 or not max(start, 1) <= last[row] <= _OLDEST:
                raise table.error(
                    int(row),
                    None,
                    f"this stanza of {name} runs from month {first[row]:g} to {last[row]:g}. It "
                    f"must begin at {start:g} and end at a later whole month, {_OLDEST} at most.",
                )
    ages = _ages(first.astype(int), last.astype(int), owners, group, leading, len(groups.types))
    return Stanzas(tuple(species), growth, ages)


def _renumbered(table: Table) -> Table:
    """The table with each species' number in one spelling, whether it was 1, 01 or 1.0."""
    column = need_column(table, "StGroupNum")
    return table.assign({column: table.numbers(column)}) if table.is_numeric(column) else table


def _growth(
    table: Table, species: list[str], headers: tuple[str, ...], default: float, *bounds: float
) -> np.ndarray:
    if np.isnan(default):
        column: str | None = need_column(table, *headers)
        values = table.numbers(str(column), required=True)
    else:
        column = find_column(table, *headers)
        values = np.nan_to_num(optional_numbers(table, column), nan=default)
    for row in np.flatnonzero((values <= bounds[0]) | (values >= bounds[1])):
        rule = f"must lie between {bounds[0]:g} and {bounds[1]:g}"
        raise table.error(int(row), column, f"{species[row]} has {values[row]:g}, which {rule}.")
    return values


def _mortality(table: Table, groups: Groups, group: np.ndarray) -> np.ndarray:
    column, pb = find_column(table, "Z"), groups.values["pb"]
    given = optional_numbers(table, column)
    mortality = np.where(np.isnan(given), pb[group], given)
    for row, position in enumerate(group):
        name = groups.names.groups[position]
        if position in group[:row] or groups.types[position] != "consumer":
            raise table.error(row, "group", f"{name} must be a consumer, and be listed once.")
        if not mortality[row] > 0:
            raise table.error(row, column, f"give {name} a total mortality Z above zero.")
        if abs(pb[position] / mortality[row] - 1) > 1e-6:
            groups.notes.append(
                f"P/B of {name} is its Z, {mortality[row]:g}, not {pb[position]:g}."
            )
    pb[group] = mortality
    return mortality


def _leading(table: Table) -> np.ndarray:
    column = need_column(table, "leading")
    if table.is_numeric(column):
        table = table.assign({column: table.numbers(column)})
    cells = [table.cell(row, column).casefold() for row in range(len(table))]
    yes, no = ("true", "t", "yes", "y", "x", "1"), ("false", "f", "no", "n", "", "0")
    for row, cell in enumerate(cells):
        if cell not in yes + no:
            raise table.error(row, column, f"'{cell}' is neither TRUE nor FALSE. Correct it.")
    return np.isin(cells, yes)


def _ages(
    first: np.ndarray,
    last: np.ndarray,
    species: np.ndarray,
    group: np.ndarray,
    leading: np.ndarray,
    groups: int,
) -> Ages:
    lengths = last - first + 1
    stanza = np.repeat(np.arange(len(first)), lengths)
    age = np.concatenate([np.arange(a, b + 1) for a, b in zip(first, last, strict=True)])
    oldest = np.roll(age == 0, -1)
    months = np.clip(age[:, None] - first, 0, lengths) * (species[stanza][:, None] == species)
    # As in Rpath, the plus group grows like the last age but one of the stanza before it.
    grows_like = np.arange(len(age)) - oldest * (lengths[stanza] + 1)
    return Ages(
        age=age.astype(float),
        stanza=stanza,
        member=np.eye(len(first))[:, stanza],
        exposure=months / 12,
        oldest=oldest,
        grows_like=grows_like,
        group=group,
        species=species,
        leading=leading,
        placement=np.eye(groups)[:, group],
    )
