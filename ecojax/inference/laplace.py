"""The marginal objective, with the random effects integrated out, and its exact gradient."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ecojax.core import Scalar
from ecojax.inference.modes import Mode, each, find_mode, structure_of
from ecojax.inference.problem import Inner, Outer, Problem
from ecojax.numerics.structure import Compressed

_SEGMENT_POINTS = 5


def laplace_value(mode: Mode) -> Scalar:
    return mode.value + (mode.factor.log_determinant() - len(mode.effects) * np.log(2 * np.pi)) / 2


def marginal(problem: Problem, free: Outer, start: Inner) -> tuple[Scalar, Outer, Inner]:
    """The objective, its gradient and the mode. The objective is +inf if no mode was found.

    With f the joint objective and H its Hessian, the log determinant changes as tr(H^-1 dH),
    which needs H^-1 only where H has entries. The mode moves by -H^-1 d(grad f).
    """
    structure = structure_of(problem)
    mode = find_mode(problem, free, start)
    value = laplace_value(mode)
    weights = structure.weights(structure.selected_inverse(mode.factor)) / 2

    def slope(free: Outer, effects: Inner) -> Inner:
        return jax.grad(problem.joint, 1)(free, effects)

    def first_order(free: Outer, effects: Inner, weights: Array) -> Scalar:
        push = jax.linearize(lambda effects: slope(free, effects), effects)[1]
        traces = each(
            problem, lambda c, row: row @ push(structure.seed(c)), structure.palette(), weights
        )
        return problem.joint(free, effects) + traces.sum()

    by_free, by_effects = jnp.zeros_like(free), jnp.zeros_like(start)
    if problem.nodes > 1:
        both = jax.value_and_grad(quadrature_term, (1, 2, 3))
        term, (by_free, by_effects, by_curvature) = both(
            problem, free, mode.effects, mode.compressed[0]
        )
        value, weights = value + term, weights + by_curvature
    direct, indirect = jax.grad(first_order, (0, 1))(free, mode.effects, weights)
    adjoint = structure.solve(mode.factor, indirect + by_effects)
    through_mode = jax.grad(lambda free: slope(free, mode.effects) @ adjoint)(free)
    failure = jnp.where(jnp.isfinite(mode.value), jnp.inf, jnp.nan)
    return jnp.where(mode.found, value, failure), by_free + direct - through_mode, mode.effects


def sensitivities(
    problem: Problem, free: Outer, mode: Mode, directions: Float[Array, "count outer"]
) -> Float[Array, "count inner"]:
    """How the mode moves as the parameters move in each direction."""
    push = jax.linearize(lambda free: jax.grad(problem.joint, 1)(free, mode.effects), free)[1]
    structure = structure_of(problem)
    return jax.lax.map(lambda step: -structure.solve(mode.factor, push(step)), directions)


def pattern_holds(
    problem: Problem, free: Outer, effects: Inner, compressed: Compressed
) -> Bool[Array, ""]:
    """Whether the Hessian at this point has no entry outside the planned pattern."""
    structure = structure_of(problem)
    sizes = jnp.abs(structure.main_diagonal(structure.matrix(compressed)))
    probe = (2 + jnp.sin(jnp.arange(len(sizes)) ** 1.5)) / jnp.sqrt(jnp.where(sizes > 0, sizes, 1))
    slope = jax.grad(lambda effects: problem.joint(free, effects))
    error = jax.jvp(slope, [effects], [probe])[1] - structure.multiply(compressed, probe)
    return ~(jnp.abs(error) > 1e-7 * structure.multiply(jnp.abs(compressed), probe)).any()


def quadrature_terms(
    problem: Problem,
    free: Outer,
    effects: Inner,
    scale: Inner,
    nodes: int,
    segment_points: int = _SEGMENT_POINTS,
) -> Inner:
    """What adaptive Gauss-Hermite quadrature adds to the Laplace objective, for each effect.

    A model gives only the sum of its groups' terms. But the gradient holds each group's own
    slope, so integrating it from the mode to a node gives every group's rise at once. Effects
    that share a term must not both have a `scale`.
    """
    points, integrator, log_weights = _rule(nodes, segment_points)
    slope = jax.grad(lambda effects: problem.joint(free, effects))
    rises = integrator @ each(problem, lambda t: scale * slope(effects + scale * t), points)
    return -jax.nn.logsumexp(log_weights[:, None] - rises, axis=0)


def quadrature_term(problem: Problem, free: Outer, effects: Inner, curvature: Inner) -> Scalar:
    return quadrature_terms(problem, free, effects, 1 / jnp.sqrt(curvature), problem.nodes).sum()


@cache
def _rule(count: int, segment_points: int) -> tuple[Array, np.ndarray, np.ndarray]:
    """Points between the nodes, the weights that integrate from zero to each node, and theirs."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    edges = np.unique(np.append(np.round(nodes, 14), 0))
    middles, halves = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
    offsets, shares = np.polynomial.legendre.leggauss(segment_points)
    points = (middles[:, None] + halves[:, None] * offsets).ravel()
    passed = (points * nodes[:, None] > 0) & (np.abs(points) < np.abs(nodes)[:, None])
    integrator = passed * np.sign(points) * np.outer(halves, shares).ravel()
    return points, integrator, np.log(weights / weights.sum()) + nodes**2 / 2
