"""Moves a sparse symmetric matrix between coloured products and the blocks of an `Arrow`.

Columns of one colour share no row, so the matrix times their indicator shows each of their
entries. The products of all colours are the `compressed` matrix. Each border column has a colour
of its own, after the interior's.
"""

from typing import TypeAlias

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from ecojax.numerics.arrow import Arrow, Factor, Split

Vector: TypeAlias = Float[Array, " size"]
Compressed: TypeAlias = Float[Array, "colours size"]


class Structure(eqx.Module):
    """Index maps made by `ordering.plan`. An index one past the end selects a zero."""

    colours: Int[Array, " size"]
    interior: Int[Array, "blocks width"]
    border: Int[Array, " border"]
    places: Int[Array, " size"]  # of each element among the interior and then the border
    diagonal: Int[Array, "blocks width width"]  # into the compressed matrix
    lower: Int[Array, "blocks width width"] | None
    sources: Int[Array, "interior_colours size"]  # into the diagonal and then the lower blocks
    partners: Int[Array, "interior_colours size"]  # the column of each compressed entry
    in_order: bool = eqx.field(static=True)  # whether the blocks follow the vector, unpadded

    @property
    def kind(self) -> str:
        if self.border.size:
            return "bordered"
        if self.lower is not None:
            return "banded"
        blocks, width = self.interior.shape
        return "dense" if blocks == 1 < width else "independent blocks"

    @property
    def is_diagonal(self) -> bool:
        return self.kind == "independent blocks" and self.interior.shape[1] == 1

    def __str__(self) -> str:
        blocks, width = self.interior.shape
        border = f" and a border of {self.border.size:,}" if self.border.size else ""
        return f"{self.kind}, {blocks:,} x {width:,}{border}"

    def palette(self) -> Int[Array, " colours"]:
        return jnp.arange(len(self.sources) + self.border.size)

    def seed(self, colour: Int[Array, ""]) -> Vector:
        return (self.colours == colour).astype(float)

    def split(self, vector: Vector) -> Split:
        if self.in_order:
            return Split(vector.reshape(self.interior.shape), jnp.zeros(0))
        return Split(_take(vector, self.interior), _take(vector, self.border))

    def join(self, split: Split) -> Vector:
        if self.in_order:
            return split.interior.ravel()
        return _take(jnp.concatenate([split.interior.ravel(), split.border]), self.places)

    def solve(self, factor: Factor, vector: Vector) -> Vector:
        return self.join(factor.solve(self.split(vector)))

    def blocks(self, compressed: Compressed) -> Arrow:
        padding = (self.interior == self.colours.size)[..., None] * jnp.eye(self.interior.shape[1])
        columns = compressed[len(self.sources) :].T
        return Arrow(
            _take(compressed.ravel(), self.diagonal) + padding,
            None if self.lower is None else _take(compressed.ravel(), self.lower),
            _take(columns, self.interior),
            _take(columns, self.border),
        )

    def weights(self, other: Arrow) -> Compressed:
        """W for which the trace of `other` times the matrix is the sum of W * compressed."""
        parts = [part.ravel() for part in (other.diagonal, other.lower) if part is not None]
        interior = _take(jnp.concatenate(parts), self.sources)
        if not self.border.size:
            return interior
        rows = jnp.concatenate([2 * other.cross.reshape(-1, self.border.size), other.corner])
        return jnp.concatenate([interior, _take(rows, self.places).T])

    def main_diagonal(self, matrix: Arrow) -> Vector:
        interior = jnp.diagonal(matrix.diagonal, axis1=1, axis2=2)
        return self.join(Split(interior, jnp.diagonal(matrix.corner)))

    def multiply(self, compressed: Compressed, vector: Vector) -> Vector:
        """The matrix times `vector`, if the planned pattern is right."""
        count = len(self.sources)
        interior = (compressed[:count] * _take(vector, self.partners)).sum(0)
        columns = compressed[count:]
        result = interior + _take(vector, self.border) @ columns
        return self.join(self.split(result)._replace(border=columns @ vector))


def _take(values: Array, index: Array) -> Array:
    if not (values.size and index.size):
        return jnp.zeros(index.shape + values.shape[1:])
    padded = jnp.concatenate([values, jnp.zeros_like(values[:1])])
    return padded.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
