"""The chance that a fish of each age is read as each other."""

from collections.abc import Collection, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Float

from ecojax.core import EcojaxError, listing
from ecojax.core.arguments import refuse_unknown
from ecojax.fisheries.catch_at_age.lengths import normal_shares
from ecojax.fisheries.shared.age_tables import (
    AgeSource,
    AgeTable,
    aligned,
    labelled_table,
    read_source,
    source_notes,
)
from ecojax.fisheries.shared.columns import label_column, label_number, runs
from ecojax.tables import Table
from ecojax.tables.checks import amount_column

Misread: TypeAlias = Float[np.ndarray, "true read"]

_ROUNDING = 0.02  # by which a printed row may miss a sum of one
_LAYOUTS = (
    "Give a row for each true age with a column for each age as read, or the columns age and sd."
)


def read_errors(source: AgeSource | Mapping[str, AgeSource]) -> object:
    if isinstance(source, Mapping):
        return {str(key): read_source(part, f"{key} ageing_error") for key, part in source.items()}
    return read_source(source, "ageing_error")


def ageing_errors(
    given: AgeSource | Mapping[str, AgeSource] | None, aged: Collection[str], frame: AgeTable
) -> tuple[dict[str, Misread], list[str]]:
    """The matrix of each of the `aged` sources that has one, and notes."""
    if given is None:
        return {}, []
    if not aged:
        raise EcojaxError(
            "ageing_error: no catch, composition or survey is by age, so none is misread. "
            "Leave it out."
        )
    notes: list[str] = []
    if isinstance(given, Mapping):
        refuse_unknown(given, aged, "ageing_error: there are no ages from")
        found = {key: _matrix(v, f"{key} ageing_error", frame, notes) for key, v in given.items()}
    else:
        found = dict.fromkeys(aged, _matrix(given, "ageing_error", frame, notes))
    return found, [*notes, *([f"Ages are read with error in: {listing(found)}."] if found else [])]


def _matrix(source: AgeSource, name: str, frame: AgeTable, notes: list[str]) -> Misread:
    ages = frame.ages
    if not isinstance(source, Table | pd.DataFrame) and np.asarray(source, object).ndim == 2:
        if np.shape(source) != (len(ages),) * 2:  # type: ignore[arg-type]
            raise EcojaxError(
                f"{name} has shape {np.shape(source)}, but there are {len(ages)} ages "  # type: ignore[arg-type]
                f"({runs(ages)}). Give a row for each true age, and a column for each as read."
            )
        source = pd.DataFrame(np.asarray(source), pd.Index(ages, name="age"), ages)
    if isinstance(source, Table | pd.DataFrame):
        source = labelled_table(source, name)
        if not source.has("sd"):
            return _tabulated(source, ages, notes)
    sds = aligned(source, frame, name)
    sds.refuse(sds.values != sds.values[:, :1], "the sd changes with the year. Give one for all.")
    notes += sds.notes
    with np.errstate(divide="ignore"):
        return normal_shares((ages[1:] - 0.5 - ages[:, None]) / sds.values[:, :1])


def _tabulated(table: Table, ages: np.ndarray, notes: list[str]) -> Misread:
    headers = [header for header in table.columns if label_number(header) is not None]
    sides = [header for header in table.columns if header not in headers]
    if len(sides) != 1 or not headers:
        raise table.error(None, None, f"the layout is not known. {_LAYOUTS}")
    true = label_column(table, sides[0], "an age")
    read = np.array([label_number(header) for header in headers])
    for labels, what in ((true, "rows"), (read, "columns")):
        if not np.array_equal(np.sort(labels), ages):
            message = f"its {what} are ages {listing(labels)}, but the stock has {runs(ages)}."
            raise table.error(None, None, f"{message} Give each of those once.")
    for header in headers:
        table.refuse(table.missing(header), header, "it is empty. Write 0 if that never happens.")
    chances = np.column_stack([amount_column(table, header) for header in headers])
    sums = chances.sum(1)
    if (wrong := np.abs(sums - 1) > _ROUNDING).any():
        turned = np.abs(chances.sum(0) - 1).max() <= _ROUNDING
        remedy = "The columns do, so transpose it." if turned else "Divide each row by its sum."
        message = f"the chances of a true age must sum to 1, not {sums[wrong][0]:.4g}. {remedy}"
        raise table.error(int(wrong.argmax()), None, message)
    for never in np.flatnonzero(~chances.any(0)):
        raise table.error(None, headers[never], "no fish is ever read as this age. Correct that.")
    notes += source_notes(table)
    if np.abs(sums - 1).max() > 1e-9:
        notes.append(f"{table.source}: its rounded rows were scaled to sum to 1.")
    return (chances / sums[:, None])[np.ix_(true.argsort(), read.argsort())]
