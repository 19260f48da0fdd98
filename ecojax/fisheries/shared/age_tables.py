"""Tables of ages by years, from files, frames or numbers, checked and aligned with the catch."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int
from numpy.typing import ArrayLike

from ecojax.core import EcojaxError, listing
from ecojax.fisheries.shared.columns import label_column, label_number, marks_plus, runs
from ecojax.fisheries.shared.lowestoft import read_lowestoft
from ecojax.likelihoods.stocks.age_dynamics import Biology
from ecojax.tables import Table, TableSource, cells, read_table
from ecojax.tables.lookalikes import Role, lookalike_notes

AgeSource: TypeAlias = TableSource | float | Sequence[float] | np.ndarray | pd.Series

LEAST_CALENDAR_YEAR = 1000
HIGHEST = {"natural_mortality": 10, "maturity": 1, "F_before_spawning": 1, "M_before_spawning": 1}
_LAYOUTS = (
    "Give one row per age with the age first and a column per year, or one row per year with a "
    "column per age, or the columns year, age and a value."
)


@dataclass(frozen=True, eq=False)
class AgeTable:
    """Values by consecutive ages and years. `years` is empty where they hold in every year."""

    values: Float[np.ndarray, "ages years"]
    ages: Int[np.ndarray, " ages"]
    years: Int[np.ndarray, " years"]
    source: str
    notes: tuple[str, ...] = ()
    plus: bool = False  # the oldest age was written like "6+"

    def refuse(self, wrong: Bool[np.ndarray, "ages years"], message: str) -> None:
        """Raise an error that names the cells that are `wrong`, if there are any."""
        if wrong.any():
            places = [
                f"age {self.ages[a]}" + (f" in {self.years[y]}" if len(self.years) else "")
                for y, a in np.argwhere(wrong.T)
            ]
            raise EcojaxError(f"{self.source}, {listing(places, 6)}: {message}")

    def to_frame(self) -> pd.DataFrame:
        return age_frame(self.values, self.ages, self.years)


def age_frame(values: ArrayLike, ages: Iterable[int], years: Iterable[int]) -> pd.DataFrame:
    return pd.DataFrame(np.array(values), pd.Index(ages, name="age"), pd.Index(years, name="year"))


def age_readers(*names: str) -> dict[str, Callable[[AgeSource], AgeSource]]:
    """The `readers=` of a constructor whose arguments of these names are tables by age."""
    return {name: partial(read_source, name=name) for name in names}


def read_source(source: Any, name: str) -> AgeSource:
    """A file as a table, and anything else in a form that a saved fit can hold."""
    if isinstance(source, str) and not os.path.exists(source):  # noqa: PTH110 (never raises)
        parts = [part.strip() for part in source.strip("[] ").split(",")]
        if all(map(cells.NUMBER.fullmatch, parts)):  # as typed on the command line
            return float(parts[0]) if len(parts) == 1 else [*map(float, parts)]
    if isinstance(source, str | os.PathLike):
        lowestoft = read_lowestoft(source)
        return read_table(source, name=name) if lowestoft is None else lowestoft
    return source.to_pandas() if hasattr(type(source), "to_pandas") else source


def age_table(source: AgeSource, name: str = "catch", *, missing: bool = False) -> AgeTable:
    """A table with its own ages and years and no negative value, such as the catch."""
    source = read_source(source, name)
    if not isinstance(source, Table | pd.DataFrame):
        raise EcojaxError(f"{name}: a {type(source).__name__} has no ages and years. {_LAYOUTS}")
    table = _parsed(source, name)
    if not len(table.years):
        raise EcojaxError(f"{table.source}: there are no years. {_LAYOUTS}")
    for labels, what in ((table.ages, "ages"), (table.years, "years")):
        if labels[-1] - labels[0] >= len(labels):
            gaps = np.setdiff1d(np.arange(labels[0], labels[-1]), labels)
            raise EcojaxError(
                f"{table.source}: the {what} must be consecutive, but {runs(gaps)} "
                f"{'is' if len(gaps) == 1 else 'are'} absent. Add what is absent, or cut the table."
            )
    return _checked(table, name, missing=missing)


def aligned_biology(
    sources: Mapping[str, AgeSource], catch: AgeTable
) -> tuple[Biology, tuple[str, ...]]:
    """The biology among a constructor's arguments as years by ages, and the notes on it."""
    tables = {
        name: aligned(sources[name], catch, name)
        for name in Biology._fields
        if sources[name] is not None or name != "catch_weight"
    }
    grids: dict[str, Any] = {key: np.ascontiguousarray(t.values.T) for key, t in tables.items()}
    notes = (note for table in tables.values() for note in table.notes)
    return Biology(**{"catch_weight": grids["weight"]} | grids), tuple(dict.fromkeys(notes))


def aligned(source: AgeSource, catch: AgeTable, name: str) -> AgeTable:
    """A table, one value per age, or one number, on the ages and years of `catch`.

    Other years are left out with a note. Other ages are refused, since the oldest age of two
    tables would then stand for different fish.
    """
    source = read_source(source, name)
    if isinstance(source, Mapping):
        source = pd.Series(source)
    if isinstance(source, pd.Series):
        source = source.rename_axis("age").to_frame("value")
    if isinstance(source, Table | pd.DataFrame):
        table = _parsed(source, name)
    else:
        table = _from_numbers(source, catch, name)
    if not np.array_equal(table.ages, catch.ages):
        raise EcojaxError(
            f"{table.source} has ages {runs(table.ages)}, but {catch.source} has ages "
            f"{runs(catch.ages)}. Give {name} for the same ages, with the same oldest group."
        )
    if len(table.years) and not np.array_equal(table.years, catch.years):
        if len(absent := np.setdiff1d(catch.years, table.years, assume_unique=True)):
            raise EcojaxError(
                f"{table.source} has years {runs(table.years)}, and lacks {runs(absent)} of "
                f"{catch.source}. Give {name} for every year of the catch."
            )
        kept = np.isin(table.years, catch.years)
        note = f"{table.source}: years without catches were not used: {runs(table.years[~kept])}."
        table = replace(
            table, values=table.values[:, kept], years=catch.years, notes=(*table.notes, note)
        )
    table = _checked(table, name)
    values = table.values + np.zeros(catch.values.shape)
    return AgeTable(values, catch.ages, catch.years, table.source, table.notes, table.plus)


def labelled_table(frame: pd.DataFrame | Table, name: str) -> Table:
    """A frame whose every column is an age or a year keeps its other labels in its index."""
    if isinstance(frame, pd.DataFrame) and None not in map(label_number, frame.columns):
        frame = frame.rename_axis(frame.index.name or "row") if frame.index.nlevels == 1 else frame
    return read_table(frame, name=name)


def source_notes(table: Table) -> tuple[str, ...]:
    """Each names its table, since a model has many. Ages and years are not taken for headers."""
    return tuple(f"{table.source}: {note}" for note in table.notes if "no header" not in note)


def _checked(table: AgeTable, name: str, *, missing: bool = False) -> AgeTable:
    most = HIGHEST.get(name, np.inf)
    if 0 <= table.values.min() <= table.values.max() <= min(most, np.finfo(float).max):
        return table
    what = name.replace("_", " ")
    if not missing:
        table.refuse(np.isnan(table.values), f"the {what} is missing. Fill it in.")
    table.refuse(np.isinf(table.values), f"the {what} is infinite. Correct it.")
    table.refuse(table.values < 0, f"the {what} is negative. Correct it.")
    table.refuse(table.values > most, f"the {what} is above {most:g}. Check its units.")
    return table


def _from_numbers(source: object, catch: AgeTable, name: str) -> AgeTable:
    try:
        values = np.asarray(source, dtype=float)
    except (TypeError, ValueError):
        values = None
    if values is None or source is None or isinstance(source, bool):
        raise EcojaxError(f"{name} must be a file, a data frame, a number or one number per age.")
    if values.shape in ((), catch.ages.shape):
        values = (values + np.zeros(len(catch.ages)))[:, None]
        return AgeTable(values, catch.ages, catch.years[:0], name)
    if values.shape != catch.values.shape:
        raise EcojaxError(
            f"{name} has shape {values.shape}, but {catch.source} has {len(catch.ages)} ages "
            f"({runs(catch.ages)}) and {len(catch.years)} years. Give one value for each age, "
            "or ages by years."
        )
    return AgeTable(values, catch.ages, catch.years, name)


def plain_frame(source: object) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """The values and both labels of a frame of numbers whose labels are all ages or years.

    Reading such a frame column by column would take ten times as long as tuning a VPA.
    """
    if not isinstance(source, pd.DataFrame):
        return None
    values, rows, columns = source.to_numpy(), _numbers(source.index), _numbers(source.columns)
    if rows is None or columns is None or values.dtype.kind not in "iuf" or not values.size:
        return None
    return values.astype(float), rows, columns


def _numbers(labels: pd.Index | np.ndarray) -> np.ndarray | None:
    labels = labels.values if isinstance(labels, pd.Index) else labels
    if isinstance(labels, np.ndarray) and labels.dtype.kind == "i" and labels.min(initial=0) >= 0:
        return labels.astype(int)
    numbers = [label_number(label) for label in labels]
    return None if None in numbers else np.array(numbers, dtype=int)


def _parsed(source: Table | pd.DataFrame, name: str) -> AgeTable:
    if isinstance(source, pd.DataFrame) and (plain := plain_frame(source)):
        ends = [str(source.index[-1]), str(source.columns[-1])]
        return _oriented(AgeTable(*plain, name, (), marks_plus(ends)), str(source.index.name))
    table = labelled_table(source, name)
    notes = source_notes(table)
    headers = [header for header in table.columns if label_number(header) is not None]
    others = [header for header in table.columns if header not in headers]
    if table.has("age") and not headers:
        return _long(table, name, notes)
    if len(others) > 1:  # R and pandas write their row numbers before the labels
        others = [header for header in others if not _is_row_names(header)] or others
    if remarks := [header for header in others[1:] if _is_remarks(table, header)]:
        notes += (f"{table.source}: columns of text were not used: {listing(remarks)}.",)
        others = [header for header in others if header not in remarks]
    if len(others) > 1 or not headers or not (others or len(table) == 1):
        unknown = f"'{others[-1]}' is neither an age nor a year" if others else "labels are lacking"
        raise table.error(None, None, f"{unknown}. {_LAYOUTS}")
    values = np.column_stack([table.numbers(header) for header in headers])
    across = np.array([label_number(header) for header in headers])
    if not others:
        return _sorted(
            AgeTable(values.T, across, across[:0], table.source, notes, marks_plus(headers))
        )
    down = label_column(table, others[0], "an age or a year")
    plus = marks_plus([*headers, *table.labels(others[0]).levels])
    return _oriented(AgeTable(values, down, across, table.source, notes, plus), others[0])


def _is_remarks(table: Table, header: str) -> bool:
    if table.missing(header).all():
        return True
    levels = table.labels(header, required=False).levels
    return not any(cells.is_number_like(text) or label_number(text) is not None for text in levels)


def _is_row_names(header: str) -> bool:
    return header in ("row", "X") or header.lower().startswith("unnamed")


def _oriented(table: AgeTable, corner: str) -> AgeTable:
    """Calendar years show which way a table lies as it was read. Failing those, its corner does."""
    rows, columns = table.ages, table.years
    down, across = rows[0] >= LEAST_CALENDAR_YEAR, columns[0] >= LEAST_CALENDAR_YEAR
    if down and across:
        raise EcojaxError(f"{table.source}: both the rows and the columns are years. {_LAYOUTS}")
    if len(rows) == 1 and not (down or across):  # one row of values by age
        table = replace(table, values=table.values.T, ages=columns, years=rows[:0])
    elif down or (not across and cells.fold(corner) in ("year", "years")):
        table = replace(table, values=table.values.T, ages=columns, years=rows)
    return _sorted(table)


def _long(table: Table, name: str, notes: tuple[str, ...]) -> AgeTable:
    keys = [table.resolve(key) for key in ("age", "year") if table.has(key)]
    rest = [h for h in table.columns if h not in keys and not _is_row_names(h)]
    chosen = [key for key in (name, "value") if table.has(key)] or rest
    if len(chosen) != 1:
        raise table.error(
            None, None, f"it is not clear which column holds the values. Call it '{name}'."
        )
    role = Role("year", "the values are those of every year", ["yr"])
    notes += tuple(lookalike_notes(table, role, taken=chosen))
    values, ages = table.numbers(chosen[0]), label_column(table, "age", "an age")
    years = label_column(table, "year", "a year") if len(keys) == 2 else np.zeros_like(ages)
    if (twice := pd.MultiIndex.from_arrays([ages, years]).duplicated()).any():
        raise table.error(int(twice.argmax()), "age", "an earlier row has this age. Keep one.")
    (ages, down), (years, across) = (np.unique(x, return_inverse=True) for x in (ages, years))
    grid = np.full((len(ages), len(years)), np.nan)
    grid[down, across] = values
    plus = marks_plus(table.labels("age").levels)
    return AgeTable(grid, ages, years if len(keys) == 2 else years[:0], table.source, notes, plus)


def _sorted(table: AgeTable) -> AgeTable:
    values, axes = table.values, [table.ages, table.years]
    for axis, what in enumerate(("age", "year")):
        if (axes[axis][1:] <= axes[axis][:-1]).any():
            axes[axis], order, counts = np.unique(axes[axis], return_index=True, return_counts=True)
            if len(twice := axes[axis][counts > 1]):
                raise EcojaxError(f"{table.source}: {what} {twice[0]} occurs twice. Keep one.")
            values = values.take(order, axis)
    return AgeTable(values, axes[0], axes[1], table.source, table.notes, table.plus)
