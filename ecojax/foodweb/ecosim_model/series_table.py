"""Reads observed series of biomass or catch."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ecojax.core import listing
from ecojax.foodweb.ecosim.drivers import calendar
from ecojax.foodweb.ecosim.result import Ecosim
from ecojax.foodweb.shared.names import locate_rows, match
from ecojax.tables import Table
from ecojax.tables.checks import find_column, need_column, optional_numbers
from ecojax.tables.lookalikes import Role, lookalike_notes

_GROUP = ("group", "taxon", "species", "name")


def read_series(table: Table, kind: str, run: Ecosim, notes: list[str]) -> pd.DataFrame:
    """The usable rows, with columns kind, series, group, year, month, value and cv."""
    notes.extend(table.notes)
    groups = run.web.names.groups
    if find_column(table, *_GROUP) is None:
        table = _lengthened(table, groups)
    years, months = calendar(table)
    group = np.array(locate_rows(table, need_column(table, *_GROUP), groups, "group"))
    column = need_column(table, "value", kind, "mass", "index")
    series_column, cv_column = find_column(table, "series", "survey"), find_column(table, "cv")
    roles = (
        Role("cv", "no value has an error of its own", ["se", "sd"]),
        Role("month", "each value is for a whole year"),
        Role(series_column or "series", "a group has one series", ["survey"]),
    )
    notes += lookalike_notes(table, *roles, taken=[column, cv_column])
    names = [groups[position] for position in group]
    labels = names if series_column is None else table.texts(series_column)
    if series_column and len(set(zip(labels, names, strict=True))) > len(set(labels)):
        labels = [f"{name} {label}" for name, label in zip(names, labels, strict=True)]
    values, cv = table.numbers(column), optional_numbers(table, cv_column)
    data = pd.DataFrame(
        {"kind": kind, "series": labels, "group": names, "year": years, "month": months}
    ).assign(value=values, cv=cv)

    def refuse(wrong: np.ndarray, where: str | None, message: str) -> None:
        for row in map(int, np.flatnonzero(wrong)):
            raise table.error(row, where, f"the {kind} of {names[row]} in {years[row]} {message}")

    inside = np.isin(years, run.period.labels)
    if not (used := inside & ~np.isnan(values)).any():
        raise table.error(None, None, f"no value is in the run's {run.period}. Set its first_year.")
    first_month = 12 * (years - run.period.first) * inside
    month = first_month + np.nan_to_num(months - 1).astype(int)
    monthly = run.trajectory.catch.sum(2) if kind == "catch" else run.trajectory.mean_biomass
    whole_year = monthly[first_month[:, None] + np.arange(12), group[:, None]].sum(1)
    possible = np.where(np.isnan(months), whole_year, monthly[month, group]) > 0
    closed = used & ~possible & (values == 0)
    used &= ~closed
    refuse(
        used & (values <= 0), column, "must be above zero, as errors are lognormal. Empty the cell."
    )
    refuse(used & (cv <= 0), cv_column, "needs a CV above zero, or none.")
    refuse(used & ~possible, column, "is zero in the run. Change the run, or empty the cell.")
    repeated = (
        data[used].duplicated(["series", "year", "month"]).reindex(data.index, fill_value=False)
    )
    refuse(repeated.to_numpy(), None, "is given twice. Keep one, or add a column 'series'.")
    for masked, why in [
        (~inside, f"outside {run.period}"),
        (inside & np.isnan(values), "empty"),
        (closed, "zero, as they are in the run"),
    ]:
        if masked.any():
            whose = listing(data["series"][masked].unique(), 5)
            notes.append(
                f"{table.source}: {masked.sum()} values are {why}, and are not used ({whose})."
            )
    return data[used]


def _lengthened(table: Table, groups: Sequence[str]) -> Table:
    """From a column for each group to a row for each value."""
    kept = [column for name in ("year", "month") if (column := find_column(table, name))]
    wide = [column for column in table.columns if column not in (*kept, "row")]
    if all(match(column, groups) is None for column in wide):
        raise table.error(
            None, None, "give the columns year, group and value, or year and one for each group."
        )
    return table.stack(kept, {"value": wide}, {"group": wide})
