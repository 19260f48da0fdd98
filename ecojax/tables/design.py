"""Design matrices for fitting, and the same columns again for prediction."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from ecojax.core import EcojaxError
from ecojax.tables import limits
from ecojax.tables.calendars import Series, build_series
from ecojax.tables.lookalikes import Role, lookalike_notes, words
from ecojax.tables.model_matrix import build_matrix, matrix_width
from ecojax.tables.places import Places, build_places, coordinates
from ecojax.tables.ranges import Ranges, fitted_ranges, note_extrapolation
from ecojax.tables.rank import collinearity, triangular_factor
from ecojax.tables.special_terms import FieldTerm
from ecojax.tables.splines import Smooth, build_smooths
from ecojax.tables.table import Table
from ecojax.tables.terms import RandomTerm, Term, Terms
from ecojax.tables.times import check_years
from ecojax.tables.variables import Evaluator, find_levels


@dataclass(frozen=True, eq=False)
class Grouping:
    """One random term: the group of each row, and the columns whose effects vary by group."""

    name: str
    levels: tuple[str, ...]
    codes: Int[np.ndarray, " rows"]  # -1: the row is incomplete, or its group was not fitted
    names: tuple[str, ...]
    matrix: Float[np.ndarray, "rows effects"]
    correlated: bool


@dataclass(frozen=True, eq=False)
class DesignSpec:
    """A formula's terms, with the levels and scaling that they learnt from the fitted data."""

    title: str
    terms: Terms = field(repr=False)
    memory: Mapping[str, Any] = field(repr=False)
    ranges: Ranges = field(default_factory=dict, repr=False)

    def design(self, table: Table, rows: Bool[np.ndarray, " rows"] | None = None) -> "Design":
        """The fitted columns for new rows."""
        return _build(self, table, rows, learning=False)

    def points(self, term: FieldTerm, table: Table) -> Float[np.ndarray, "rows 2"]:
        """The place of each row in a field. The table needs only its coordinates."""
        return coordinates(term, Evaluator(table, self.title, dict(self.memory), learning=False))


@dataclass(frozen=True, eq=False)
class Design:
    """The numbers that a formula makes of a table. Rows that are not `complete` hold zeros."""

    matrix: Float[np.ndarray, "rows columns"]
    offset: Float[np.ndarray, " rows"] | None
    names: tuple[str, ...]
    complete: Bool[np.ndarray, " rows"]
    owners: tuple[Term, ...]  # the term behind each column; the intercept's is empty
    groups: tuple[Grouping, ...]
    smooths: tuple[Smooth, ...]
    series: tuple[Series, ...]
    spec: DesignSpec
    fields: tuple[Places, ...] = ()

    @property
    def factor(self) -> Float[np.ndarray, "columns columns"]:
        """The upper-triangular R, with a positive diagonal, for which R'R = X'X / n."""
        return self._factor_and_spreads[0]

    @cached_property
    def _factor_and_spreads(self) -> tuple[np.ndarray, np.ndarray]:
        if not self.names or self.names == ("Intercept",):
            return np.eye(len(self.names)), np.zeros(len(self.names))
        return triangular_factor(self.matrix, self.complete)


def learn_design(
    terms: Terms, title: str, table: Table, rows: Bool[np.ndarray, " rows"] | None
) -> Design:
    """The design of the data to be fitted, refused unless every effect can be estimated."""
    design = _build(DesignSpec(title, terms, {}), table, rows, learning=True)
    count = int(design.complete.sum())
    if count < len(design.names):
        problem: str | None = (
            f"{count} complete rows are too few for {len(design.names)} coefficients. "
            "Use fewer terms, or factors with fewer levels."
        )
    else:
        problem = collinearity(*design._factor_and_spreads, design.names)
    for group in design.groups:
        if not problem and group.names != ("Intercept",):
            problem = collinearity(*triangular_factor(group.matrix, design.complete), group.names)
    if problem:
        raise table.error(None, None, f"in the {title}, {problem}")
    return design


def _build(
    spec: DesignSpec, table: Table, rows: Bool[np.ndarray, " rows"] | None, *, learning: bool
) -> Design:
    terms = spec.terms
    required = terms.covariates + (terms.grouping_columns if learning else ())
    if not learning:
        _warn_of_lookalikes(spec, table)
    try:
        table = table.select([*required, *filter(table.has, terms.grouping_columns)])
    except EcojaxError as error:
        raise EcojaxError(f"{error} It is needed by the {spec.title}.") from None
    complete = np.ones(len(table), dtype=bool) if rows is None else np.array(rows, dtype=bool)
    if complete.shape != (len(table),):
        raise table.error(None, None, f"rows must be a mask of all {len(table)} rows.")
    for name in required:
        complete &= ~table.missing(name)
        if learning and not complete.any():
            message = f"no row in use is complete for the {spec.title}. Fill in or drop this term."
            raise table.error(None, name, message)
    if learning and not complete.any():
        raise table.error(None, None, f"there are no rows for the {spec.title} to describe.")

    counted = table if complete.all() else table.take(np.flatnonzero(complete))
    for name in required if learning else ():
        if words(name)[-1] in ("year", "yr") and _is_calendar(counted, name):
            check_years(counted, name, counted.numbers(name, copy=False))
    evaluator = Evaluator(counted, spec.title, dict(spec.memory), learning)
    offset = np.zeros(len(table)) if terms.offsets else None
    with np.errstate(over="ignore", invalid="ignore"):  # each column is checked, with its row
        names, matrix = build_matrix(terms.fixed, evaluator, complete)
        groups = tuple(_grouping(term, evaluator, complete) for term in terms.random)
    smooths = tuple(s for term in terms.smooths for s in build_smooths(term, evaluator, complete))
    series = tuple(build_series(term, table, evaluator, complete) for term in terms.series)
    fields = tuple(build_places(term, table, evaluator, complete) for term in terms.fields)
    if offset is not None:
        offset[complete] = sum(evaluator.numbers(node) for node in terms.offsets)
    if not learning:
        note_extrapolation(spec.ranges, counted)
    ranges = fitted_ranges(terms, counted) if learning else spec.ranges
    learnt = DesignSpec(spec.title, terms, evaluator.memory, ranges)
    owners = tuple(names.values())
    return Design(
        matrix, offset, tuple(names), complete, owners, groups, smooths, series, learnt, fields
    )


def _is_calendar(table: Table, name: str) -> bool:
    """Tells years from amounts such as "rain per year"."""
    return "per" not in words(name) and table.is_numeric(name)


def _warn_of_lookalikes(spec: DesignSpec, table: Table) -> None:
    """New rows may lack their groups, so a misspelt header would pass unseen."""
    columns = spec.terms.grouping_columns
    roles = [Role(name, "the predictions leave out its effects") for name in columns]
    for note in lookalike_notes(table, *roles, taken=(*spec.terms.covariates, *columns)):
        warnings.warn(note, stacklevel=2)


def _grouping(
    term: RandomTerm, evaluator: Evaluator, complete: Bool[np.ndarray, " rows"]
) -> Grouping:
    key = f"|{term.name}"
    codes = np.full(len(complete), -1, dtype=np.int32)
    if all(map(evaluator.table.has, term.groups)):
        found, levels = _crossed_labels(evaluator.table, term.groups)
        if not evaluator.learning:
            found = np.append(find_levels(levels, evaluator.memory[key]), -1)[found]
        elif len(levels) == 1:
            message = f"{term.name} has only one group, '{levels[0]}'. Remove the random term."
            raise evaluator.error(None, term.groups[0], message)
        else:
            evaluator.memory[key] = levels
            _refuse_many_effects(term, evaluator, len(levels))
        codes[complete] = found
    names, matrix = build_matrix(term.effects, evaluator, complete)
    return Grouping(term.name, evaluator.memory[key], codes, tuple(names), matrix, term.correlated)


def _refuse_many_effects(term: RandomTerm, evaluator: Evaluator, groups: int) -> None:
    """A factor of many levels before the bar is nearly always the grouping itself."""
    width = matrix_width(term.effects, evaluator)
    most = limits.CORRELATED_EFFECTS if term.correlated else limits.GROUP_EFFECTS
    # Each group would then show too few of its effects to tell their correlations.
    sparse = term.correlated and width > 10 and width * groups > 5 * len(evaluator.table)
    if width > most or sparse:
        pairs = f", and {width * (width - 1) // 2:,} correlations" * term.correlated
        raise evaluator.error(
            None,
            None,
            f"each of the {groups:,} groups of {term.name} would have {width:,} effects{pairs}, "
            "which is too many. What varies goes before the bar, and the groups after it: write "
            f"(1 | {term.effects.columns[0]}) for an effect of each of its levels.",
        )


def _crossed_labels(
    table: Table, names: tuple[str, ...]
) -> tuple[Int[np.ndarray, " rows"], tuple[str, ...]]:
    """Codes and levels for the combinations that occur; -1 where any label is missing."""
    first = table.labels(names[0], required=False)
    codes, levels = first.codes, first.levels
    for name in names[1:]:
        inner = table.labels(name, required=False)
        size, present = len(inner.levels), (codes >= 0) & (inner.codes >= 0)
        pairs = (codes.astype(np.int64) * size + inner.codes)[present]
        codes = np.full(len(table), -1, dtype=np.int32)
        codes[present], distinct = pd.factorize(pairs, sort=True)
        levels = tuple(f"{levels[p // size]}:{inner.levels[p % size]}" for p in distinct.tolist())
    return codes, levels
