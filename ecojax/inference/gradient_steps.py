"""The search of a fit by an optax optimiser, on all the data or on minibatches."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int, PRNGKeyArray

from ecojax.core import EcojaxError, Model, Scalar, Status, whole_number
from ecojax.core.progress import progress_bar
from ecojax.core.runtime import compiled
from ecojax.core.tiers import tiered
from ecojax.inference.curvature import Curvature, Flatness, analyse
from ecojax.inference.marginal_value import marginal_value
from ecojax.inference.minibatches import InPasses, Minibatch
from ecojax.inference.objective import Evaluator, Point, evaluate
from ecojax.inference.problem import Inner, Outer, Problem
from ecojax.inference.quick import HostEvaluator
from ecojax.inference.solver import Estimate, Solution, Start
from ecojax.inference.starts import TOLERANCE, Search, solve
from ecojax.inference.unknowns import Unknowns

if TYPE_CHECKING:
    from optax import GradientTransformation, OptState

MOST_FOR_HESSIAN = 2_000  # parameters
MOST_FOR_BFGS = 10_000  # its matrices then take 800 MB each
_STEPS = 1000
_STRETCHES = 20  # between which the bar moves, and the tuned tier may take over
_LEAST_PASS = 2**13  # units, so that small batches do not slow the exact density
_LEVEL = 1e-9  # a gradient at which further steps are skipped
_NEAR = 0.25  # the longest Newton step that counts as finishing a search, in units of the link
_NO_ERRORS = "The estimates are where it ended, and have no standard errors."


@dataclass(frozen=True)
class Stepping:
    """The arguments of `fit` that set up the search."""

    optimizer: "GradientTransformation"
    steps: int
    batch: int | None

    @staticmethod
    def of(optimizer: object, steps: object, batch: object, size: int) -> "Stepping | None":
        """None leaves the fit to the usual search."""
        if optimizer is None and (steps is not None or batch is not None):
            raise EcojaxError("steps and batch need an optimizer, such as optax.adam(0.03).")
        if optimizer is None and size <= MOST_FOR_BFGS:
            return None
        import optax

        optimizer = optax.lbfgs() if optimizer is None else optimizer
        if not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
            raise EcojaxError(
                f"optimizer must be one of optax's, such as optax.adam(0.03), not {optimizer!r}."
            )
        steps = _STEPS if steps is None else whole_number(steps, "steps")
        return Stepping(optimizer, steps, None if batch is None else whole_number(batch, "batch"))


class _State(NamedTuple):
    x: Outer
    effects: Inner
    memory: "OptState"  # the optimiser's
    sound: Outer  # the last point with a finite value and gradient
    best: Outer  # the lowest so far, or with minibatches the mean of the last steps
    lowest: Scalar
    stumbles: Int[Array, ""]


def stepped_search(
    model: Model, problem: Problem, unknowns: Unknowns, first: Start, how: Stepping, seed: int
) -> Search:
    """Optax's steps. If they end beside a peak, the usual solver finishes there and judges it."""
    batch = how.batch
    if batch is not None and unknowns.inner.size:
        raise EcojaxError(
            "Random effects join the units, so minibatches cannot fit them. Leave batch out."
        )
    if batch is not None and batch >= model.unit_count():
        batch = None
    exact = problem
    if batch is not None:
        model.check_subsets(unknowns.starts())
        size = min(max(batch, _LEAST_PASS), model.unit_count())
        exact = replace(problem, model=InPasses(problem.model, size))

    # Learning rates are customarily for a mean loss.
    scale = 1 / (model.info.sample_size or model.info.observations or 1)
    state, key = _first(how.optimizer, first.x, first.effects), jax.random.key(seed)
    ends = np.unique(np.linspace(0, how.steps, _STRETCHES + 1).astype(int)).tolist()
    with progress_bar(how.steps, None) as advance:
        for span in pairwise(ends):
            state = _steps(how.optimizer, batch, problem, state, key, scale, span, how.steps)
            advance(span[1] - span[0])
    x, effects = np.asarray(state.best), np.asarray(state.effects)
    stumbles = int(state.stumbles)
    advice = (
        f" {stumbles:,} steps landed where the likelihood is undefined, so lower the learning rate."
        if stumbles
        else ""
    )
    if len(x) > MOST_FOR_HESSIAN:
        reason = (
            f"With {len(x):,} parameters there are too many for a Hessian, so the optimum is not "
            f"checked. The optimiser had {how.steps:,} steps. {_NO_ERRORS}{advice}"
        )
        return _stopped(exact, jax.device_get(_evaluate(exact, x, effects)), reason)
    point, curvature = jax.device_get(_survey(exact, x, effects))
    if (solution := _finished(exact, point, curvature)) is not None:
        return Search(solution, np.array([solution.objective]))
    reason = (
        f"Not converged: after {how.steps:,} steps the optimiser is not at a peak. {_NO_ERRORS}"
        f"{advice or ' Take more steps, or let the learning rate decay.'}"
    )
    return _stopped(exact, point, reason)


def _finished(problem: Problem, point: Point, curvature: Curvature) -> Solution | None:
    """A long way on could undo a network's early stopping, so only Newton's own gain is taken."""
    if not np.isfinite(point.value + curvature.values.sum()) or (curvature.values < -1e-3).any():
        return None
    inverse = curvature.inverse()
    step = inverse @ point.gradient
    decrement = step @ point.gradient
    if decrement > 1 and np.abs(step).max() > _NEAR:
        return None
    solution = solve(problem, Start(point.x, point.effects, inverse, True, TOLERANCE))
    return solution if point.value - solution.objective < 2 * decrement + 0.05 else None


def _stopped(problem: Problem, point: Point, reason: str) -> Search:
    """One axis of unknown length stands for the covariance, so every error comes out as NaN."""
    free, log_prior = jax.device_get(_free_and_prior(problem, point.x, point.effects))
    finite, nobody = np.isfinite(point.value), np.zeros(len(free), dtype=bool)
    unknown: Any = np.full((len(free), 1), np.nan), np.full((1, 1), np.nan), np.zeros(1, dtype=bool)
    fields: Any = {
        "estimate": Estimate(free, point.effects, *unknown),
        "x": point.x,
        "objective": point.value,
        "loglik": -point.value - log_prior,
        "status": np.asarray((Status.NOT_CONVERGED if finite else Status.NOT_FINITE).code),
        "flatness": Flatness(nobody, nobody),  # type: ignore[arg-type]
        "flaws": (),
        "level": np.False_,
        "steepness": point.gradient,
        "inverse": None,
    }
    return Search(Solution(**fields), np.array([point.value]), stopped=reason if finite else "")


@partial(compiled, static_argnums=0, plain=True)
def _first(optimizer: "GradientTransformation", x: Outer, effects: Inner) -> _State:
    memory = jax.tree.map(lambda leaf: jnp.asarray(leaf, leaf.dtype), optimizer.init(x))
    return _State(x, effects, memory, x, x, jnp.full((), jnp.inf, float), jnp.zeros((), int))


@partial(tiered, static_argnums=(0, 1))
def _steps(
    optimizer: "GradientTransformation",
    batch: int | None,
    problem: Problem,
    state: _State,
    key: PRNGKeyArray,
    scale: float,
    span: tuple[Array, Array],
    total: int,
) -> _State:
    import optax

    update = optax.with_extra_args_support(optimizer).update

    def step(before: tuple[Array, _State]) -> tuple[Array, _State]:
        (number, now), here = before, problem
        if batch is not None:
            count = problem.model.unit_count()
            units = jax.random.randint(jax.random.fold_in(key, number), (batch,), 0, count)
            here = replace(problem, model=Minibatch(problem.model, units))
        point = evaluate(here, now.x, now.effects)
        finite: Bool[Array, ""] = jnp.isfinite(point.value + point.gradient.sum())
        change, memory = update(
            scale * point.gradient,
            now.memory,
            now.x,
            value=scale * point.value,
            grad=scale * point.gradient,
            value_fn=lambda x: scale * marginal_value(here, here.free(x), point.effects),
        )
        if batch is None:
            best = jnp.where(point.value < now.lowest, now.x, now.best)
        else:  # the mean over the last fifth of the steps has far less of the batches' noise
            best = now.best + (now.x - now.best) / jnp.maximum(1, number + 1 - total * 4 // 5)
        lowest = jnp.minimum(now.lowest, point.value)
        moved = _State(now.x + change, point.effects, memory, now.x, best, lowest, now.stumbles)
        back = now._replace(x=(now.x + now.sound) / 2, stumbles=now.stumbles + 1)
        new = jax.tree.map(partial(jnp.where, finite), moved, back)
        # A line search at the peak would spend all its tries at every step.
        level = (batch is None) & (jnp.abs(point.gradient).max() < _LEVEL)
        return jnp.where(level, span[1], number + 1), new

    return jax.lax.while_loop(lambda now: now[0] < span[1], step, (span[0], state))[1]


def _surveyed(evaluator: Evaluator, x: Outer, effects: Inner) -> tuple[Point, Curvature]:
    point, xp = evaluator.evaluate(x, effects), evaluator.xp
    hessian = evaluator.hessian(point, xp.ones_like(x), xp.asarray(True))
    return point, analyse(evaluator.problem, point, hessian)


def _survey_quickly(problem: Problem, x: Outer, effects: Inner) -> tuple[Point, Curvature]:
    with np.errstate(all="ignore"):
        return _surveyed(HostEvaluator(problem), x, effects)


@partial(tiered, quick=_survey_quickly)
def _survey(problem: Problem, x: Outer, effects: Inner) -> tuple[Point, Curvature]:
    return _surveyed(Evaluator(problem), x, effects)


@partial(compiled, plain=True)
def _free_and_prior(problem: Problem, x: Outer, effects: Inner) -> tuple[Outer, Scalar]:
    free = problem.free(x)
    return free, problem.log_prior(problem.params(free, effects))


_evaluate = tiered(evaluate)
