"""BFGS with one evaluation in each pass, so that the objective is compiled once.

Optax's L-BFGS holds the objective in its line search as well, and took twice as long to compile.
SciPy's cannot run under a trace, and both tiers must take the same steps.
"""

from collections.abc import Callable
from functools import partial
from types import ModuleType
from typing import NamedTuple, Protocol, TypeAlias, TypeVar

from jaxtyping import Array, Bool, Float, Int

from ecojax.core import Scalar
from ecojax.inference.problem import Inner, Outer, Problem

_SPENT = 1e-5
_PATIENCE = 20  # passes that improve neither the value nor the gradient

State = TypeVar("State")
Matrix: TypeAlias = Float[Array, "outer outer"]


class Point(NamedTuple):
    """`value` is +inf where the random effects have no mode, and NaN where it is undefined."""

    x: Outer
    value: Scalar
    gradient: Outer
    effects: Inner


class Surface(Protocol):
    """What a descent asks of an `Evaluator`."""

    problem: Problem
    xp: ModuleType

    def evaluate(self, x: Outer, effects: Inner) -> Point: ...

    def while_loop(self, unfinished: Callable, advance: Callable, state: State) -> State: ...


class Descent(NamedTuple):
    """The state of the search, and its result."""

    point: Point
    inverse: Matrix  # approximates the inverse Hessian
    scaled: Bool[Array, ""]  # whether `inverse` has the right size yet
    direction: Outer
    length: Scalar
    radius: Scalar
    least_gradient: Scalar
    idle: Int[Array, ""]
    evaluations: Int[Array, ""]
    blocked: Bool[Array, ""]  # whether the random effects failed at the last point tried
    done: Bool[Array, ""]


def descend(
    objective: Surface,
    x: Outer,
    effects: Inner,
    inverse: Matrix,
    scaled: Bool[Array, ""],
    tolerance: Scalar,
    strictness: Outer,
) -> Descent:
    """Go on until g' H^-1 g is below `tolerance` and each |g| is below 1 / `strictness`."""
    step = partial(advance, objective, tolerance, strictness)
    first = begin(objective.xp, x, effects, inverse, scaled)
    return objective.while_loop(lambda state: ~state.done, step, first)


def begin(
    xp: ModuleType, x: Outer, effects: Inner, inverse: Matrix, scaled: Bool[Array, ""]
) -> Descent:
    """The state before the first evaluation."""
    zeros, zero, count = xp.zeros_like(x), xp.zeros(()), xp.zeros((), int)
    point = Point(x, zero + xp.inf, zeros, effects)
    return Descent(
        point,
        inverse,
        scaled,
        zeros,
        zero,
        zero + 1,
        zero + xp.inf,
        count,
        count,
        zero > 0,
        zero > 0,
    )


def advance(objective: Surface, tolerance: Scalar, strictness: Outer, state: Descent) -> Descent:
    """One pass, with one evaluation."""
    problem, xp = objective.problem, objective.xp
    budget = 300 + 20 * len(state.direction)
    rounding = 1e-14 if problem.structure is None else 1e-11
    here, first = state.point, state.evaluations == 0
    step = state.length * state.direction
    trial = objective.evaluate(here.x + step, here.effects)
    finite = xp.isfinite(trial.value + trial.gradient.sum())
    slope, rise = here.gradient @ step, trial.value - here.value
    noise = rounding * (100 + xp.abs(trial.value))
    # Where rounding hides the fall in value, a flatter slope shows that the step was good.
    flatter = (rise <= noise) & (xp.abs(trial.gradient @ step) <= -0.9 * slope)
    accept = first | finite & ((rise <= 1e-4 * slope) | flatter)

    moved = accept & ~first
    inverse = _updated(state.inverse, state.scaled, step, trial.gradient - here.gradient)
    inverse = xp.where(moved, inverse, state.inverse)
    point = Point(*(xp.where(accept, *pair) for pair in zip(trial, here, strict=True)))
    moving = _moving(problem, point.gradient, inverse)
    gradient = moving * point.gradient
    direction = -(moving * (inverse @ gradient))
    radius = xp.where(moved, xp.maximum(state.radius, 2 * _largest(step)), state.radius)
    shrink = xp.where(finite, xp.clip(slope / (2 * (slope - rise)), 0.1, 0.5), 0.2)
    reach = xp.minimum(1, radius / _largest(direction))

    steepest = _largest(gradient)
    progress = accept & ((rise < -noise) | (steepest < 0.9 * state.least_gradient))
    idle = xp.where(progress, 0, state.idle + 1)
    scaled = state.scaled | moved
    level = (-gradient @ direction < tolerance) & (_largest(strictness * gradient) < 1)
    stuck = first & ~finite | (idle > _PATIENCE) | (state.evaluations >= budget)
    return Descent(
        point=point,
        inverse=inverse,
        scaled=scaled,
        direction=direction,
        length=xp.where(accept, reach, state.length * shrink),
        radius=radius,
        least_gradient=xp.where(progress, steepest, state.least_gradient),
        idle=idle,
        evaluations=state.evaluations + 1,
        blocked=trial.value == xp.inf,
        done=level | stuck,
    )


def _moving(problem: Problem, gradient: Outer, inverse: Matrix) -> Bool[Array, " outer"]:
    """Leaves behind coordinates that have nothing left to gain on their way to a boundary.

    As a variance falls further, the effects' Hessian grows so ill-conditioned that rounding
    swamps the gradient.
    """
    spent = (abs(gradient) < _SPENT) & (inverse.diagonal() > 0.1 / _SPENT)
    return ~spent | (problem.structure is None)


def _updated(inverse: Matrix, scaled: Bool[Array, ""], step: Outer, change: Outer) -> Matrix:
    """The BFGS update. Where the curvature is not positive, the next step is made longer."""
    xp, curvature = step.__array_namespace__(), step @ change
    sized = xp.where(scaled, 1, curvature / (change @ change)) * inverse
    image = sized @ change
    mixed = (1 + change @ image / curvature) / 2 * step - image
    updated = sized + (xp.outer(step, mixed) + xp.outer(mixed, step)) / curvature
    positive = curvature > 1e-10 * xp.sqrt((step @ step) * (change @ change))
    return xp.where(positive, updated, 2 * inverse)


def _largest(vector: Outer) -> Scalar:
    return abs(vector).max(initial=0)
