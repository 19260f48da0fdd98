"""The columns of a design matrix, coded and ordered as by R's model.matrix."""

from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from ecojax.tables import limits
from ecojax.tables.columns import Labels
from ecojax.tables.syntax import Node
from ecojax.tables.terms import FixedTerms, Term
from ecojax.tables.variables import Evaluator, Numbers, Value


class _Part(NamedTuple):
    """One column of one variable. A level's indicator is made only when it is needed."""

    name: str
    values: np.ndarray
    level: int | None = None

    def column(self) -> Numbers:
        return self.values if self.level is None else self.values == self.level


def build_matrix(
    fixed: FixedTerms, evaluator: Evaluator, complete: Bool[np.ndarray, " rows"]
) -> tuple[dict[str, Term], Float[np.ndarray, "rows columns"]]:
    """The term behind each named column, and the evaluator's rows where `complete`, else zeros."""
    coded = _coded_terms(fixed, evaluator)
    width = _width(fixed, coded)
    if width > limits.DESIGN_COLUMNS or width * len(complete) > limits.DESIGN_CELLS:
        raise evaluator.error(
            None,
            None,
            f"the terms make {width:,} columns of {len(complete):,} rows, over the limit of "
            f"{limits.DESIGN_COLUMNS:,} columns or {limits.DESIGN_CELLS:,} cells. "
            "Use fewer interactions, or factors with fewer levels.",
        )
    matrix = np.zeros((len(complete), width), order="F")  # it is filled a column at a time
    rows = slice(None) if len(evaluator.table) == len(complete) else complete
    names: dict[str, Term] = {"Intercept": ()} if fixed.intercept else {}
    if fixed.intercept:
        matrix[:, 0] = complete
    for term, parts in zip(fixed.terms, coded, strict=True):
        for reverse in product(*parts[::-1]):  # the first variable varies fastest
            name = ":".join(part.name for part in reverse[::-1])
            column = reverse[0].column()
            for part in reverse[1:]:
                column = column * part.column()
            evaluator.check_finite(column, name, term)
            if name in names:
                raise evaluator.error(None, None, f"two columns are called '{name}'. Rename one.")
            matrix[:, len(names)][rows] = column
            names[name] = term
    return names, matrix


def matrix_width(fixed: FixedTerms, evaluator: Evaluator) -> int:
    """The number of columns, without making them."""
    return _width(fixed, _coded_terms(fixed, evaluator))


def _width(fixed: FixedTerms, coded: list[list[list[_Part]]]) -> int:
    return fixed.intercept + sum(prod(map(len, parts)) for parts in coded)


def _coded_terms(fixed: FixedTerms, evaluator: Evaluator) -> list[list[list[_Part]]]:
    """For each variable of each term, its columns.

    A factor drops its first level when the rest of its term is already in the model. Without an
    intercept, the first factor keeps all its levels in the intercept's place.
    """
    values = {variable: evaluator.value(variable) for variable in fixed.variables}
    coded = []
    earlier: list[set[Node]] = [set()]
    constant_spanned = fixed.intercept
    for term in fixed.terms:
        parts = []
        for variable in term:
            value, rest = values[variable], set(term) - {variable}
            drop_first = isinstance(value, Labels) and any(rest <= other for other in earlier)
            if isinstance(value, Labels) and not constant_spanned:
                drop_first, constant_spanned = False, True
            parts.append(_parts(variable, value, drop_first=drop_first))
        coded.append(parts)
        earlier.append(set(term))
    return coded


def _parts(variable: Node, value: Value, *, drop_first: bool) -> list[_Part]:
    name = variable.value if variable.kind == "name" else variable.text
    if isinstance(value, Labels):
        levels = list(enumerate(value.levels))[int(drop_first) :]
        return [_Part(f"{name}[{level}]", value.codes, code) for code, level in levels]
    if isinstance(value, list):
        return [_Part(f"{name}[{number}]", column) for number, column in enumerate(value, 1)]
    return [_Part(name, value)]
