"""The tier for many fits of one shape: each descent is one compiled call, and so is the Hessian.

The two compile side by side, in half the time of the whole solver, and run about as fast.
"""

from functools import partial
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ecojax.core.runtime import compiled, while_compiling
from ecojax.inference.descent import descend
from ecojax.inference.objective import Evaluator, Matrix, Point
from ecojax.inference.problem import Inner, Outer, Problem
from ecojax.inference.quick import HostEvaluator

if TYPE_CHECKING:
    from jax.tree_util import PyTreeDef


class StridingEvaluator(HostEvaluator):
    """For a problem without random effects. Arrays cross in one vector, since each has a cost."""

    def __init__(self, problem: Problem) -> None:
        Evaluator.__init__(self, problem)
        self._leaves, tree = jax.tree.flatten(jax.device_put(problem))
        size = problem.outer.size
        descent = tree, self._leaves, np.zeros(size * (size + 2) + 2)
        hessian = tree, self._leaves, np.zeros(size)
        with while_compiling(partial(_descent.ready, *descent)):
            self._hessian = _hessian.bound(*hessian)
        self._descent = _descent.bound(*descent)

    def descend(self, x: Outer, effects: Inner, inverse: Matrix, *settings: Any) -> Any:
        scaled, tolerance, strictness = settings
        given = np.concatenate([[scaled, tolerance], x, strictness, inverse.ravel()])
        results = np.asarray(self._descent(self._leaves, given).block_until_ready())
        value, (x, gradient, *rows) = results[0], results[1:].reshape(len(x) + 2, -1)
        return Point(x, value, gradient, effects), np.reshape(rows, inverse.shape), np.False_

    def exact_hessian(self, point: Point, widths: Outer) -> Any:
        return np.asarray(self._hessian(self._leaves, point.x).block_until_ready())


@partial(compiled, static_argnums=0)
def _descent(tree: "PyTreeDef", leaves: list[Array], given: Array) -> Float[Array, " results"]:
    problem = tree.unflatten(leaves)
    size = problem.outer.size
    (scaled, tolerance), rows = given[:2], given[2:].reshape(size + 2, size)
    end = descend(
        Evaluator(problem), rows[0], jnp.zeros(0), rows[2:], scaled > 0, tolerance, rows[1]
    )
    point = end.point
    return jnp.concatenate([point.value[None], point.x, point.gradient, end.inverse.ravel()])


@partial(compiled, static_argnums=0)
def _hessian(tree: "PyTreeDef", leaves: list[Array], x: Outer) -> Matrix:
    return Evaluator(tree.unflatten(leaves)).exact_hessian(Point(x, x, x, jnp.zeros(0)), x)
