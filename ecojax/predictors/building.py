"""Builds linear predictors from formulas and tables."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from ecojax.core import Parameter
from ecojax.predictors.cells import Cells
from ecojax.predictors.effects import random_terms
from ecojax.predictors.linear import Block, Predictor
from ecojax.tables import Design, DesignSpec, Formula, Table


@dataclass(frozen=True, eq=False)
class PredictorSpec:
    """What only the host needs to know about a predictor. Keep it in `Info.details`."""

    formula: Formula
    names: tuple[str, ...]
    _design: DesignSpec
    _factor: Float[np.ndarray, "columns columns"]
    _level: Float[np.ndarray, " columns"]  # the coefficients that come closest to a constant 1
    _offset: Float[np.ndarray, " columns"]  # and to the offset
    _random: Mapping[str, Parameter]

    def parameters(self, level: float = 0.0) -> dict[str, Parameter]:
        """The coefficients and random terms, starting where the predictor is near `level`."""
        start = level * self._level - self._offset
        fixed = Parameter(start, labels=self.names, factor=self._factor)
        return ({self.formula.name: fixed} if self.names else {}) | dict(self._random)

    def predictor(
        self, table: Table, cells: Int[np.ndarray, "*cells"] | None = None
    ) -> tuple[Predictor, Bool[np.ndarray, " rows"]]:
        """The fitted predictor for new rows, and which of them have every covariate."""
        design = self._design.design(table)
        return _assemble(self.formula.name, design, cells)[0], design.complete


def learn_predictor(
    formula: Formula,
    table: Table,
    rows: Bool[np.ndarray, " rows"] | None = None,
    cells: Int[np.ndarray, "*cells"] | None = None,
) -> tuple[Predictor, PredictorSpec]:
    """The predictor of the data to be fitted. Its parameters are named after `formula.name`.

    Args:
        formula: The right-hand side is used.
        table: Holds the covariates.
        rows: The rows in use. The predictor's values at other rows, and at rows that lack any
            of `formula.variables`, are finite but mean nothing: the caller masks them.
        cells: The row behind each element of the predictor, or -1. By default, the rows in order.
    """
    design = formula.design(table, rows)
    predictor, random = _assemble(formula.name, design, cells)
    level = _closest(design, design.complete)
    offset = 0 * level if design.offset is None else _closest(design, design.offset)
    spec = PredictorSpec(formula, design.names, design.spec, design.factor, level, offset, random)
    return predictor, spec


def _closest(design: Design, target: np.ndarray) -> Float[np.ndarray, " columns"]:
    """Least squares through the design's triangular factor."""
    moments = target @ design.matrix / design.complete.sum()
    return np.linalg.solve(design.factor, np.linalg.solve(design.factor.T, moments))


def _assemble(
    name: str, design: Design, rows: Int[np.ndarray, "*cells"] | None
) -> tuple[Predictor, dict[str, Parameter]]:
    cells = Cells.of(rows, design.complete)
    columns = [cells.arrange(column) for column in design.matrix.T]
    by_shape: dict[tuple[int, ...], list[int]] = {}
    for place, column in enumerate(columns):
        by_shape.setdefault(column.shape, []).append(place)
    blocks = []
    for places in by_shape.values():
        stacked: Any = np.stack([columns[place] for place in places])
        blocks.append(Block(stacked, tuple(places)))
    offset = None if design.offset is None else cells.arrange(design.offset)
    terms, parameters = random_terms(name, design, cells)
    return Predictor(name, tuple(blocks), offset, terms, cells.rows.ndim), parameters
