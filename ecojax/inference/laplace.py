"""The marginal objective, with the random effects integrated out, and its exact gradient."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ecojax.core import Scalar
from ecojax.inference.modes import Mode, each, find_mode, structure_of
from ecojax.inference.problem import Inner, Outer, Problem
from ecojax.inference.quadrature import curvature_of, quadrature_term
from ecojax.numerics.structure import Compressed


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
            problem, free, mode.effects, curvature_of(problem, mode)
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
