"""`solve`: a whole fit under a trace, differentiable in the data."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from ecojax.core import EcojaxError, Params, Scalar, Status, checked_seed, whole_number
from ecojax.core.derivatives import jvp_of_changes
from ecojax.core.status import STATUSES
from ecojax.core.tiers import nestable
from ecojax.inference import delta, solver
from ecojax.inference import starts as searching
from ecojax.inference.laplace import pattern_holds
from ecojax.inference.marginal_likelihood import Objective
from ecojax.inference.marginal_value import marginal_value, params_at
from ecojax.inference.modes import expand
from ecojax.inference.problem import Inner, Outer, Problem
from ecojax.inference.solver import Solution, Start

_AT_OPTIMUM = np.array([status.at_optimum for status in STATUSES])
_SMOOTH = np.array([status in (Status.CONVERGED, Status.BOUNDARY) for status in STATUSES])


class Optimum(NamedTuple):
    """Where `solve` ended. A failure is a `status`, and its derivatives are NaN.

    Attributes:
        x: The estimates, as the objective takes them.
        params: The same as `log_density` takes them, with random effects at their mode.
        loglik: The log-likelihood, with random effects integrated out and without priors.
        cov: The covariance of `x`. It is NaN where `fit` would give no standard error.
        status: The `code` of a `Status`.
    """

    x: Float[Array, " x"]
    params: Params
    loglik: Scalar
    cov: Float[Array, "x x"]
    status: Int[Array, ""]

    @property
    def converged(self) -> Bool[Array, ""]:
        return self.status == Status.CONVERGED.code


def solve(objective: Objective, *, starts: int | None = None, seed: int = 0) -> Optimum:
    """Minimise an objective, as `fit` does. It works under `jit`, `vmap` and `grad`.

    Derivatives in the data, the priors or the fixed values come from the implicit function theorem.

    Args:
        objective: What `ej.objective` returned.
        starts: How many starts to try, as in `fit`. One is quickest, where there is one peak.
        seed: Seeds the scattered starts.
    """
    if not isinstance(objective, Objective):
        raise EcojaxError(
            f"ej.solve takes an objective, not a {type(objective).__name__}. "
            "Write ej.solve(ej.objective(model))."
        )
    if starts is None:
        usual, most = searching.default_starts(objective.problem)
    else:
        usual = most = whole_number(starts, "starts")
    generator = np.random.default_rng(checked_seed(seed))
    shifts = generator.normal(size=(most - 1, len(objective.problem.held)))
    return _solve(objective, np.pad(shifts, ((1, 0), (0, 0))), usual)


class _Peak(NamedTuple):
    """An optimum, with its place in the optimiser's coordinates, where rounding does least harm."""

    place: Outer
    effects: Inner
    loglik: Scalar
    cov: Float[Array, "outer outer"]
    status: Int[Array, ""]


@nestable
def _solve(objective: Objective, shifts: Float[Array, "starts outer"], usual: int) -> Optimum:
    problem, moving = objective.problem, np.array(objective.moving, dtype=int)

    @jax.custom_jvp
    def peak(problem: Problem, *settings: Array) -> _Peak:
        return _concluded(problem, _best(problem, objective.variances, *settings))

    def moves(inputs: PyTree, changes: PyTree) -> tuple[_Peak, _Peak]:
        found = peak(*inputs)
        return found, _moves(inputs[0], changes[0], found)

    peak.defjvp(moves, symbolic_zeros=True)
    found = peak(problem, objective.origin, objective.effects, shifts, usual)
    free = problem.free(found.place)
    params, cov = problem.params(free, found.effects), found.cov[np.ix_(moving, moving)]
    return Optimum(free[moving], params, found.loglik, cov, found.status)


def _best(
    problem: Problem,
    variances: tuple[int, ...],
    origin: Outer,
    effects: Inner,
    shifts: Float[Array, "starts outer"],
    usual: Int[Array, ""],
) -> Solution:
    """The search of `fit` as one loop, so that the solver is compiled once.

    Scattered starts come first, with more after a degenerate peak. Then come small variances.
    """
    size, count = len(origin), len(shifts)
    drops = [
        np.eye(size)[p] * drop for p in variances for drop in searching.variance_drops(problem)
    ]
    steps = jnp.concatenate([shifts * ~problem.held, -np.reshape(drops, (len(drops), size))])
    order = jnp.arange(len(steps))
    first = Start(origin, effects, jnp.eye(size), jnp.array(False), searching.TOLERANCE)
    run = jax.jit(lambda start: solver.solve(problem, start))

    def rank(solution: Solution) -> Array:
        sound = solution.level & jnp.asarray(_AT_OPTIMUM)[solution.status]
        degenerate = solution.status == Status.DEGENERATE.code
        return jnp.select([sound, degenerate, jnp.isfinite(solution.objective)], [3, 2, 1], 0)

    def advance(state: tuple[Array, Solution, Array]) -> tuple[Array, Solution, Array]:
        turn, best, _ = state
        nearby = first._replace(
            x=best.x, effects=best.estimate.effects, inverse=best.inverse, scaled=jnp.array(True)
        )
        start = jax.tree.map(lambda *pair: jnp.where(turn < count, *pair), first, nearby)
        new = run(start._replace(x=start.x + steps[turn]))
        higher = new.objective < best.objective - searching.AGREEMENT
        better = (turn == 0) | (rank(new) > rank(best)) | (rank(new) == rank(best)) & higher
        best = jax.tree.map(lambda *pair: jnp.where(better, *pair), new, best)

        more = jnp.where(turn < usual, rank(best) == 2, state[2])
        doubtful = (jnp.diagonal(best.inverse) > searching.VAGUE**2) & (best.x >= 2 * steps)
        probe = (rank(best) == 3) & (doubtful & (steps < 0)).any(1)
        wanted = jnp.where(order < count, (order < usual) | more, probe) & (order > turn)
        return jnp.where(wanted, order, len(steps)).min(), best, more

    blank = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), run.eval_shape(first))
    state = jnp.zeros((), int), blank, jnp.array(False)
    return jax.lax.while_loop(lambda state: state[0] < len(steps), advance, state)[1]


def _concluded(problem: Problem, solution: Solution) -> _Peak:
    estimate, status = solution.estimate, solution.status
    root = estimate.root
    valid = jnp.isfinite(delta.variances(estimate, estimate.axes.T))
    if problem.structure is not None:
        where = problem, estimate.free, estimate.effects
        holds = pattern_holds(*where, expand(*where)[2])
        status, valid = jnp.where(holds, status, Status.INNER_FAILED.code), valid & holds
    cov = jnp.where(jnp.outer(valid, valid), root @ root.T, jnp.nan)
    return _Peak(solution.x, estimate.effects, solution.loglik, cov, status)


def _moves(problem: Problem, change: Problem, peak: _Peak) -> _Peak:
    """How the peak moves, since the slope there stays zero."""

    def height(problem: Problem, place: Outer) -> Scalar:
        springs = (problem.held * place**2).sum() / 2
        return marginal_value(problem, problem.free(place), peak.effects) + springs

    def curvature(problem: Problem, place: Outer) -> Float[Array, "outer outer"]:
        return jax.jacfwd(jax.grad(height, 1), 1)(problem, place)

    def results(problem: Problem, place: Outer) -> tuple[Inner, Scalar, Array]:
        params, steps = params_at(problem, problem.free(place), peak.effects), problem.steps(place)
        cov = steps @ jnp.linalg.solve(curvature(problem, place), steps.T)
        return (
            problem.inner.pack(params),
            -height(problem, place) - problem.log_prior(params),
            problem.model.variance_inflation(params) * cov,
        )

    slope = jax.grad(height, 1)
    pull = jvp_of_changes(lambda problem: slope(problem, peak.place), (problem,), (change,))
    smooth = jnp.where(jnp.asarray(_SMOOTH)[peak.status], 1, jnp.nan)
    step = -smooth * (jnp.linalg.inv(curvature(problem, peak.place)) @ pull)
    effects, loglik, cov = jvp_of_changes(results, (problem, peak.place), (change, step))
    if problem.model.with_true_curvature() is not problem.model:
        cov *= jnp.nan  # it comes from expected information, which autodiff cannot follow
    return _Peak(step, effects, loglik, cov, np.zeros((), jax.dtypes.float0))  # type: ignore[arg-type]
