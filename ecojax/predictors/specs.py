"""Builds linear predictors from formulas and tables."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from ecojax.core import Parameter, Quantity
from ecojax.core.nests import Nest
from ecojax.predictors.cells import Cells
from ecojax.predictors.effects import Declarations
from ecojax.predictors.linear import Block, Predictor
from ecojax.predictors.networks import NetworkTerm, declare_network
from ecojax.predictors.terms import declarations, random_terms, refuse_unseen
from ecojax.tables import Design, DesignSpec, Formula, SmoothTerm, Table, Term


@dataclass(frozen=True, eq=False)
class PredictorSpec:
    """What only the host needs to know about a predictor. Keep it in `Info.details`.

    Attributes:
        names: The columns of the fixed effects.
        owners: The term behind each of them.
        smooths: The term behind each curve, by the curve's name.
        notes: What a reader should know of how the terms were built.
    """

    formula: Formula
    names: tuple[str, ...]
    owners: tuple[Term, ...]
    smooths: Mapping[str, SmoothTerm]
    notes: tuple[str, ...]
    _design: DesignSpec
    _factor: Float[np.ndarray, "columns columns"]
    _level: Float[np.ndarray, " columns"]  # the coefficients that come closest to a constant 1
    _offset: Float[np.ndarray, " columns"]  # and to the offset
    _random: Declarations
    _nest: Nest | None = None

    def parameters(self, level: float = 0.0, spread: float = 1.0) -> dict[str, Parameter]:
        """The coefficients and random terms, starting where the predictor is near `level`.

        `spread` is the size of a large change in the predictor, if that has units.
        """
        start = level * self._level - self._offset
        fixed = Parameter(start, labels=self.names, factor=self._factor / spread)
        random = {
            key: replace(p, start=p.start * spread) if p.constraint == "positive" else p
            for key, p in self._random.parameters.items()
        }
        return ({self.formula.name: fixed} if self.names else {}) | random

    def without_offsets(self) -> "PredictorSpec":
        """For predictions per unit of effort, from tables that need not have the effort."""
        terms = replace(self.formula.terms, offsets=())
        formula, design = replace(self.formula, terms=terms), replace(self._design, terms=terms)
        return replace(self, formula=formula, _design=design)

    @property
    def quantities(self) -> Mapping[str, Quantity]:
        """How to report `Predictor.derived`."""
        return self._random.quantities

    def advice(self, flat: Collection[str]) -> list[str]:
        """What it means for the random terms that these coefficients have no standard error."""
        return [
            remedy
            for key, remedy in self._random.remedies.items()
            if any(name == key or name.startswith(f"{key}:") for name in flat)
        ]

    def predictor(
        self,
        table: Table,
        cells: Int[np.ndarray, "*cells"] | None = None,
        unseen: str | None = None,
    ) -> tuple[Predictor, Bool[np.ndarray, " rows"]]:
        """The fitted predictor for new rows, and which of them have every covariate.

        A group or time that was not fitted has no effect, or is refused with the remedy `unseen`.
        """
        design = self._design.design(table)
        if unseen is not None:
            refuse_unseen(design, table, unseen)
        return _assemble(self.formula.name, design, cells, self._nest), design.complete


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
    design, nest = formula.columns(table, rows), None
    declared, linear = declarations(formula.name, design), design
    if formula.network is not None:
        nest, weights = declare_network(formula, design)
        declared.parameters, linear = weights | declared.parameters, _without_columns(design)
    level = _closest(linear, design.complete)
    offset = 0 * level if design.offset is None else _closest(linear, design.offset)
    spec = PredictorSpec(
        formula,
        linear.names,
        linear.owners,
        {smooth.name: smooth.term for smooth in design.smooths},
        tuple(dict.fromkeys(smooth.note for smooth in design.smooths if smooth.note)),
        design.spec,
        linear.factor,
        level,
        offset,
        declared,
        nest,
    )
    return _assemble(formula.name, design, cells, nest), spec


def _without_columns(design: Design) -> Design:
    return replace(design, matrix=design.matrix[:, :0], names=(), owners=())


def _closest(design: Design, target: np.ndarray) -> Float[np.ndarray, " columns"]:
    """Least squares through the design's triangular factor."""
    count, found = design.complete.sum(), np.zeros(len(design.names))
    if design.names[:1] == ("Intercept",):  # exactly, since raw years magnify any rounding
        found[0] = target.sum() / count
        target = target - found[0] * design.complete
    moments = target @ design.matrix / count
    return found + np.linalg.solve(design.factor, np.linalg.solve(design.factor.T, moments))


def _assemble(
    name: str, design: Design, rows: Int[np.ndarray, "*cells"] | None, nest: Nest | None
) -> Predictor:
    cells, network = Cells.of(rows, design.complete), None
    if nest is not None:
        network, design = NetworkTerm(cells.stack(design.matrix), nest), _without_columns(design)
    columns = [cells.arrange(column) for column in design.matrix.T]
    by_shape: dict[tuple[int, ...], list[int]] = {}
    for place, column in enumerate(columns):
        by_shape.setdefault(column.shape, []).append(place)
    blocks = []
    for places in by_shape.values():
        stacked: Any = np.stack([columns[place] for place in places])
        blocks.append(Block(stacked, tuple(places)))
    offset = None if design.offset is None else cells.arrange(design.offset)
    terms = random_terms(name, design, cells)
    return Predictor(name, tuple(blocks), offset, terms, cells.rows.ndim, network=network)
