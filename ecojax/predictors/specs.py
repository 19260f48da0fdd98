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
from ecojax.predictors.fields import Region
from ecojax.predictors.linear import Block, Predictor
from ecojax.predictors.networks import NetworkTerm, declare_network
from ecojax.predictors.terms import declarations, random_terms, refuse_unseen
from ecojax.tables import Design, DesignSpec, Formula, SmoothTerm, Table, Term
from ecojax.tables.terms import Terms


@dataclass(frozen=True, eq=False)
class PredictorSpec:
    """What only the host needs to know about a predictor. Keep it in `Info.details`.

    Attributes:
        names: The columns of the fixed effects.
        owners: The term behind each of them.
        smooths: The term behind each curve, by the curve's name.
        notes: What a reader should know of how the terms were built.
        regions: The mesh of each field.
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
    regions: tuple[Region, ...] = ()

    def parameters(self, level: float = 0.0, spread: float = 1.0) -> dict[str, Parameter]:
        """The coefficients and random terms, starting where the predictor is near `level`.

        `spread` is the size of a large change in the predictor, if that has units.
        """
        start = level * self._level - self._offset
        fixed = Parameter(start, labels=self.names, factor=self._factor / spread)
        random = {
            key: p if p.at_zero is None else replace(p, start=p.start * spread)
            for key, p in self._random.parameters.items()
        }
        return ({self.formula.name: fixed} if self.names else {}) | random

    def without_offsets(self) -> "PredictorSpec":
        """For predictions per unit of effort, from tables that need not have the effort."""
        return self._with(replace(self.formula.terms, offsets=()))

    def without_fields(self) -> "PredictorSpec":
        """For predictions at a typical place, from tables that need not have coordinates."""
        return replace(self._with(replace(self.formula.terms, fields=())), regions=())

    def _with(self, terms: Terms) -> "PredictorSpec":
        formula, design = replace(self.formula, terms=terms), replace(self._design, terms=terms)
        return replace(self, formula=formula, _design=design)

    def covers(self, table: Table) -> Bool[np.ndarray, " rows"]:
        """The rows that are within the mesh of each field whose coordinates the table has."""
        inside = np.ones(len(table), dtype=bool)
        for region in self.regions:
            if all(map(table.has, region.term.coordinates)):
                inside &= region.mesh.locate(*self._design.points(region.term, table).T)[1]
        return inside

    def default_priors(self) -> dict[str, object]:
        return {key: make() for key, make in self._random.priors.items()}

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
        A place or time outside a field is always refused.
        """
        design = self._design.design(table)
        if unseen is not None:
            refuse_unseen(design, table, unseen)
        return _assemble(self, design, cells, table), design.complete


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
    notes, regions = [smooth.note for smooth in design.smooths], []
    for places in design.fields:
        regions.append(region := Region.of(formula.name, places, table))
        region.declare(declared, places, design.complete)
        notes += [region.note, places.note]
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
        tuple(dict.fromkeys(filter(None, notes))),
        design.spec,
        linear.factor,
        level,
        offset,
        declared,
        nest,
        tuple(regions),
    )
    return _assemble(spec, design, cells, table), spec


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
    spec: PredictorSpec, design: Design, rows: Int[np.ndarray, "*cells"] | None, table: Table
) -> Predictor:
    name, nest = spec.formula.name, spec._nest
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
    fields = zip(spec.regions, design.fields, strict=True)
    terms = (
        *random_terms(name, design, cells),
        *(region.effects(places, design.complete, cells, table) for region, places in fields),
    )
    return Predictor(name, tuple(blocks), offset, terms, cells.rows.ndim, network=network)
