"""Reads which groups are the age stanzas of which species."""

from dataclasses import dataclass

import numpy as np

from ecojax.foodweb.ecopath.groups_table import Groups
from ecojax.foodweb.shared.names import locate_rows
from ecojax.likelihoods.webs.arrays import Ages
from ecojax.tables import Table
from ecojax.tables.checks import find_column, need_column, optional_numbers
from ecojax.tables.lookalikes import Role, lookalike_notes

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
_LEFT_OUT = 1e-4  # the most of its biomass that may lie beyond its end


@dataclass(frozen=True, eq=False)
class Stanzas:
    species: tuple[str, ...]
    growth: dict[str, np.ndarray]
    ages: Ages | None


NO_STANZAS = Stanzas((), {field: np.zeros(0) for field in _GROWTH}, None)


def read_stanzas(species_table: Table, table: Table, groups: Groups) -> Stanzas:
    """The age structure. Each stanza's Z becomes its P/B among the groups' values."""
    groups.notes.extend([*species_table.notes, *table.notes, *_unread(species_table, table)])
    species = species_table.texts(need_column(species_table, "species", "StanzaGroup"))
    growth = {field: _growth(species_table, species, *rule) for field, rule in _GROWTH.items()}
    numbered = find_column(species_table, "StGroupNum") and find_column(table, "StGroupNum")
    keys = species
    if numbered:
        species_table, table = _renumbered(species_table), _renumbered(table)
        keys = species_table.texts(need_column(species_table, "StGroupNum"))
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
        oldest = int(rows[-1])
        own = {field: values[index] for field, values in growth.items()}
        if mortality[oldest] + own["relative_accumulation"] <= 0:
            message = f"Z + BAB of the oldest {name} must be above zero, or its ages have no end."
            raise table.error(oldest, None, message)
        last[oldest], notes = _last_age(name, first[oldest], last[oldest], mortality[oldest], own)
        groups.notes.extend(notes)
        younger = rows[:-1]
        last[younger] = np.where(np.isnan(last[younger]), first[rows[1:]] - 1, last[younger])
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


def _last_age(
    name: str, first: float, given: float, mortality: float, growth: dict[str, float]
) -> tuple[float, list[str]]:
    """Where the oldest stanza ends. It has no age limit, so `given` must leave out next to nothing.

    Rpath's files hold a placeholder here, which Rpath replaces.
    """
    ages = first + np.arange(10 * _OLDEST)
    rest = 1 - growth["consumption_exponent"]
    weights = (-np.expm1(-growth["growth_rate"] * rest * np.abs(ages) / 4)) ** (1 / rest)
    mass = weights * np.exp(-(mortality + growth["relative_accumulation"]) * (ages - first) / 12)
    beyond = 1 - mass.cumsum() / mass.sum()
    least = min(ages[(beyond <= _LEFT_OUT).argmax()], _OLDEST)
    usual = first + np.ceil(-12 * np.log(_SURVIVORS) / mortality)
    last = given if least <= given <= _OLDEST else min(max(usual, least), _OLDEST)
    notes = []
    if last != given and not np.isnan(given):
        notes.append(
            f"The oldest stanza of {name} has no age limit, so it runs to month {last:g}, "
            f"not {given:g}."
        )
    if (lost := np.interp(last, ages, beyond)) > _LEFT_OUT:
        notes.append(
            f"{lost:.2%} of the biomass of the oldest {name} is beyond month {_OLDEST}, and is "
            "left out of its age structure. Check its Z."
        )
    return last, notes


def _unread(species_table: Table, table: Table) -> list[str]:
    """Notes on headers that look like those of a value which has a default."""
    usual = [header for headers, *_ in _GROWTH.values() for header in headers]
    roles = [
        Role(headers[0], f"it is {default:.3g}", headers[1:])
        for headers, default, *_ in _GROWTH.values()
        if not np.isnan(default) and find_column(species_table, *headers) is None
    ]
    mortality = Role("Z", "Z is each group's PB", ["mortality", "total mortality"])
    return lookalike_notes(species_table, *roles, taken=usual) + lookalike_notes(table, mortality)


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
