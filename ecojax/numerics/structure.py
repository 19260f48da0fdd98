"""Moves a sparse symmetric matrix between coloured products and the form that is factored.

Columns of one colour share no row, so the matrix times their indicator shows each of their
entries. The products of all colours are the `compressed` matrix. Each border column has a colour
of its own, after the interior's.
"""

from abc import abstractmethod
from typing import Any, Generic, TypeAlias

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Int
from typing_extensions import TypeVar

from ecojax.numerics import arrow
from ecojax.numerics.arrow import Arrow, Split
from ecojax.numerics.cholesky import Elimination, Entries, SparseFactor, Stored, at

Vector: TypeAlias = Float[Array, " size"]
Compressed: TypeAlias = Float[Array, "colours size"]
AnyMatrix: TypeAlias = Arrow | Entries
AnyFactor: TypeAlias = arrow.Factor | SparseFactor
Matrix = TypeVar("Matrix", bound=AnyMatrix, default=Any)
Factor = TypeVar("Factor", bound=AnyFactor, default=Any)


class Structure(eqx.Module, Generic[Matrix, Factor]):
    """Index maps made by `orderings.plan`. An index one past the end selects a zero."""

    colours: Int[Stored, " size"]
    border: Int[Stored, " border"]
    partners: Int[Stored, "interior_colours size"]  # the column of each compressed entry

    @property
    def block_shape(self) -> tuple[int, ...] | None:
        """The number and width of its blocks, if they are independent and there is no border."""
        return None

    @property
    def is_diagonal(self) -> bool:
        return self.block_shape is not None and self.block_shape[1] == 1

    def palette(self) -> Int[Array, " colours"]:
        return jnp.arange(len(self.partners) + self.border.size)

    def seed(self, colour: Int[Array, ""]) -> Vector:
        return (colour == self.colours).astype(float)

    def multiply(self, compressed: Compressed, vector: Vector) -> Vector:
        """The matrix times `vector`, if the planned pattern is right."""
        count = len(self.partners)
        interior = (compressed[:count] * _take(vector, self.partners)).sum(0)
        if not self.border.size:
            return interior
        columns = compressed[count:]
        own = _take(columns @ vector, jnp.maximum(self.colours - count, 0))
        return jnp.where(self.colours < count, interior + _take(vector, self.border) @ columns, own)

    @abstractmethod
    def matrix(self, compressed: Compressed) -> Matrix: ...

    @abstractmethod
    def weights(self, other: Matrix) -> Compressed:
        """W for which the trace of `other` times the matrix is the sum of W * compressed."""

    @abstractmethod
    def main_diagonal(self, matrix: Matrix) -> Vector: ...

    @abstractmethod
    def factorise(self, matrix: Matrix, damping: Float[Array, ""] | None = None) -> Factor:
        """The lower factor R. `damping` raises the diagonal in proportion to its own size."""

    @abstractmethod
    def blank(self, matrix: Matrix) -> Factor:
        """Anything in the shape of its factor, to begin a loop with."""

    @abstractmethod
    def whiten(self, factor: Factor, vector: Vector) -> Vector:
        """R^-1 v. Its squared length is v' A^-1 v."""

    @abstractmethod
    def colour(self, factor: Factor, vector: Vector) -> Vector:
        """R^-T v. It turns standard normal draws into draws with precision A."""

    @abstractmethod
    def solve(self, factor: Factor, vector: Vector) -> Vector: ...

    @abstractmethod
    def selected_inverse(self, factor: Factor) -> Matrix:
        """The entries of A^-1 where A has its own."""


class BlockStructure(Structure[Arrow, arrow.Factor]):
    """Independent or banded blocks, with any border."""

    interior: Int[Stored, "blocks width"]
    places: Int[Stored, " size"]  # of each element among the interior and then the border
    diagonal: Int[Stored, "blocks width width"]  # into the compressed matrix
    lower: Int[Stored, "blocks width width"] | None
    sources: Int[Stored, "interior_colours size"]  # into the diagonal and then the lower blocks
    in_order: bool = eqx.field(static=True)  # whether the blocks follow the vector, unpadded

    @property
    def block_shape(self) -> tuple[int, ...] | None:
        return None if self.border.size or self.lower is not None else self.interior.shape

    def __str__(self) -> str:
        blocks, width = self.interior.shape
        if self.border.size:
            return f"bordered, {blocks:,} x {width:,} and a border of {self.border.size:,}"
        plain = "dense" if blocks == 1 < width else "independent blocks"
        return f"{plain if self.lower is None else 'banded'}, {blocks:,} x {width:,}"

    def matrix(self, compressed: Compressed) -> Arrow:
        padding = (self.interior == self.colours.size)[..., None] * jnp.eye(self.interior.shape[1])
        columns = compressed[len(self.sources) :].T
        return Arrow(
            _take(compressed.ravel(), self.diagonal) + padding,
            None if self.lower is None else _take(compressed.ravel(), self.lower),
            _take(columns, self.interior),
            _take(columns, self.border),
        )

    def weights(self, other: Arrow) -> Compressed:
        parts = [part.ravel() for part in (other.diagonal, other.lower) if part is not None]
        interior = _take(jnp.concatenate(parts), self.sources)
        if not self.border.size:
            return interior
        rows = jnp.concatenate([2 * other.cross.reshape(-1, self.border.size), other.corner])
        return jnp.concatenate([interior, _take(rows, self.places).T])

    def main_diagonal(self, matrix: Arrow) -> Vector:
        interior = jnp.diagonal(matrix.diagonal, axis1=1, axis2=2)
        return self._join(Split(interior, jnp.diagonal(matrix.corner)))

    def factorise(self, matrix: Arrow, damping: Float[Array, ""] | None = None) -> arrow.Factor:
        return arrow.factorise(matrix if damping is None else matrix.damped(damping))

    def blank(self, matrix: Arrow) -> arrow.Factor:
        return arrow.Factor(*matrix)

    def whiten(self, factor: arrow.Factor, vector: Vector) -> Vector:
        return self._join(factor.whiten(self._split(vector)))

    def colour(self, factor: arrow.Factor, vector: Vector) -> Vector:
        return self._join(factor.colour(self._split(vector)))

    def solve(self, factor: arrow.Factor, vector: Vector) -> Vector:
        return self._join(factor.solve(self._split(vector)))

    def selected_inverse(self, factor: arrow.Factor) -> Arrow:
        return factor.selected_inverse()

    def block_sums(self, vector: Vector) -> Float[Array, " blocks"]:
        return self._split(vector).interior.sum(1)

    def _split(self, vector: Vector) -> Split:
        if self.in_order:
            return Split(vector.reshape(self.interior.shape), jnp.zeros(0))
        return Split(_take(vector, self.interior), _take(vector, self.border))

    def _join(self, split: Split) -> Vector:
        if self.in_order:
            return split.interior.ravel()
        return _take(jnp.concatenate([split.interior.ravel(), split.border]), self.places)


class SparseStructure(Structure[Entries, SparseFactor]):
    """Any pattern, in an order that keeps its factor sparse."""

    plan: Elimination
    origins: Int[Stored, " entries"]  # into the compressed matrix

    def __str__(self) -> str:
        numbers = sum(stage.panels for stage in self.plan.stages)
        return f"sparse, {self.colours.size:,} effects with {numbers:,} numbers in the factor"

    def matrix(self, compressed: Compressed) -> Entries:
        return at(compressed.ravel(), self.origins, "get")

    def weights(self, other: Entries) -> Compressed:
        size = self.colours.size
        twice = jnp.where(jnp.arange(len(other)) < size, other, 2 * other)
        return at(jnp.zeros(len(self.palette()) * size), self.origins, "set", twice).reshape(
            -1, size
        )

    def main_diagonal(self, matrix: Entries) -> Vector:
        return matrix[: self.colours.size]

    def factorise(self, matrix: Entries, damping: Float[Array, ""] | None = None) -> SparseFactor:
        if damping is not None:
            sizes = jnp.abs(self.main_diagonal(matrix))
            raised = damping * (sizes + 1e-8 * jnp.maximum(sizes.max(), 1e-8))
            matrix += jnp.pad(raised, (0, len(matrix) - len(raised)))
        return self.plan.factorise(matrix)

    def blank(self, matrix: Entries) -> SparseFactor:
        return self.plan.blank()

    def whiten(self, factor: SparseFactor, vector: Vector) -> Vector:
        return self.plan.whiten(factor, vector)

    def colour(self, factor: SparseFactor, vector: Vector) -> Vector:
        return self.plan.colour(factor, vector)

    def solve(self, factor: SparseFactor, vector: Vector) -> Vector:
        return self.plan.solve(factor, vector)

    def selected_inverse(self, factor: SparseFactor) -> Entries:
        return self.plan.selected_inverse(factor)


def _take(values: Array, index: Stored) -> Array:
    if not (values.size and index.size):
        return jnp.zeros(index.shape + values.shape[1:])
    return at(jnp.concatenate([values, jnp.zeros_like(values[:1])]), index, "get")
