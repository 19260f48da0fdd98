"""One whole fit as a traced function, shared by single fits and studies."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from ecojax.core import Flaw, Scalar, Status
from ecojax.inference.curvature import Culprits, Curvature, analyse, culprits
from ecojax.inference.descent import Matrix, descend
from ecojax.inference.objective import Point, hessian, resolution
from ecojax.inference.problem import Inner, Outer, Problem

_ROUNDS = 6
_ACCEPTABLE = 1e-5  # g' H^-1 g, when rounding keeps the search from its tolerance


class Start(NamedTuple):
    """Where to begin, and how hard to try. These are data, so they cause no recompilation."""

    x: Any
    effects: Any
    inverse: Any  # a guess at the inverse Hessian
    scaled: Any  # whether that guess has the right size
    tolerance: Any  # on g' H^-1 g, the squared distance from the optimum in standard errors
    check: Any = True  # False stops at the end of the descent, with no Hessian or status
    precise: Any = True  # False allows one-sided differences in a clearly curved Hessian


class Estimate(NamedTuple):
    """An optimum with its uncertainty. The covariance is the square of `axes @ spread`."""

    free: Outer
    effects: Inner
    axes: Matrix  # columns are the Hessian's principal directions, on the free scale
    spread: Matrix
    flat: Bool[Array, " outer"]


class Solution(NamedTuple):
    estimate: Estimate
    x: Outer
    objective: Scalar
    loglik: Scalar
    status: Int[Array, ""]
    culprits: Culprits
    flaws: tuple[Flaw, ...]
    level: Bool[Array, ""]  # whether the search ended on a peak, flawed or not
    steepness: Outer  # the gradient that is left, scaled
    inverse: Matrix


class _Round(NamedTuple):
    point: Point
    curvature: Curvature
    inverse: Matrix
    number: Int[Array, ""]
    blocked: Bool[Array, ""]
    level: Bool[Array, ""]
    done: Bool[Array, ""]


def solve(problem: Problem, start: Start) -> Solution:
    """Descend and take the Hessian. Go on from that Hessian while it leaves any doubt."""
    last = jax.lax.while_loop(
        lambda state: ~state.done, lambda state: _round(problem, start, state), _before(start)
    )
    point, curvature = last.point, last.curvature
    x, objective = point.x, point.value
    if problem.structure is None:
        # The last Newton step is free, and squares the error.
        step = jnp.where(last.level & ~curvature.flat.any(), last.inverse @ point.gradient, 0)
        x, objective = x - step, objective - step @ point.gradient / 2

    free = problem.free(x)
    params = problem.params(free, point.effects)
    found, flaws = culprits(problem, x, curvature), problem.flaws(params)
    undetermined, degenerate = (
        jnp.isfinite(objective) & jnp.array([f.found for f in flaws if f.status is kind]).any()
        for kind in (Status.NOT_IDENTIFIED, Status.DEGENERATE)
    )
    outcomes = (
        (Status.NOT_FINITE, jnp.isnan(objective)),
        (Status.NOT_IDENTIFIED, undetermined),
        (Status.DEGENERATE, degenerate),
        (Status.INNER_FAILED, last.blocked & ~last.level),
        (Status.NOT_CONVERGED, ~last.level),
        (Status.NOT_IDENTIFIED, found.unidentified.any()),
        (Status.BOUNDARY, found.boundary.any()),
    )
    status = jnp.asarray(Status.CONVERGED.code)
    for outcome, happened in reversed(outcomes):
        status = jnp.where(happened, outcome.code, status)

    sound = last.level & ~undetermined & ~degenerate
    inflation = jnp.where(sound, problem.model.variance_inflation(params), jnp.nan)
    axes = problem.steps(x) @ curvature.axes
    spread = jnp.sqrt(inflation) * _spread(problem, free, point.effects, axes, curvature)
    return Solution(
        estimate=Estimate(free, point.effects, axes, spread, curvature.flat),
        x=x,
        objective=objective,
        loglik=-objective - problem.log_prior(params),
        status=status,
        culprits=found,
        flaws=flaws,
        level=last.level,
        steepness=curvature.scale * point.gradient,
        inverse=last.inverse,
    )


def _before(start: Start) -> _Round:
    x, zero, count = jnp.asarray(start.x), jnp.zeros(()), jnp.zeros((), int)
    ones = jnp.ones_like(x)
    curvature = Curvature(ones, ones, jnp.eye(len(x)), 0 * ones)
    point = Point(x, zero, 0 * ones, jnp.asarray(start.effects))
    no = zero > 0
    return _Round(point, curvature, jnp.asarray(start.inverse), count, no, no, no)


def _round(problem: Problem, start: Start, before: _Round) -> _Round:
    again, known = before.number > 0, before.curvature
    refining = known.flat.any()
    doubt = jnp.linalg.norm(known.vectors * known.flat, axis=1)
    downhill = jnp.where(before.point.gradient @ known.axes > 0, -1, 1)
    off_saddle = known.axes @ (downhill * (known.values < -known.threshold))
    descent = descend(
        problem,
        before.point.x + off_saddle,
        before.point.effects,
        before.inverse,
        again | start.scaled,
        start.tolerance,
        doubt * known.scale * 100 / resolution(problem),
    )
    point = descent.point
    wanted = jnp.isfinite(point.value) & start.check
    widths = jnp.sqrt(jnp.diagonal(descent.inverse))
    matrix = jax.lax.cond(
        wanted,
        lambda: hessian(problem, point, widths, again | start.precise),
        lambda: jnp.full_like(descent.inverse, jnp.nan),
    )
    curvature = analyse(problem, point, matrix)

    inverse = curvature.inverse()
    decrement = point.gradient @ inverse @ point.gradient
    level = (decrement < _ACCEPTABLE) & (curvature.values > -curvature.threshold).all()
    settled = level & (again | (decrement < 10 * start.tolerance))
    if problem.structure is not None:
        settled &= again | start.precise | (curvature.values > 1e-3).all()
    broken = ~jnp.isfinite(decrement) | ~wanted
    return _Round(
        point=point,
        curvature=curvature,
        inverse=jnp.where(broken, descent.inverse, inverse),
        number=before.number + 1,
        blocked=descent.blocked | wanted & broken & (problem.structure is not None),
        level=level & wanted,
        done=settled & (refining | ~curvature.flat.any()) | broken | (before.number + 1 >= _ROUNDS),
    )


def _spread(
    problem: Problem, free: Outer, effects: Inner, axes: Matrix, curvature: Curvature
) -> Matrix:
    """A root of the covariance along the principal directions, leaving out the flat ones."""
    curved = ~curvature.flat
    if not problem.scores:
        return jnp.diag(jnp.where(curved, 1 / jnp.sqrt(curvature.values), 0))
    push = jax.linearize(lambda free: problem.model.pointwise(problem.params(free, effects)), free)[
        1
    ]
    scores = jax.lax.map(push, axes.T)
    information = scores @ scores.T + curvature.vectors.T * problem.held @ curvature.vectors
    information = jnp.where(jnp.outer(curved, curved), information, jnp.eye(len(free)))
    return jnp.linalg.inv(jnp.linalg.cholesky(information)).T * curved
