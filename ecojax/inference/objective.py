"""What the optimiser minimises, and its first two derivatives."""

from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from ecojax.core import Flaw, Scalar
from ecojax.inference.descent import Matrix, Point, State, descend
from ecojax.inference.laplace import marginal
from ecojax.inference.problem import Inner, Outer, Problem

# A Hessian's columns are taken side by side for up to so many parameters and data.
_FEW, _SMALL = 6, 2**11

Landing: TypeAlias = tuple[Point, Matrix, Bool[Array, ""]]


class Checks(NamedTuple):
    """What the model has to say about an optimum."""

    flaws: tuple[Flaw, ...]
    variance_inflation: Scalar
    log_prior: Scalar


class Evaluator:
    """All that the solver asks of a problem, under a trace. The quick tier has a host's form.

    The solver uses only the arrays of `xp` and the loops here, so both tiers run the same steps.
    """

    xp: ModuleType = jnp

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @staticmethod
    def while_loop(unfinished: Callable, advance: Callable, state: State) -> State:
        return jax.lax.while_loop(unfinished, advance, state)

    @staticmethod
    def cond(wanted: Array, then: Callable[[], State], otherwise: Callable[[], State]) -> State:
        return jax.lax.cond(wanted, then, otherwise)

    def evaluate(self, x: Outer, effects: Inner) -> Point:
        return evaluate(self.problem, x, effects)

    def descend(self, x: Outer, effects: Inner, inverse: Matrix, *settings: Array) -> Landing:
        """The end of a descent, its inverse Hessian, and whether the random effects blocked it."""
        end = descend(self, x, effects, inverse, *settings)
        return end.point, end.inverse, end.blocked

    def hessian(self, point: Point, widths: Outer, central: Bool[Array, ""]) -> Matrix:
        """Exact without random effects, and otherwise from differences of exact gradients.

        `widths` are rough standard errors. One-sided differences cost half, and give five digits.
        """
        if self.problem.structure is None:
            return self.exact_hessian(point, widths)
        xp, held = self.xp, self.problem.held
        identity = xp.eye(len(held))
        steps = xp.where(central, 1e-3, 1e-5) * xp.minimum(widths, 1)
        moving, sides = xp.argsort(held, stable=True), 1 + central

        def add(state: tuple[Array, Matrix]) -> tuple[Array, Matrix]:
            index, matrix = state
            row, sign = moving[index // sides], 1 - 2 * (index % sides)
            moved = self.evaluate(point.x + sign * steps[row] * identity[row], point.effects)
            change = xp.where(xp.isfinite(moved.value), moved.gradient - point.gradient, xp.nan)
            return index + 1, matrix + xp.outer(identity[row], change / (sign * sides * steps[row]))

        matrix, count = identity * held, sides * (~held).sum()
        if len(held):
            first = xp.zeros((), int), matrix
            matrix = self.while_loop(lambda state: state[0] < count, add, first)[1]
        return (matrix + matrix.T) / 2

    def exact_hessian(self, point: Point, widths: Outer) -> Matrix:
        slope = jax.grad(lambda x: _direct(self.problem, x, point.effects))
        size = len(point.x)
        if size <= _FEW and self.problem.data_size() <= _SMALL:
            matrix = jax.jacfwd(slope)(point.x)
        else:
            matrix = jax.lax.map(jax.linearize(slope, point.x)[1], jnp.eye(size))
        return (matrix + matrix.T) / 2

    def checks(self, free: Outer, effects: Inner) -> Checks:
        problem = self.problem
        params = problem.params(free, effects)
        inflation = jnp.asarray(problem.model.variance_inflation(params), float)
        return Checks(problem.flaws(params), inflation, problem.log_prior(params))

    def score_spread(
        self, free: Outer, effects: Inner, axes: Matrix, vectors: Matrix, curved: Array
    ) -> Matrix:
        """A root of the covariance along `axes`, from the outer product of the scores."""
        problem = self.problem
        _, push = jax.linearize(
            lambda at: problem.model.score_terms(problem.params(at, effects)), free
        )
        scores = jax.lax.map(push, axes.T)
        information = scores @ scores.T + vectors.T * problem.held @ vectors
        information = jnp.where(jnp.outer(curved, curved), information, jnp.eye(len(free)))
        return jnp.linalg.inv(jnp.linalg.cholesky(information)).T * curved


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
    """The least scaled curvature that the Hessian can tell from none."""
    return 1e-8 if problem.structure is None else 1e-6


def pin_energy(problem: Problem, x: Outer, effects: Inner) -> Scalar:
    assert problem.pin is not None
    return problem.pin.energy(problem.model, problem.params(problem.free(x), effects))


def _direct(problem: Problem, x: Outer, effects: Inner) -> Scalar:
    return problem.joint(problem.free(x), effects) + _springs(problem, x, effects)


def _springs(problem: Problem, x: Outer, effects: Inner) -> Scalar:
    """The coordinates of fixed parameters do nothing, so a unit spring keeps them at zero."""
    total = jnp.where(problem.held, x**2, 0).sum() / 2
    return total if problem.pin is None else total + pin_energy(problem, x, effects)
