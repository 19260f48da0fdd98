"""The quick tier: the host drives the solver, and only the objective and its gradient compile."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ecojax.core import Model, Scalar
from ecojax.core.runtime import compiled
from ecojax.inference import objective, solver
from ecojax.inference.descent import State
from ecojax.inference.laplace import marginal
from ecojax.inference.objective import Checks, Evaluator, Matrix, Point
from ecojax.inference.problem import Inner, Outer, Problem
from ecojax.inference.shared_programs import sharing
from ecojax.inference.solver import Solution, Start
from ecojax.numerics.structure import SparseStructure

if TYPE_CHECKING:
    from jax.tree_util import PyTreeDef

# From so many values on, one fit repays the optimiser, unless random effects enlarge the graph.
_LONG = 8000
_STEP = 1e-3  # in standard errors
_SMOOTH = 1e-5  # how closely two differences must agree, in a Hessian scaled to a unit diagonal

plainly = partial(compiled, plain=True)


def solve(problem: Problem, start: Start) -> Solution:
    return HostEvaluator(problem).solve(start)


def is_heavy(problem: Problem) -> bool:
    """Whether steps are so long that compiling the whole search would gain nothing."""
    return isinstance(problem.structure, SparseStructure) and jax.default_backend() == "cpu"


class HostEvaluator(Evaluator):
    """The same objective on NumPy arrays."""

    xp = np

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._sharing = shared = sharing(problem)
        self._parts = [part.searched(problem) for part in shared.parts]
        self._ends = np.cumsum([1 + len(shared.kept), *(part.offset.size for part in self._parts)])
        # Flat leaves, since flattening the problem for each call would cost as much as the call.
        self._leaves, tree = jax.tree.flatten(shared.problem)
        blank = np.zeros(shared.problem.outer.size + shared.problem.inner.size)
        long = problem.structure is None and shared.problem.data_size() > _LONG
        long = long or is_heavy(problem)
        self._program = (_optimised if long else _value_and_gradient).bound(
            tree, self._leaves, blank
        )

    def solve(self, start: Start) -> Solution:
        start = Start(*map(np.asarray, start))
        with np.errstate(all="ignore"):
            return (solver.search if start.check else solver.scout)(self, start)

    @staticmethod
    def while_loop(unfinished: Callable, advance: Callable, state: State) -> State:
        while unfinished(state):
            state = advance(state)
        return state

    @staticmethod
    def cond(wanted: Array, then: Callable[[], State], otherwise: Callable[[], State]) -> State:
        return then() if wanted else otherwise()

    def evaluate(self, x: Any, effects: Any) -> Point:
        problem, kept = self.problem, self._sharing.kept
        cells = [(part.offset + part.change(x)).ravel() for part in self._parts]
        given = np.concatenate([problem.free(x)[kept], *cells, self._sharing.inner(effects)])
        results = np.asarray(self._program(self._leaves, given).block_until_ready())
        first, *slopes, mode = np.split(results, self._ends)
        value = first[0] + (problem.held * x**2).sum() / 2
        # A parameter that is held on its bound may have no gradient.
        by_kept = np.where(problem.held[kept], 0, first[1:])
        gradient = by_kept @ problem.steps(x)[kept] + problem.held * x
        for part, slope in zip(self._parts, slopes, strict=True):
            gradient[part.span] += part.slope(slope)
        effects = mode[: len(effects)]
        if problem.pin is not None:
            energy, pull = jax.device_get(_pin_energy(problem, x, effects))
            value, gradient = value + energy, gradient + pull
        if problem.structure is None and not np.isfinite(value):
            value = np.float64(np.nan)
        return Point(x, value, gradient, effects)

    def exact_hessian(self, point: Point, widths: Any) -> Any:
        """Fourth-order differences of gradients do as well, unless they cross a kink."""
        if self.problem.model.sets_curvature:
            return np.asarray(_exact_hessian(self.problem, point))
        moving = ~self.problem.held
        matrix, error = np.diag(1.0 - moving), np.zeros((len(moving), len(moving)))

        def change(row: int, step: float) -> Any:
            shift = step * (np.arange(len(moving)) == row)
            above, below = (self.evaluate(point.x + s, point.effects) for s in (shift, -shift))
            return (above.gradient - below.gradient + 0 * (above.value + below.value)) / (2 * step)

        for row in np.flatnonzero(moving).tolist():
            step = _STEP * min(widths[row], 1)
            near = change(row, step)
            # The search's own guess at the width is poor after a start at the optimum.
            if not 0.1 < (wanted := _STEP / max(np.sqrt(abs(near[row])), 1)) / step < 10:
                step = wanted if np.isfinite(wanted) else step
                near = change(row, step)
            error[row] = (near - change(row, 2 * step)) / 3
            matrix[row] = near + error[row]
        scale = 1 / np.maximum(np.sqrt(np.abs(np.diagonal(matrix))), 1)
        doubt = np.abs(error) + np.abs(matrix - matrix.T)
        if (scale[:, None] * doubt * scale < _SMOOTH).all():
            return (matrix + matrix.T) / 2
        return np.asarray(_exact_hessian(self.problem, point))

    def checks(self, free: Outer, effects: Inner) -> Checks:
        kind = type(self.problem.model)
        hooks = "flaws", "variance_inflation", "log_prior"
        if self.problem.priors or any(getattr(kind, n) is not getattr(Model, n) for n in hooks):
            return jax.device_get(_checks(self.problem, free, effects))
        return Checks((), np.ones(()), np.zeros(()))  # type: ignore[arg-type]

    def score_spread(self, *arguments: Array) -> Any:
        return np.asarray(_score_spread(self.problem, *arguments))


@partial(plainly, static_argnums=0)
def _value_and_gradient(
    tree: "PyTreeDef", leaves: list[Array], given: Array
) -> Float[Array, " results"]:
    """The objective, its gradient and the mode, end to end."""
    problem = tree.unflatten(leaves)
    free, effects = jnp.split(given, [problem.outer.size])
    if problem.structure is None:
        value, gradient = jax.value_and_grad(problem.joint)(free, effects)
    else:
        value, gradient, effects = marginal(problem, free, effects)
    return jnp.concatenate([value[None], gradient, effects])


_optimised = compiled(_value_and_gradient.function, static_argnums=0)


@plainly
def _pin_energy(problem: Problem, x: Outer, effects: Inner) -> tuple[Scalar, Outer]:
    return jax.value_and_grad(objective.pin_energy, 1)(problem, x, effects)


@plainly
def _exact_hessian(problem: Problem, point: Point) -> Matrix:
    return Evaluator(problem).exact_hessian(point, point.x)


@plainly
def _checks(problem: Problem, free: Outer, effects: Inner) -> Checks:
    return Evaluator(problem).checks(free, effects)


@plainly
def _score_spread(problem: Problem, *arguments: Array) -> Matrix:
    return Evaluator(problem).score_spread(*arguments)
