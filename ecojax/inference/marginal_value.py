"""The marginal objective in a form that autodiff can take to any order, in the data too."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from ecojax.core import Params, Scalar
from ecojax.core.derivatives import jvp_of_changes
from ecojax.inference.laplace import laplace_value, pattern_holds
from ecojax.inference.modes import find_mode, mode_at, structure_of
from ecojax.inference.problem import Inner, Outer, Problem
from ecojax.inference.quadrature import curvature_of, quadrature_term


def marginal_value(problem: Problem, free: Outer, start: Inner) -> Scalar:
    """The value of `laplace.marginal`, whose own faster gradient cannot be differentiated."""
    problem = replace(problem, model=problem.model.with_true_curvature())
    if problem.structure is None:
        return problem.joint(free, start)
    effects, found = mode(problem, free, start)
    there = mode_at(problem, free, effects)
    value = laplace_value(there)
    if problem.nodes > 1:
        value += quadrature_term(problem, free, effects, curvature_of(problem, there))
    holds = pattern_holds(*jax.lax.stop_gradient((problem, free, effects, there.compressed)))
    failure = jnp.where(holds & jnp.isfinite(there.value), jnp.inf, jnp.nan)
    # The product makes the derivatives of a failure NaN, where they would be zero.
    return jnp.where(found & holds, value * jnp.where(found & holds, 1, jnp.nan), failure)


@jax.custom_jvp
def mode(problem: Problem, free: Outer, start: Inner) -> tuple[Inner, Array]:
    """The random effects' mode, and whether it was found."""
    end = find_mode(problem, free, start)
    return end.effects, end.found


def _mode_moves(inputs: tuple[Problem, Outer, Inner], changes: PyTree) -> tuple[PyTree, PyTree]:
    """The slope stays zero. The rule calls `mode` itself, so it holds at every order."""
    problem, free, _ = inputs
    effects, found = mode(*inputs)
    slope = jax.grad(Problem.joint, 2)
    pull = jvp_of_changes(lambda *given: slope(*given, effects), inputs[:2], changes[:2])
    step = -structure_of(problem).solve(mode_at(problem, free, effects).factor, pull)
    return (effects, found), (step * jnp.where(found, 1, jnp.nan), np.zeros((), jax.dtypes.float0))


mode.defjvp(_mode_moves, symbolic_zeros=True)


def params_at(problem: Problem, free: Outer, start: Inner) -> Params:
    if problem.structure is None:
        return problem.params(free, start)
    effects, found = mode(problem, free, start)
    return problem.params(free, jnp.where(found, effects, jnp.nan))
