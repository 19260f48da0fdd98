"""Linear algebra on stacks of matrices, written out where they are too small for LAPACK."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

# Up to this size, elementwise code fuses with its neighbours and beats a library call.
SMALL = 4


def product(
    left: Float[Array, "... rows inner"], right: Float[Array, "... inner columns"]
) -> Float[Array, "... rows columns"]:
    inner = left.shape[-1]
    if not 0 < inner <= SMALL:
        return left @ right
    terms = [left[..., :, k, None] * right[..., None, k, :] for k in range(inner)]
    return sum(terms[1:], terms[0])


def inverse_root(matrix: Float[Array, "... size size"]) -> Float[Array, "... size size"]:
    """The inverse of the lower Cholesky factor. It holds NaN unless `matrix` is positive."""
    size = matrix.shape[-1]
    if size == 0:
        return matrix
    if size > SMALL:
        root = jax.lax.linalg.cholesky(matrix, symmetrize_input=False)
        identity = jnp.broadcast_to(jnp.eye(size), matrix.shape)
        return jax.lax.linalg.triangular_solve(root, identity, left_side=True, lower=True)

    lower: dict[tuple[int, int], Array] = {}
    inverse: dict[tuple[int, int], Array] = {}
    for i in range(size):
        for j in range(i + 1):
            rest = matrix[..., i, j] - sum(lower[i, k] * lower[j, k] for k in range(j))
            if j < i:
                lower[i, j] = rest * inverse[j, j]
            else:
                inverse[i, i] = 1 / jnp.sqrt(rest)
        for j in range(i):
            inverse[i, j] = -inverse[i, i] * sum(lower[i, k] * inverse[k, j] for k in range(j, i))
    zero = jnp.zeros(matrix.shape[:-2])
    rows = [jnp.stack([inverse.get((i, j), zero) for j in range(size)], -1) for i in range(size)]
    return jnp.stack(rows, -2)
