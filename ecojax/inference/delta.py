"""Standard errors of any function of the parameters and random effects."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, PyTree

from ecojax.core import Params
from ecojax.inference.curvature import flat_share
from ecojax.inference.laplace import sensitivities
from ecojax.inference.modes import Mode, coloured, mode_at, structure_of
from ecojax.inference.problem import Inner, Outer, Problem
from ecojax.inference.solver import Estimate

_BATCH_ENTRIES = 2**16


class Moments(NamedTuple):
    """Estimates, their variances, and degrees of freedom for those that have any."""

    value: PyTree
    variance: PyTree
    freedom: dict[str, Array]


class Linearised(NamedTuple):
    """The mode, and how it moves along each of the estimate's axes."""

    mode: Mode | None
    moves: Float[Array, "outer inner"]


def linearise(problem: Problem, estimate: Estimate) -> Linearised:
    if problem.structure is None:
        return Linearised(None, jnp.zeros((len(estimate.flat), 0)))
    mode = mode_at(problem, estimate.free, estimate.effects)
    return Linearised(mode, sensitivities(problem, estimate.free, mode, estimate.axes.T))


def moments(
    problem: Problem, estimate: Estimate, about: Linearised, function: Callable[[Params], PyTree]
) -> Moments:
    """The variance is that given the parameters, plus what their own uncertainty adds."""
    expansion = _expansion(problem, estimate, about, function)
    conditional = _conditional(problem, about.mode, expansion)
    variance = variances(estimate, expansion.loadings, conditional)
    return Moments(expansion.unravel(expansion.value), expansion.unravel(variance), {})


def derived_moments(
    problem: Problem, estimate: Estimate, about: Linearised, function: Callable[[Params], Params]
) -> Moments:
    """As `moments`, for derived quantities, of which the model may know more variance."""
    value, variance, _ = moments(problem, estimate, about, function)
    params = problem.params(estimate.free, estimate.effects)
    totals = problem.model_at(params).derived_variance(params, variance)
    return Moments(
        value,
        variance | {key: total for key, (total, _) in totals.items()},
        {key: jnp.broadcast_to(df, total.shape) for key, (total, df) in totals.items()},
    )


def covariance(
    problem: Problem, estimate: Estimate, function: Callable[[Params], Array]
) -> tuple[Float[Array, " outputs"], Float[Array, "outputs outputs"]]:
    """The value of a short vector, and its covariance."""
    about = linearise(problem, estimate)
    expansion = _expansion(problem, estimate, about, function)
    value, loadings = expansion.value, expansion.loadings
    rows = jnp.zeros((value.size, 0))
    if about.mode is not None:
        whitened = partial(_whitened, problem, about.mode, expansion)
        rows = jax.lax.map(whitened, jnp.arange(value.size))
    valid = jnp.isfinite(variances(estimate, loadings, (rows**2).sum(1)))
    root = jnp.concatenate([loadings.T @ estimate.spread, rows], axis=1)
    return value, jnp.where(jnp.outer(valid, valid), root @ root.T, jnp.nan)


def effect_variances(problem: Problem, estimate: Estimate) -> Inner:
    """Of the random effects on their free scale, in time linear in their number."""
    mode, moves = linearise(problem, estimate)
    assert mode is not None
    structure = structure_of(problem)
    conditional = structure.main_diagonal(structure.selected_inverse(mode.factor))
    return variances(estimate, moves, conditional)


def variances(estimate: Estimate, loadings: Array, conditional: Array | float = 0.0) -> Array:
    """Variances from derivatives along the axes: NaN for outputs that the flat ones move."""
    squares, share = loadings**2, flat_share(estimate.effects.size)
    total = squares.sum(0) + conditional
    moved = (squares * estimate.flat[:, None]).sum(0) > share**2 * total
    variance = ((estimate.spread.T @ loadings) ** 2).sum(0) + conditional
    where = variance.__array_namespace__().where  # the host calls this too, without compiling
    return where(moved, float("nan"), where(total == 0, 0.0, variance))


class _Expansion(NamedTuple):
    """A function's flat value and its derivatives."""

    value: Float[Array, " outputs"]
    loadings: Float[Array, "outer outputs"]  # along the axes, with the mode moving too
    by_effects: Callable[[Inner], Float[Array, " outputs"]]  # linear
    unravel: Callable[[Array], PyTree]


def _expansion(
    problem: Problem, estimate: Estimate, about: Linearised, function: Callable[[Params], PyTree]
) -> _Expansion:
    unravel: list[Callable[[Array], PyTree]] = []

    def flat(free: Outer, effects: Inner) -> Array:
        result = function(problem.params(free, effects))
        vector, restore = ravel_pytree(jax.tree.map(lambda leaf: jnp.asarray(leaf, float), result))
        unravel.append(restore)
        return vector.astype(float)

    value, push = jax.linearize(flat, estimate.free, estimate.effects)
    loadings = jax.lax.map(lambda step: push(*step), (estimate.axes.T, about.moves))
    if about.mode is not None:
        push = jax.linearize(partial(flat, estimate.free), estimate.effects)[1]
    return _Expansion(value, loadings, push, unravel[0])


def _conditional(problem: Problem, mode: Mode | None, expansion: _Expansion) -> Array:
    """The variance from the effects alone: by output or by effect, whichever are fewer."""
    outputs, zeros = expansion.value.size, jnp.zeros_like(expansion.value)
    if mode is None or not outputs:
        return zeros
    if outputs <= problem.inner.size:
        return jax.lax.map(
            lambda output: (_whitened(problem, mode, expansion, output) ** 2).sum(),
            jnp.arange(outputs),
            batch_size=outputs if outputs * problem.data_size() <= _BATCH_ENTRIES else None,
        )

    def add(effect: Array, total: Array) -> Array:
        unit = (jnp.arange(problem.inner.size) == effect).astype(float)
        return total + expansion.by_effects(coloured(problem, mode, unit)) ** 2

    return jax.lax.fori_loop(0, problem.inner.size, add, zeros)


def _whitened(problem: Problem, mode: Mode, expansion: _Expansion, output: Array) -> Inner:
    """One output's gradient in the effects, scaled so that its squared length is a variance."""
    unit = (jnp.arange(expansion.value.size) == output).astype(float)
    (gradient,) = jax.linear_transpose(expansion.by_effects, mode.effects)(unit)
    structure = structure_of(problem)
    return structure.whiten(mode.factor, gradient)
