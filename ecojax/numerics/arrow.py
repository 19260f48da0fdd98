"""Cholesky factors of block-tridiagonal matrices with a dense border.

    [ D0  L1'      B0 ]
    [ L1  D1  L2'  B1 ]
    [     L2  D2   B2 ]
    [ B0' B1' B2'  K  ]

Without the L blocks nothing is sequential. One block and no border is a dense matrix.
"""

from functools import partial
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ecojax.numerics.blocks import SMALL, inverse_root, product

Blocks: TypeAlias = Float[Array, "blocks size size"]
Columns: TypeAlias = Float[Array, "blocks size columns"]

# Up to this size, a loop that XLA compiles whole beats a LAPACK call for each block.
_BY_ROWS = 24


class Arrow(NamedTuple):
    """A symmetric matrix. `lower[i]` joins block i to block i - 1; `lower[0]` is zero."""

    diagonal: Blocks
    lower: Blocks | None
    cross: Float[Array, "blocks size border"]
    corner: Float[Array, "border border"]

    def damped(self, damping: Float[Array, ""]) -> "Arrow":
        """The matrix with its diagonal raised in proportion to its own size."""
        inner, outer = jnp.abs(_diagonals(self.diagonal)), jnp.abs(_diagonals(self.corner))
        least = 1e-8 * jnp.maximum(inner.max(), outer.max(initial=1e-8))

        def raised(matrix: Array, sizes: Array) -> Array:
            return matrix + damping * (sizes + least)[..., None] * jnp.eye(matrix.shape[-1])

        return self._replace(
            diagonal=raised(self.diagonal, inner), corner=raised(self.corner, outer)
        )


class Split(NamedTuple):
    """A vector, split as the matrix is."""

    interior: Float[Array, "blocks size"]
    border: Float[Array, " border"]


class Factor(NamedTuple):
    """The lower Cholesky factor R of an `Arrow`, with its diagonal blocks inverted."""

    inverses: Blocks
    lower: Blocks | None
    cross: Float[Array, "blocks size border"]
    corner_inverse: Float[Array, "border border"]

    def log_determinant(self) -> Float[Array, ""]:
        """Of the matrix itself. It is not finite unless the matrix is positive definite."""
        logs = jnp.log(_diagonals(self.inverses)).sum()
        return -2 * (logs + jnp.log(_diagonals(self.corner_inverse)).sum())

    def whiten(self, vector: Split) -> Split:
        """R^-1 v. Its squared length is v' A^-1 v."""
        interior = _forward(self.inverses, self.lower, vector.interior[..., None])[..., 0]
        if not vector.border.size:
            return Split(interior, vector.border)
        rest = vector.border - jnp.tensordot(interior, self.cross, 2)
        return Split(interior, self.corner_inverse @ rest)

    def colour(self, vector: Split) -> Split:
        """R^-T v. It turns standard normal draws into draws with precision A."""
        interior, border = vector
        if border.size:
            border = border @ self.corner_inverse
            interior = interior - self.cross @ border
        return Split(_backward(self.inverses, self.lower, interior[..., None])[..., 0], border)

    def solve(self, vector: Split) -> Split:
        return self.colour(self.whiten(vector))

    def selected_inverse(self) -> Arrow:
        """The entries of A^-1 where A has its blocks, by Takahashi's recursion."""
        diagonal, lower = product(self.inverses.mT, self.inverses), None
        if self.lower is not None:
            gains = product(_next(self.lower), self.inverses)

            def step(after: Array, here: tuple[Array, Array]) -> tuple[Array, Array]:
                own, gain = here
                block = own + product(gain.mT, product(after, gain))
                return block, block

            last = jnp.zeros_like(diagonal[0])
            _, diagonal = jax.lax.scan(step, last, (diagonal, gains), reverse=True)
            lower = -product(diagonal, _previous(gains))
        if not self.corner_inverse.size:
            return Arrow(diagonal, lower, self.cross, self.corner_inverse)
        reach = product(_backward(self.inverses, self.lower, self.cross), self.corner_inverse.mT)
        return Arrow(
            diagonal + product(reach, reach.mT),
            None if lower is None else lower + product(reach, _previous(reach).mT),
            -product(reach, self.corner_inverse),
            product(self.corner_inverse.mT, self.corner_inverse),
        )


def factorise(matrix: Arrow) -> Factor:
    if matrix.lower is None:
        inverses, lower = inverse_root(matrix.diagonal), None
    elif SMALL < matrix.diagonal.shape[-1] <= _BY_ROWS:
        inverses, lower = _factor_by_rows(matrix.diagonal, matrix.lower)
    else:

        def step(before: Array, here: tuple[Array, Array]) -> tuple[Array, Array]:
            diagonal, lower = here
            link = product(lower, before.mT)
            inverse = inverse_root(diagonal - product(link, link.mT))
            return inverse, inverse

        first = jnp.zeros_like(matrix.diagonal[0])
        _, inverses = jax.lax.scan(step, first, (matrix.diagonal, matrix.lower))
        lower = product(matrix.lower, _previous(inverses).mT)
    if not matrix.corner.size:
        return Factor(inverses, lower, matrix.cross, matrix.corner)
    cross = _forward(inverses, lower, matrix.cross)
    rest = matrix.corner - jnp.tensordot(cross, cross, ((0, 1), (0, 1)))
    return Factor(inverses, lower, cross, inverse_root(rest))


def _factor_by_rows(diagonal: Blocks, lower: Blocks) -> tuple[Blocks, Blocks]:
    """Elimination turns [D, L', I] into the factor, the link to the next block, and the inverse."""
    size = diagonal.shape[-1]
    at = partial(jax.lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)

    def step(link: Array, here: tuple[Array, Array]) -> tuple[Array, Array]:
        rows = jnp.concatenate([here[0] - link.T @ link, here[1].T, jnp.eye(size)], 1)

        def eliminate(k: Array, done: Array) -> Array:
            row = at(rows, k) - at(done, k, 1) @ done
            row *= jax.lax.rsqrt(at(row, k))
            return jax.lax.dynamic_update_index_in_dim(
                done, row, k, 0, allow_negative_indices=False
            )

        done = jax.lax.fori_loop(0, size, eliminate, jnp.zeros_like(rows))[:, size:]
        return done[:, :size], done

    _, done = jax.lax.scan(step, jnp.zeros_like(diagonal[0]), (diagonal, _next(lower)))
    return done[..., size:], _previous(done[..., :size].mT)


def _forward(inverses: Blocks, lower: Blocks | None, right: Columns) -> Columns:
    if lower is None:
        return product(inverses, right)
    return _substitute(inverses, lower, right, reverse=False)


def _backward(inverses: Blocks, lower: Blocks | None, right: Columns) -> Columns:
    if lower is None:
        return product(inverses.mT, right)
    return _substitute(inverses, _next(lower), right, reverse=True)


def _substitute(inverses: Blocks, links: Blocks, right: Columns, *, reverse: bool) -> Columns:
    """Block by block, each from its neighbour. In reverse, the blocks are transposed."""

    def step(neighbour: Array, here: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        inverse, link, own = here
        if reverse:
            result = product(own.mT - product(neighbour.mT, link), inverse).mT
        else:
            result = product(inverse, own - product(link, neighbour))
        return result, result

    return jax.lax.scan(step, jnp.zeros_like(right[0]), (inverses, links, right), reverse=reverse)[
        1
    ]


def _diagonals(matrices: Float[Array, "... size size"]) -> Float[Array, "... size"]:
    # A strided slice, where jnp.diagonal would gather.
    size = matrices.shape[-1]
    return matrices.reshape(*matrices.shape[:-2], size * size)[..., :: size + 1]


def _previous(blocks: Array) -> Array:
    return jnp.concatenate([jnp.zeros_like(blocks[:1]), blocks[:-1]])


def _next(blocks: Array) -> Array:
    return jnp.concatenate([blocks[1:], jnp.zeros_like(blocks[:1])])
