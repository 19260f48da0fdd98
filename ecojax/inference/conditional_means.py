"""The mean of a function over the random effects, given the data: the epsilon method.

Add epsilon times q to the log density. The slope of the Laplace log marginal likelihood in
epsilon, at zero, is then the mean of q (Thorson and Kristensen 2016). With H the Hessian in the
effects, that slope is

    q + tr(H^-1 q'') / 2 - q' H^-1 d,   where d is the gradient of log det H / 2.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, PyTree

from ecojax.core.constraints import Bounds
from ecojax.core.tiers import tiered
from ecojax.inference.modes import coloured, each, mode_at, structure_of
from ecojax.inference.problem import Inner, Problem
from ecojax.inference.solver import Estimate

Outputs: TypeAlias = Float[Array, " outputs"]
Function: TypeAlias = Callable[..., ArrayLike]
Values: TypeAlias = Float[np.ndarray, " outputs"]

_MISMATCH = 1e-9
_BATCH_ENTRIES = 2**20
_LANES = 32


def corrected_moments(
    problem: Problem,
    estimate: Estimate,
    function: Function,
    arguments: tuple[PyTree, ...],
    plain: tuple[np.ndarray, np.ndarray],
    bounds: Bounds,
) -> tuple[Values, Values]:
    """The `plain` value and variance, moved to the mean. The error on the free scale is kept."""
    value, variance = map(np.ravel, plain)
    if problem.structure is None or not value.size:
        return value, variance
    shift, trace, planned = jax.device_get(_on_pattern(problem, estimate, function, arguments))
    if not planned.all():
        trace = np.asarray(_whole_trace(problem, estimate, function, arguments))
    mean = value + shift + trace / 2
    if (beyond := (mean < bounds.low) | (mean > bounds.high)).any():
        warnings.warn(
            f"The bias correction takes {beyond.sum():,} of the values out of their range, so "
            "they are NaN. Their effects are too uncertain for it: use ej.sample.",
            stacklevel=3,
        )
    mean, before = np.where(beyond, np.nan, mean), bounds.slope(value)
    growth = np.divide(bounds.slope(mean), before, out=np.ones_like(mean), where=before > 0)
    return mean, np.where(beyond, np.nan, variance * growth**2)


@partial(tiered, static_argnums=2)
def _on_pattern(
    problem: Problem, estimate: Estimate, function: Function, arguments: tuple[PyTree, ...]
) -> tuple[Outputs, Outputs, Bool[Array, " outputs"]]:
    """The skew's term; the trace, from the selected inverse; and where that trace is right.

    It is right if q'' has entries only where H does, which one bilinear form of q'' tests.
    """
    structure, mode = structure_of(problem), mode_at(problem, estimate.free, estimate.effects)
    inverse = structure.selected_inverse(mode.factor)
    weights, palette = structure.weights(inverse), structure.palette()

    def half_trace(effects: Inner) -> Array:
        push = jax.linearize(jax.grad(partial(problem.joint, estimate.free)), effects)[1]
        parts = each(problem, lambda c, row: row @ push(structure.seed(c)), palette, weights)
        return parts.sum() / 2

    quantity = _of_effects(problem, estimate, function, arguments)
    skew = structure.solve(mode.factor, jax.grad(half_trace)(mode.effects))
    shift = -jax.jvp(quantity, [mode.effects], [skew])[1]

    sizes = np.random.default_rng(0).uniform(1, 3, (2, problem.inner.size))
    left, right = sizes * jnp.sqrt(structure.main_diagonal(inverse))
    probes = jax.grad(lambda matrix: left @ structure.multiply(matrix, right))(weights)

    def add(sums: Array, colour: tuple[Array, Array]) -> tuple[Array, None]:
        bend = partial(_bend, quantity, mode.effects, structure.seed(colour[0]))
        terms = jax.vmap(bend)(colour[1])
        return sums + jnp.concatenate([terms, jnp.abs(terms[1:])]), None

    rows = palette, jnp.stack([weights, probes], 1)
    trace, probed, scale = jax.lax.scan(add, jnp.zeros((3, len(shift))), rows)[0]
    mismatch = jnp.abs(probed - _bend(quantity, mode.effects, left, right))
    return shift, trace, ~(mismatch > _MISMATCH * scale)


@partial(tiered, static_argnums=2)
def _whole_trace(
    problem: Problem, estimate: Estimate, function: Function, arguments: tuple[PyTree, ...]
) -> Outputs:
    """tr(H^-1 q'') for any q, at the cost of one solve for each effect."""
    mode, size = mode_at(problem, estimate.free, estimate.effects), problem.inner.size
    quantity = _of_effects(problem, estimate, function, arguments)
    largest = max([problem.data_size(), *map(jnp.size, jax.tree.leaves(arguments))])
    lanes = max(1, min(_LANES, size, _BATCH_ENTRIES // largest))

    def along(effect: Array) -> Outputs:  # zero past the last effect
        axis = coloured(problem, mode, (jnp.arange(size) == effect).astype(float))
        return _bend(quantity, mode.effects, axis, axis)

    def add(batch: Array, total: Outputs) -> Outputs:
        return total + jax.vmap(along)(batch * lanes + jnp.arange(lanes)).sum(0)

    return jax.lax.fori_loop(0, -(-size // lanes), add, jnp.zeros_like(quantity(mode.effects)))


def _of_effects(
    problem: Problem, estimate: Estimate, function: Function, arguments: tuple[PyTree, ...]
) -> Callable[[Inner], Outputs]:
    def quantity(effects: Inner) -> Outputs:
        params = problem.params(estimate.free, effects)
        return jnp.asarray(function(problem.model, params, *arguments), float).ravel()

    return quantity


def _bend(quantity: Callable[[Inner], Outputs], at: Inner, first: Inner, second: Inner) -> Outputs:
    """The second derivative along two directions."""
    return jax.jvp(lambda effects: jax.jvp(quantity, [effects], [first])[1], [at], [second])[1]
