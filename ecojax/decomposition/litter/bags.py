"""From a table of litter bags to checked series of masses."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from ecojax.core import EcojaxError, listing, positive
from ecojax.decomposition.litter import times
from ecojax.tables import Design, Formula, Labels, Table
from ecojax.tables.checks import (
    check_distinct,
    check_names,
    named_column,
    optional_column,
    row_name,
)
from ecojax.tables.lookalikes import Role, lookalike_notes

PLANNED = "No masses are recorded yet: this is a planned experiment."

_TIMES = ("month", "months", "date", "days", "day", "weeks", "week", "years", "year", "time")
_MISSING_CODES = (-9, -99, -999, -9999)
_MOST_GAIN = 5  # times the initial mass
_LEAST_LEFT = 0.02  # of the initial mass, in the fullest bag
_FARTHEST_ORIGIN = 100  # standard deviations
_OPTIONAL = (
    Role("site", "all bags are at one site", ["plot", "location"], "give site='{}'"),
    Role("replicate", "a site's bags are one series", ["rep", "block"], "give replicate='{}'"),
    Role("placed", "no time of placement is used", ["placement", "start date"], "give placed='{}'"),
    Role(
        "initial",
        "the masses at time 0 are the initial ones",
        ["initial mass", "initial weight", "start mass"],
        "give initial='{}'",
    ),
)


class Columns(NamedTuple):
    """The names of the columns. None means that there is no such column."""

    site: str | None
    replicate: str | None
    time: str
    mass: str


@dataclass(frozen=True, eq=False)
class Bags:
    """A value for each row of the table. A series is one replicate of one treatment and placing.

    Attributes:
        placed: When the litter was put out, in months; None if the table does not say.
        with_year: Whether `placed` has the year as well as the month.
        age: Months since placement.
        later: Whether the row is of a bag that was collected, and not of an initial weighing.
        used: Whether it is also in the likelihood.
    """

    table: Table
    columns: Columns
    sites: Labels
    design: Design
    treatment: Int[np.ndarray, " rows"]
    series: Int[np.ndarray, " rows"]
    placed: Float[np.ndarray, " rows"] | None
    with_year: bool
    age: Float[np.ndarray, " rows"]
    initial: Float[np.ndarray, " rows"]
    mass: Float[np.ndarray, " rows"]
    later: Bool[np.ndarray, " rows"]
    used: Bool[np.ndarray, " rows"]

    @property
    def examples(self) -> Int[np.ndarray, " treatments"]:
        """The first row of each treatment."""
        return np.unique(self.treatment, return_index=True)[1]


def read_bags(
    table: Table, names: Columns, placed: str | int, initial: str | float, rate: Formula
) -> tuple[Bags, list[str]]:
    """The bags, and notes for the reader."""
    if not len(table):
        raise table.error(None, None, "there are no rows. Add a row for each bag.")
    check_names(names._asdict())
    columns = Columns(
        optional_column(table, names.site, "site"),
        optional_column(table, names.replicate, "replicate"),
        named_column(table, names.time, "time"),
        named_column(table, names.mass, "mass"),
    )
    check_distinct(table, columns._asdict())
    notes = list(table.notes)
    taken = [*columns, *rate.variables, str(placed), str(initial)]
    given_as = names._asdict() | {"placed": placed, "initial": initial}
    roles = [role for role in _OPTIONAL if given_as[role.name] == role.name]
    notes += lookalike_notes(table, *roles, taken=taken)
    sites, replicates = (_labels(table, name) for name in columns[:2])
    design = _design(table, rate)
    notes += _origin_notes(design)
    treatment = groups(sites.codes, *design.matrix.T)
    start, with_year = times.placement(table, placed)
    series = groups(treatment, replicates.codes, *([] if start is None else [start]))
    given = _given_initial(table, initial)
    if times.holds_dates(table, columns.time):
        collected = times.dated(table, columns.time)
        if start is None and given is None:
            start, with_year = (
                pd.Series(collected).groupby(series).transform("min").to_numpy(),
                True,
            )
            notes.append("The first date of each series is taken to be when it was placed.")
        if start is None or not with_year:
            message = "these are dates, so give the date of placement too, with placed=."
            raise table.error(None, columns.time, message)
        age = collected - start
    else:
        age = times.elapsed(table, columns.time, notes)
    times.check_ages(table, columns.time, age)

    mass, later = table.numbers(columns.mass), age > 0
    if not later.any():
        raise table.error(None, columns.time, "no bag was collected after placement. Add those.")
    if given is None:
        given = _weighed_initial(table, columns, series, np.where(later, np.nan, mass))
    elif not later.all():
        notes.append(
            f"Initial masses are given, so {(~later).sum():,} rows at time 0 are not used."
        )
    used = later & ~np.isnan(mass)
    if not used.any():
        used = later
        notes.append(PLANNED)
    elif masked := int((later & ~used).sum()):
        notes.append(f"{masked:,} of {later.sum():,} collected bags have no mass and are masked.")
    notes += _check_masses(table, columns.mass, np.where(used, mass, np.nan), given)
    notes += _check_repeats(table, columns, groups(series, age), used)
    placing = start, with_year, age
    bags = Bags(
        table, columns, sites, design, treatment, series, *placing, given, mass, later, used
    )
    return bags, notes


def time_column(table: Table) -> str:
    """Beside `days` or `year`, a column `month` may be the calendar's, so there must be one."""
    found = [table.resolve(name) for name in _TIMES if table.has(name)]
    if len(found) > 1:
        message = f"any of {listing(found)} may be the time since placement or the date."
        raise table.error(None, None, f"{message} Name one with time=.")
    return found[0] if found else _TIMES[0]


def groups(*keys: np.ndarray) -> Int[np.ndarray, " rows"]:
    """A number for each distinct combination of the keys, in their order."""
    return np.unique(np.column_stack(keys), axis=0, return_inverse=True)[1].ravel()


def _labels(table: Table, name: str | None) -> Labels:
    return Labels(np.zeros(len(table), int), ("1",), True) if name is None else table.labels(name)


def _design(table: Table, rate: Formula) -> Design:
    design = rate.design(table)
    special = rate.terms.has_effects or design.offset is not None
    if special or rate.left or design.names[:1] != ("Intercept",):
        raise EcojaxError(
            f"The rate formula takes an intercept and plain terms, as in '~ species + lignin', "
            f"not '{rate.text}'. Sites get random effects from site_effects=."
        )
    for name in rate.variables:
        table.labels(name)  # refuses empty cells, since a bag must belong to a treatment
    return design


def _origin_notes(design: Design) -> list[str]:
    """k is the rate where every covariate is zero, which can be beyond what a float holds."""
    if np.linalg.norm(np.linalg.inv(design.factor)[0]) < _FARTHEST_ORIGIN:
        return []
    return [
        "k is the rate where every covariate is zero, which is far outside the data, and the fit "
        "may fail for that. Centre the covariates, or use scale() or poly()."
    ]


def _given_initial(table: Table, initial: str | float) -> Float[np.ndarray, " rows"] | None:
    if not isinstance(initial, str):
        return np.full(len(table), positive(initial, "initial, if not a column,"))
    if initial == "initial" and not table.has(initial):
        return None
    return _positive(table, initial, table.numbers(initial, required=True))


def _weighed_initial(
    table: Table, columns: Columns, series: np.ndarray, at_start: np.ndarray
) -> Float[np.ndarray, " rows"]:
    """The mean of the masses at time 0 in each row's series."""
    masses = pd.Series(_positive(table, columns.mass, at_start))
    initial = masses.groupby(series).transform("mean").to_numpy()
    message = (
        "this bag's series has no mass at time 0. Add that row, or give initial= a column or "
        "a number, such as 100 for percentages."
    )
    table.refuse(np.isnan(initial), columns.mass, message)
    return initial


def _positive(table: Table, name: str, masses: np.ndarray) -> np.ndarray:
    table.refuse(masses <= 0, name, "an initial mass must be above zero. Correct it.")
    return masses


def _check_masses(table: Table, name: str, mass: np.ndarray, initial: np.ndarray) -> list[str]:
    if (wrong := np.isin(mass, _MISSING_CODES) | (np.abs(mass) > _MOST_GAIN * initial)).any():
        row = int(wrong.argmax())
        raise table.error(
            row,
            name,
            f"{table.cell(row, name)} cannot be what is left of {initial[row]:g}. Use the unit of "
            "the initial mass, and leave a missing mass empty.",
        )
    if (mass < _LEAST_LEFT * initial).sum() == (~np.isnan(mass)).sum() > 0:
        message = f"every mass is under {_LEAST_LEFT:.0%} of its initial mass. Give both one unit."
        raise table.error(None, name, f"{message} For shares of the initial mass, use initial=1.")
    return [
        f"Masses {words} are used as they are: {odd.sum():,}, the first in "
        f"{table.place(int(odd.argmax()))}."
        for words, odd in (("below zero", mass < 0), ("above the initial", mass > initial))
        if odd.any()
    ]


def _check_repeats(
    table: Table, columns: Columns, occasion: np.ndarray, used: np.ndarray
) -> list[str]:
    rows = np.flatnonzero(used)
    repeats = rows[pd.Series(occasion[rows]).duplicated().to_numpy()]
    if not len(repeats):
        return []
    if columns.replicate is None:
        return ["There is no replicate column, so bags of one site and time share one true mass."]
    first = row_name(table, int(rows[(occasion[rows] == occasion[repeats[0]]).argmax()]))
    raise table.error(
        int(repeats[0]),
        None,
        f"the site, replicate and time are those of {first}. "
        "Remove the duplicate, or name what tells the bags apart, as in rate='~ species'.",
    )
