"""What the optimiser minimises, and its first two derivatives."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ecojax.core import Scalar
from ecojax.inference.laplace import marginal
from ecojax.inference.problem import Inner, Outer, Problem


class Point(NamedTuple):
    """`value` is +inf where the random effects have no mode, and NaN where it is undefined."""

    x: Outer
    value: Scalar
    gradient: Outer
    effects: Inner


def evaluate(problem: Problem, x: Outer, effects: Inner) -> Point:
    """The objective at x. The search for the mode begins at `effects`."""
    if problem.structure is None:
        value, gradient = jax.value_and_grad(_direct, 1)(problem, x, effects)
        return Point(x, jnp.where(jnp.isfinite(value), value, jnp.nan), gradient, effects)
    free, pull = jax.vjp(problem.free, x)
    value, by_free, effects = marginal(problem, free, effects)
    extra, by_x = jax.value_and_grad(_springs, 1)(problem, x, effects)
    return Point(x, value + extra, pull(by_free)[0] + by_x, effects)


def resolution(problem: Problem) -> float:
    """The least scaled curvature that `hessian` can tell from none."""
    return 1e-8 if problem.structure is None else 1e-6


def hessian(
    problem: Problem, point: Point, widths: Outer, central: Bool[Array, ""]
) -> Float[Array, "outer outer"]:
    """Exact without random effects, and otherwise from differences of exact gradients.

    `widths` are rough standard errors. One-sided differences cost half, and give five digits.
    """
    size = len(point.x)
    identity = jnp.eye(size)
    if problem.structure is None:
        slope = jax.grad(lambda x: _direct(problem, x, point.effects))
        matrix = jax.lax.map(jax.linearize(slope, point.x)[1], identity)
        return (matrix + matrix.T) / 2

    steps = jnp.where(central, 1e-3, 1e-5) * jnp.minimum(widths, 1)
    moving = jnp.argsort(problem.held, stable=True)
    sides = 1 + central

    def add(index: Array, matrix: Array) -> Array:
        row, sign = moving[index // sides], 1 - 2 * (index % sides)
        moved = evaluate(problem, point.x + sign * steps[row] * identity[row], point.effects)
        change = jnp.where(jnp.isfinite(moved.value), moved.gradient - point.gradient, jnp.nan)
        return matrix + jnp.outer(identity[row], change / (sign * sides * steps[row]))

    matrix = identity * problem.held
    if size:
        matrix = jax.lax.fori_loop(0, sides * (~problem.held).sum(), add, matrix)
    return (matrix + matrix.T) / 2


def _direct(problem: Problem, x: Outer, effects: Inner) -> Scalar:
    return problem.joint(problem.free(x), effects) + _springs(problem, x, effects)


def _springs(problem: Problem, x: Outer, effects: Inner) -> Scalar:
    """The coordinates of fixed parameters do nothing, so a unit spring keeps them at zero."""
    total = jnp.where(problem.held, x**2, 0).sum() / 2
    if problem.pin is None:
        return total
    return total + problem.pin.energy(problem.model, problem.params(problem.free(x), effects))
