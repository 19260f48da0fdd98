"""Adaptive Gauss-Hermite quadrature, for independent random effects or small blocks of them.

A model gives only the sum of its groups' terms. But the gradient holds each group's own slope,
so integrating it from the mode to a node gives every group's rise at once.
"""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ecojax.core import Scalar
from ecojax.inference.modes import Mode, each, structure_of
from ecojax.inference.problem import Inner, Outer, Problem
from ecojax.numerics.structure import BlockStructure, Compressed, Structure

# Nodes in each dimension, by the width of the blocks. No rule has over 10,000 in all.
DEFAULT_NODES = {1: 21, 2: 11, 3: 7, 4: 5}
MOST_NODES = {1: 100, 2: 100, 3: 21, 4: 10}
WIDEST = max(DEFAULT_NODES)

_SEGMENT_POINTS = 5
_NEGLIGIBLE_WEIGHT = 1e-10
_BATCH_ENTRIES = 2**18


def block_width(structure: Structure) -> int | None:
    """The width of its blocks, if they are independent and narrow enough for quadrature."""
    shape = structure.block_shape
    return shape[1] if shape is not None and shape[1] <= WIDEST else None


def curvature_of(problem: Problem, mode: Mode) -> Inner | Compressed:
    """The Hessian as `quadrature_term` takes it: for scalar effects, its diagonal."""
    return mode.compressed[0] if structure_of(problem).is_diagonal else mode.compressed


def quadrature_term(
    problem: Problem, free: Outer, effects: Inner, curvature: Inner | Compressed
) -> Scalar:
    """What quadrature adds to the Laplace objective. `effects` must be the mode."""
    if structure_of(problem).is_diagonal:
        return scalar_terms(problem, free, effects, 1 / jnp.sqrt(curvature), problem.nodes).sum()
    return block_terms(problem, free, effects, curvature, problem.nodes).sum()


def scalar_terms(
    problem: Problem,
    free: Outer,
    effects: Inner,
    scale: Inner,
    nodes: int,
    segment_points: int = _SEGMENT_POINTS,
) -> Inner:
    """What quadrature adds to the Laplace objective, for each effect.

    Effects that share a term must not both have a `scale`.
    """
    points, integrator, log_weights = _scalar_rule(nodes, segment_points)
    slope = jax.grad(lambda effects: problem.joint(free, effects))
    rises = integrator @ each(problem, lambda t: scale * slope(effects + scale * t), points)
    return -jax.nn.logsumexp(log_weights[:, None] - rises, axis=0)


def block_terms(
    problem: Problem, free: Outer, effects: Inner, compressed: Compressed, nodes: int
) -> Float[Array, " blocks"]:
    """The same for each block, by a product rule in the coordinates of its Cholesky factor.

    Each node has its own ray from the mode, along which a convex objective only rises. Paths
    along the grid would share points, but can climb a steep wall and descend it, and the error
    of that difference can exceed the whole integral.
    """
    structure = structure_of(problem)
    assert isinstance(structure, BlockStructure)
    blocks, width = structure.interior.shape
    factor = structure.factorise(structure.matrix(compressed))
    slope = jax.grad(lambda effects: problem.joint(free, effects))
    fractions, shares = _ray_rule(_ray_points(nodes))

    @jax.checkpoint
    def ratios(places: Float[Array, "batch width"]) -> Float[Array, "batch blocks"]:
        """Of the density to its Gaussian approximation. Padding adds to neither."""
        standard = places[:, structure.colours]  # an effect's colour is its place in its block
        shifts = jax.vmap(lambda one: structure.colour(factor, one))(standard)
        slopes = each(problem, lambda t: jax.vmap(slope)(effects + t * shifts), fractions)
        excess = shifts * jnp.tensordot(shares, slopes, 1) - standard**2 / 2
        return jnp.exp(-jax.vmap(structure.block_sums)(excess))

    def add(total: Array, batch: tuple[Array, Array]) -> tuple[Array, None]:
        return total + batch[1] @ ratios(batch[0]), None

    # A running sum, so that memory does not grow with the nodes, in the gradient either.
    most = max(1, _BATCH_ENTRIES // (len(fractions) * problem.data_size()))
    places, weights = (jnp.asarray(_in_batches(part, most)) for part in _product_rule(nodes, width))
    return -jnp.log(jax.lax.scan(add, jnp.zeros(blocks), (places, weights))[0])


def _in_batches(rows: np.ndarray, most: int) -> np.ndarray:
    """Equal batches of at most so many rows, filled up with zeros."""
    count = -(-len(rows) // most)
    spare = np.zeros((-len(rows) % count, *rows.shape[1:]))
    return np.concatenate([rows, spare]).reshape(count, -1, *rows.shape[1:])


@cache
def _scalar_rule(count: int, segment_points: int) -> tuple[Array, np.ndarray, np.ndarray]:
    """Points between the nodes, the weights that integrate from zero to each node, and theirs."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    edges = np.unique(np.append(np.round(nodes, 14), 0))
    middles, halves = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
    offsets, shares = np.polynomial.legendre.leggauss(segment_points)
    points = (middles[:, None] + halves[:, None] * offsets).ravel()
    passed = (points * nodes[:, None] > 0) & (np.abs(points) < np.abs(nodes)[:, None])
    integrator = passed * np.sign(points) * np.outer(halves, shares).ravel()
    return points, integrator, np.log(weights / weights.sum()) + nodes**2 / 2


@cache
def _product_rule(count: int, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights for a standard normal, without the corners that weigh almost nothing."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    grid = np.indices((count,) * width).reshape(width, -1).T
    logs = np.log(weights / weights.sum())
    joint = logs[grid].sum(1)
    # Tails can be far heavier than the normal's, so more nodes must always reach further.
    end_of_axis = logs.min() + (width - 1) * logs.max()
    kept = joint > min(np.log(_NEGLIGIBLE_WEIGHT), end_of_axis + np.log(1e-4))
    shares = np.exp(joint[kept])
    return nodes[grid[kept]], shares / shares.sum()


def _ray_points(nodes: int) -> int:
    """Enough that the rays' error is below the rule's own, and falls with it."""
    return 3 + nodes // 6


@cache
def _ray_rule(count: int) -> tuple[Array, np.ndarray]:
    """Radau's rule on [0, 1], without its point at the mode, where the slope is zero."""
    legendre = np.polynomial.Legendre.basis
    points = np.sort((legendre(count) + legendre(count + 1)).roots().real)[1:]
    weights = (1 - points) / ((count + 1) * legendre(count)(points)) ** 2
    return (1 + points) / 2, weights / 2
