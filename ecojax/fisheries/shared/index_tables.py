"""Abundance indices for age-structured models: what each one measures, and when."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import repeat
from typing import Literal, TypeAlias, get_args

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from ecojax.core import EcojaxError, listing, one_of
from ecojax.core.arguments import refuse_unknown
from ecojax.fisheries.shared.age_tables import (
    LEAST_CALENDAR_YEAR,
    labelled_table,
    plain_frame,
    read_source,
    source_notes,
)
from ecojax.fisheries.shared.columns import label_column, label_number, placeholders, runs
from ecojax.likelihoods.stocks.age_dynamics import Biology
from ecojax.tables import Table, TableSource, cells
from ecojax.tables.checks import amount_column, first_column
from ecojax.tables.lookalikes import Role, lookalike_notes

Kind: TypeAlias = Literal["numbers", "biomass", "ssb"]
IndexSource: TypeAlias = TableSource | pd.Series | Mapping[str, TableSource | pd.Series]

KINDS = get_args(Kind)
_SHORT_KINDS = {"n": "numbers", "b": "biomass"}
_NAMES = ("survey", "fleet", "series", "name", "index", "row", "Unnamed: 0")
_SETTINGS = ("age", "ages", "kind", "timing")
_OPTIONAL = (
    Role("age", "it does not set the ages of an index", ["age class", "age group", "age range"]),
    Role("kind", "it does not say what an index measures", ["type", "units"]),
    Role("timing", "it does not say when an index is taken", ["time", "month", "season"]),
)
_NOT_AN_INDEX = re.compile(r"(?i)catch|effort|remarks?|notes?|unnamed.*|(.*[ _.])?(cv|se|sd)")
_AGES = re.compile(r"(?i)(?:ages?)?[ _.]*(\d+)(?:\.0*)?\s*(?:(\+)|(?:-|:|to|\u2013)\s*(\d+)\+?)?")


@dataclass(frozen=True, eq=False)
class Indices:
    """Series on the years of a model. A survey by age gives one series for each age."""

    names: tuple[str, ...]
    surveys: tuple[str, ...]
    values: Float[np.ndarray, "series years"]  # positive, or NaN where missing
    ages: Bool[np.ndarray, "series ages"]  # the ages that each sums over
    kinds: tuple[str, ...]
    timing: Float[np.ndarray, " series"]  # the part of the year gone by
    notes: tuple[str, ...]

    def worth(
        self, biology: Biology, years: np.ndarray, needed: Bool[np.ndarray, "#series #years"]
    ) -> Float[np.ndarray, "series years ages"]:
        """What one fish adds to each series. Where it is `needed`, some age must add to it."""
        weight = np.asarray(biology.weight)
        each = {"numbers": 1 + 0 * weight, "biomass": weight, "ssb": weight * biology.maturity}
        worth = np.reshape([each[kind] for kind in self.kinds], (-1, *weight.shape))
        worth = worth * self.ages[:, None]
        for name, empty in zip(self.names, needed & ~worth.any(2), strict=True):
            if empty.any():
                raise EcojaxError(
                    f"Index '{name}' measures ages with no weight, or none mature, in "
                    f"{runs(years[empty])}. Correct its ages or its kind."
                )
        return worth


@dataclass(frozen=True, eq=False)
class _Series:
    survey: str
    name: str
    settings: Mapping[str, str]
    years: np.ndarray
    values: np.ndarray


def read_indices(source: IndexSource) -> IndexSource:
    """The reader of an `indices` argument, for `@constructor(readers=...)`."""
    if isinstance(source, Mapping):
        return {str(name): read_source(part, str(name)) for name, part in source.items()}
    return read_source(source, "indices")


def index_table(
    source: IndexSource | None,
    ages: Int[np.ndarray, " ages"],
    years: Int[np.ndarray, " years"],
    *,
    use: str | Sequence[str] | None = None,
    index_ages: object = None,
    index_kind: object = None,
    index_timing: object = None,
    planned: bool = False,
) -> Indices:
    """The indices on these ages and years.

    Each option overrides the table. It is one value for all series, a list with one for each,
    or a mapping from the names of surveys or series. If `planned`, empty series are given ones.
    """
    if source is None:
        values, covered = np.zeros((0, len(years))), np.zeros((0, len(ages)), bool)
        return Indices((), (), values, covered, (), np.zeros(0), ())
    source = read_indices(source)
    found: list[_Series] = []
    notes: list[str] = []
    for name, part in source.items() if isinstance(source, Mapping) else [("", source)]:
        if isinstance(part, pd.Series):
            part = part.rename_axis("year").to_frame("value")
        if plain := _plain_by_age(part, name or "index"):
            found += plain
            continue
        table = labelled_table(part, name or "indices")
        notes += source_notes(table)
        found += _series(table, name, notes)
    if use is not None:
        wanted = [use] if isinstance(use, str | int) else list(use)
        _setting(dict.fromkeys(wanted), found, "use", "")  # which refuses unknown names
        found = [one for one in found if {one.name, one.survey} & set(map(str, wanted))]
    if planned:
        found = [replace(one, values=placeholders(one.values)) for one in found]
    names = [one.name for one in found]
    if not names or len(set(names)) < len(names):
        raise EcojaxError(f"indices: give series with distinct names, not [{listing(names)}].")
    spans = _setting(index_ages, found, "index_ages", "age")
    if spans.count(None) > 1 and all(label_number(name) is not None for name in names):
        raise EcojaxError(
            f"indices: it is not clear whether {listing(names)} are ages. Head their column 'age', "
            "or say what each covers, as in index_ages=['0', '1', '2+'] or index_ages='all'."
        )
    kinds = [str(k or "numbers").lower() for k in _setting(index_kind, found, "index_kind", "kind")]
    timing = _setting(index_timing, found, "index_timing", "timing")
    return Indices(
        tuple(names),
        tuple(one.survey for one in found),
        np.array([_on_years(one, years, notes) for one in found]),
        np.array(list(map(_covered_ages, spans, names, repeat(ages)))),
        tuple(one_of(_SHORT_KINDS.get(kind, kind), "An index's kind", KINDS) for kind in kinds),
        np.array(list(map(_timing, timing, names))),
        tuple(dict.fromkeys(notes)),
    )


def per_series(option: object, names: Sequence[str], surveys: Sequence[str], label: str) -> list:
    """An option's value for each series, or None where it gives none."""
    if isinstance(option, Mapping):
        given = {str(key): value for key, value in option.items()}
        refuse_unknown(given, [*surveys, *names], f"{label}: there is no index")
        return [given.get(name, given.get(s)) for name, s in zip(names, surveys, strict=True)]
    if not isinstance(option, list | tuple | np.ndarray):
        return [option] * len(names)
    if len(option) != len(names):
        raise EcojaxError(
            f"{label} has {len(option)} entries for {len(names)} series ({listing(names)}). "
            "Give one for each, or one for all. Write a range of ages as text, like '2-5'."
        )
    return list(option)


def _setting(option: object, found: Sequence[_Series], label: str, column: str) -> list:
    given = per_series(option, [s.name for s in found], [s.survey for s in found], label)
    return [s.settings.get(column) if v is None else v for s, v in zip(found, given, strict=True)]


def _plain_by_age(source: pd.DataFrame, survey: str) -> list[_Series]:
    """A sound frame of numbers with an index named "age", or nothing."""
    plain = plain_frame(source)
    if plain is None or source.index.name != "age" or source.index.dtype.kind != "i":
        return []
    values, ages, years = plain
    sound = (years[1:] > years[:-1]).all() and not ((values < 0) | np.isinf(values)).any()
    if not sound or len(ages) < 2 or years[0] < LEAST_CALENDAR_YEAR:
        return []
    return [
        _Series(survey, f"{survey} age {age}", {"age": str(age)}, years, row)
        for age, row in zip(ages.tolist(), values, strict=True)
    ]


def _series(table: Table, given: str, notes: list[str]) -> list[_Series]:
    """Long tables and those with a column per year name series in rows; others, in headers."""
    dated = [
        header for header in table.columns if (label_number(header) or 0) >= LEAST_CALENDAR_YEAR
    ]
    if not dated and not table.has("year") and table.has("row"):
        table = table.assign({"year": label_column(table, "row", "a year")})
        table = table.select([header for header in table.columns if header != "row"])
    if dated:
        years = np.tile([label_number(header) or 0 for header in dated], (len(table), 1))
        columns = dated
    else:
        years = label_column(table, "year", "a year")[:, None]
        value = first_column(table, ("value", "index"))
        described = any(map(table.has, (*_NAMES[:4], *_SETTINGS)))
        if value is None or (value == "index" and not described and len(table.columns) > 2):
            if described:
                raise table.error(None, None, "call the column of index values 'value'.")
            return _by_columns(table, years[:, 0], given, notes)
        columns = [table.resolve(value)]
    values = np.column_stack([amount_column(table, header) for header in columns])
    keys = {key.removesuffix("s"): key for key in _SETTINGS if table.has(key)}
    named = [key for key in _NAMES if table.has(key) and table.resolve(key) not in columns]
    if dated:
        named += [h for h in table.columns if h not in dated and cells.fold(h) not in _SETTINGS]
    if not dated or "age" in keys:  # then R's and pandas' row numbers name nothing
        named = [key for key in named if key not in _NAMES[-2:] or not table.is_numeric(key)]
    for header in named if dated else ():
        plain = cells.fold(header) in (*map(cells.fold, _NAMES), "x") or header == table.columns[0]
        if not plain and table.is_numeric(header) and not table.missing(header).all():
            message = "this is not a year. Correct the header, or remove the column."
            raise table.error(None, header, message)
    taken = [*columns, *named[:1], *keys.values()]
    roles = [role for role in _OPTIONAL if role.name not in keys]
    notes += [f"{table.source}: {note}" for note in lookalike_notes(table, *roles, taken=taken)]
    groups: dict[tuple[str, str], list[int]] = {}
    surveys = _texts(table, named[0]) if named else [given or "index"] * len(table)
    spans = _texts(table, keys["age"]) if "age" in keys else [""] * len(table)
    for row, key in enumerate(zip(surveys, spans, strict=True)):
        groups.setdefault(key, []).append(row)
    found = []
    for (survey, span), rows in groups.items():
        several = sum(other == survey for other, _ in groups) > 1
        settings = {key: _constant(table, column, rows) for key, column in keys.items()}
        one = _Series(
            survey or "index",
            f"{survey} age {span}" if several else survey or "index",
            {key: text for key, text in settings.items() if text},
            years[rows].ravel(),
            values[rows].ravel(),
        )
        _refuse_repeats(table, one, np.repeat(rows, len(columns)))
        found.append(one)
    if given and len(set(surveys)) == 1:
        found = [replace(s, survey=given, name=s.name.replace(s.survey, given, 1)) for s in found]
    return found


def _by_columns(table: Table, years: np.ndarray, given: str, notes: list[str]) -> list[_Series]:
    headers = [h for h in table.columns if cells.fold(h) not in ("year", "row")]
    if idle := [header for header in headers if _NOT_AN_INDEX.fullmatch(header)]:
        notes.append(
            f"{table.source}: columns that are not indices were not used: {listing(idle)}."
        )
        headers = [header for header in headers if header not in idle]
    found = []
    for header in headers:
        values = amount_column(table, header)
        if header.lower().startswith("age") and _AGES.fullmatch(header):
            survey, span = given or "index", header.lower().lstrip("ages _.")
            found.append(_Series(survey, f"{survey} age {span}", {"age": span}, years, values))
        else:
            name = given if given and len(headers) == 1 else header
            found.append(_Series(given or header, name, {}, years, values))
        _refuse_repeats(table, found[-1], np.arange(len(table)))
    return found


def _texts(table: Table, column: str) -> list[str]:
    labels = table.labels(column, required=False)
    return np.array([*labels.levels, ""], dtype=object)[labels.codes].tolist()


def _constant(table: Table, column: str, rows: list[int]) -> str:
    part = table.take(rows)
    texts = _texts(part, column)
    message = f"this series began with '{texts[0]}'. Keep one value."
    part.refuse(np.array(texts) != texts[0], column, message)
    return texts[0]


def _refuse_repeats(table: Table, one: _Series, rows: np.ndarray) -> None:
    if len(set(one.years.tolist())) < len(one.years):
        at = int(pd.Index(one.years).duplicated().argmax())
        message = f"'{one.name}' has {one.years[at]} twice. Keep one, or name the surveys apart."
        raise table.error(int(rows[at]), None, message)


def _on_years(one: _Series, years: np.ndarray, notes: list[str]) -> np.ndarray:
    inside, seen = (one.years >= years[0]) & (one.years <= years[-1]), one.values > 0
    if not (inside & seen).any():
        raise EcojaxError(
            f"Index '{one.name}' has no positive value in the years of the catch, {runs(years)}. "
            "Correct its years, or leave it out."
        )
    if (seen & ~inside).any():
        outside = runs(one.years[seen & ~inside])
        notes.append(f"Index '{one.survey}': years without catches were not used: {outside}.")
    if (zero := inside & (one.values == 0)).any():
        notes.append(
            f"Index '{one.name}': zeros have no log and were masked: {runs(one.years[zero])}."
        )
    values = np.full(len(years), np.nan)
    values[one.years[inside & seen] - years[0]] = one.values[inside & seen]
    return values


def _covered_ages(span: object, index: str, ages: np.ndarray) -> Bool[np.ndarray, " ages"]:
    """The ages within 2, "2-5", (2, 5), "2+" or "all"."""
    name = f"Index '{index}'"
    if span is None or (isinstance(span, str) and span.lower() == "all"):
        return np.ones(len(ages), dtype=bool)
    if isinstance(span, list | tuple | range | np.ndarray) and len(span):
        if len(span) > 2 and (np.diff(span) != 1).any():
            raise EcojaxError(f"{name}: its ages must be consecutive, not {list(span)}.")
        span = f"{span[0]}-{span[-1]}"
    if not (match := _AGES.fullmatch(str(span).strip())):
        raise EcojaxError(f"{name}: '{span}' is not like 2, '2-5', '2+' or 'all'.")
    first, last = int(match[1]), int(ages[-1] if match[2] else match[3] or match[1])
    if not ages[0] <= first <= last <= ages[-1]:
        raise EcojaxError(
            f"{name} covers age {span}, but the catch has ages {runs(ages)}. "
            "Correct its ages, or leave it out."
        )
    return (ages >= first) & (ages <= last)


def _timing(value: str | float | None, name: str) -> float:
    if value is None:
        return 0.0
    if not cells.NUMBER.fullmatch(str(value)) or not 0 <= float(value) <= 1:
        raise EcojaxError(
            f"Index '{name}': its timing must be from 0 to 1 (a year), not {value!r}."
        )
    return float(value)
