"""One whole fit, for single fits and studies alike, under a trace or driven by the host."""

from typing import Any, NamedTuple

from jaxtyping import Array, Bool, Int

from ecojax.core import Flaw, Scalar, Status
from ecojax.inference.curvature import Curvature, Flatness, analyse, flat_parameters
from ecojax.inference.objective import Evaluator, Landing, Matrix, Point, resolution
from ecojax.inference.problem import Inner, Outer, Problem

_ROUNDS = 6
_ACCEPTABLE = 1e-5  # g' H^-1 g, when rounding keeps the search from its tolerance


class Start(NamedTuple):
    """Where to begin, and how hard to try. These are data, so they cause no recompilation.

    They are Python's, NumPy's or JAX's, as the tier and the caller have them.
    """

    x: Any
    effects: Any
    inverse: Any  # a guess at the inverse Hessian
    scaled: Any  # whether that guess has the right size
    tolerance: Any  # on g' H^-1 g, the squared distance from the optimum in standard errors
    check: Any = True  # False stops at the end of the descent, with no Hessian or status
    precise: Any = True  # False allows one-sided differences in a clearly curved Hessian


class Estimate(NamedTuple):
    """An optimum with its uncertainty. The covariance is the square of `root`."""

    free: Outer
    effects: Inner
    axes: Matrix  # columns are the Hessian's principal directions, on the free scale
    spread: Matrix
    flat: Bool[Array, " outer"]

    @property
    def root(self) -> Matrix:
        return self.axes @ self.spread


class Departure(NamedTuple):
    """The arguments of a round's descent."""

    x: Outer
    effects: Inner
    inverse: Matrix
    scaled: Bool[Array, ""]
    tolerance: Scalar
    strictness: Outer


class Solution(NamedTuple):
    estimate: Estimate
    x: Outer
    objective: Scalar
    loglik: Scalar
    status: Int[Array, ""]
    flatness: Flatness
    flaws: tuple[Flaw, ...]
    level: Bool[Array, ""]  # whether the search ended on a peak, flawed or not
    steepness: Outer  # the gradient that is left, scaled
    inverse: Matrix


class Round(NamedTuple):
    """Where a descent ended, and what the Hessian there says."""

    point: Point
    curvature: Curvature
    inverse: Matrix
    number: Int[Array, ""]
    blocked: Bool[Array, ""]
    level: Bool[Array, ""]
    done: Bool[Array, ""]


def solve(problem: Problem, start: Start) -> Solution:
    return search(Evaluator(problem), start)


def search(objective: Evaluator, start: Start) -> Solution:
    """Descend and take the Hessian. Go on from that Hessian while it leaves any doubt."""

    def another(before: Round) -> Round:
        landing = objective.descend(*departure(objective, start, before))
        return arrival(objective, start, before, landing)

    last = objective.while_loop(lambda state: ~state.done, another, outset(objective, start))
    return verdict(objective, last)


def verdict(objective: Evaluator, last: Round) -> Solution:
    """The estimate and its status, after the last round."""
    problem, xp = objective.problem, objective.xp
    point, curvature = last.point, last.curvature
    x, value = point.x, point.value
    if problem.structure is None:
        # The last Newton step is free, and squares the error.
        step = xp.where(last.level & ~curvature.flat.any(), last.inverse @ point.gradient, 0)
        x, value = x - step, value - step @ point.gradient / 2

    free = problem.free(x)
    found = flat_parameters(problem, x, curvature)
    flaws, inflation, log_prior = objective.checks(free, point.effects)
    undetermined, degenerate = (
        xp.isfinite(value) & xp.array([f.found for f in flaws if f.status is kind]).any()
        for kind in (Status.NOT_IDENTIFIED, Status.DEGENERATE)
    )
    outcomes = (
        (Status.NOT_FINITE, xp.isnan(value)),
        (Status.NOT_IDENTIFIED, undetermined),
        (Status.DEGENERATE, degenerate),
        (Status.INNER_FAILED, last.blocked & ~last.level),
        (Status.NOT_CONVERGED, ~last.level),
        (Status.NOT_IDENTIFIED, found.unidentified.any()),
        (Status.BOUNDARY, found.boundary.any()),
    )
    status = xp.asarray(Status.CONVERGED.code)
    for outcome, happened in reversed(outcomes):
        status = xp.where(happened, outcome.code, status)

    sound = last.level & ~undetermined & ~degenerate
    inflation = xp.where(sound, inflation, xp.nan)
    axes = problem.steps(x) @ curvature.axes
    spread = xp.sqrt(inflation) * _spread(objective, free, point.effects, axes, curvature)
    return Solution(
        estimate=Estimate(free, point.effects, axes, spread, curvature.flat),
        x=x,
        objective=value,
        loglik=-value - log_prior,
        status=status,
        flatness=found,
        flaws=flaws,
        level=last.level,
        steepness=curvature.scale * point.gradient,
        inverse=last.inverse,
    )


def scout(objective: Evaluator, start: Start) -> Solution:
    """What `search` gives for a start that asks for no check, without the fields it leaves void."""
    point, inverse, _ = objective.descend(*start[:5], 0 * start.x)
    void: Any = dict.fromkeys(Solution._fields)
    estimate = Estimate(objective.problem.free(point.x), point.effects, *[None] * 3)  # type: ignore[arg-type]
    found = {"estimate": estimate, "x": point.x, "objective": point.value, "inverse": inverse}
    return Solution(**void | found)


def outset(objective: Evaluator, start: Start) -> Round:
    """What stands for the round before the first."""
    xp = objective.xp
    x, zero, count = xp.asarray(start.x), xp.zeros(()), xp.zeros((), int)
    ones = xp.ones_like(x)
    curvature = Curvature(ones, ones, xp.eye(len(x)), 0 * ones)
    point = Point(x, zero, 0 * ones, xp.asarray(start.effects))
    no = zero > 0
    return Round(point, curvature, xp.asarray(start.inverse), count, no, no, no)


def departure(objective: Evaluator, start: Start, before: Round) -> Departure:
    """The next descent steps off any saddle, and is strict along flat directions."""
    xp, known = objective.xp, before.curvature
    doubt = xp.linalg.norm(known.vectors * known.flat, axis=1)
    downhill = xp.where(before.point.gradient @ known.axes > 0, -1, 1)
    off_saddle = known.axes @ (downhill * (known.values < -known.threshold))
    return Departure(
        before.point.x + off_saddle,
        before.point.effects,
        before.inverse,
        (before.number > 0) | start.scaled,
        start.tolerance,
        doubt * known.scale * 100 / resolution(objective.problem),
    )


def arrival(objective: Evaluator, start: Start, before: Round, landing: Landing) -> Round:
    """Take the Hessian where a descent has ended, and decide whether to go on."""
    problem, xp = objective.problem, objective.xp
    again, refining = before.number > 0, before.curvature.flat.any()
    point, learnt, blocked = landing
    wanted = xp.isfinite(point.value) & start.check
    widths = xp.sqrt(xp.diagonal(learnt))
    matrix = objective.cond(
        wanted,
        lambda: objective.hessian(point, widths, again | start.precise),
        lambda: xp.full_like(learnt, xp.nan),
    )
    curvature = analyse(problem, point, matrix)

    inverse = curvature.inverse()
    decrement = point.gradient @ inverse @ point.gradient
    level = (decrement < _ACCEPTABLE) & (curvature.values > -curvature.threshold).all()
    settled = level & (again | (decrement < 10 * start.tolerance))
    if problem.structure is not None:
        settled &= again | start.precise | (curvature.values > 1e-3).all()
    broken = ~xp.isfinite(decrement) | ~wanted
    return Round(
        point=point,
        curvature=curvature,
        inverse=xp.where(broken, learnt, inverse),
        number=before.number + 1,
        blocked=blocked | wanted & broken & (problem.structure is not None),
        level=level & wanted,
        done=settled & (refining | ~curvature.flat.any()) | broken | (before.number + 1 >= _ROUNDS),
    )


def _spread(
    objective: Evaluator, free: Outer, effects: Inner, axes: Matrix, curvature: Curvature
) -> Matrix:
    """A root of the covariance along the principal directions, leaving out the flat ones."""
    xp, curved = objective.xp, ~curvature.flat
    if objective.problem.scores:
        return objective.score_spread(free, effects, axes, curvature.vectors, curved)
    return xp.diag(xp.where(curved, 1 / xp.sqrt(curvature.values), 0))
