"""The most likely random effects for given parameters, by damped Newton steps."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ecojax.core import Scalar
from ecojax.inference.problem import Inner, Outer, Problem
from ecojax.numerics.invariants import hoisted
from ecojax.numerics.structure import AnyFactor, AnyMatrix, Compressed, Structure

_PASSES = 200
_TOLERANCE = 1e-18  # on g' H^-1 g; the log determinant is first-order in the mode's error
_ROUNDING = 1e-8  # below this, a decrement that stops falling has met rounding error
_BATCH_ENTRIES = 2**21
_DENSE_ENTRIES = 2**24
_COSTLY_COLOURS = 8  # with this many, gradients are cheap beside a new Hessian


class Mode(NamedTuple):
    """The joint objective and its Hessian in the effects, where the search ended."""

    effects: Inner
    value: Scalar
    slope: Inner
    compressed: Compressed
    factor: AnyFactor
    found: Bool[Array, ""]


class _Search(NamedTuple):
    last: Mode  # the last point tried, which is the best one once it is `found`
    best: Inner
    value: Scalar
    step: Inner
    decrement: Scalar
    length: Scalar
    passes: Int[Array, ""]


def structure_of(problem: Problem) -> Structure:
    assert problem.structure is not None
    return problem.structure


def each(problem: Problem, function: Callable[..., Array], *arrays: Array) -> Array:
    """`function` of each row of `arrays`: all at once if that fits the cache, else in turn."""
    count, size = len(arrays[0]), problem.data_size()
    # A dense model's largest array is often a matrix over its effects, which the rows share.
    dense = count == problem.inner.size and size <= 2 * count**2
    room = _DENSE_ENTRIES if dense else _BATCH_ENTRIES
    if count * size <= room or count == 1:
        return jax.vmap(function)(*arrays)
    one = jax.checkpoint(lambda row: function(*row))
    return jax.lax.map(one, arrays, batch_size=max(1, room // size) if dense else None)


def expand(problem: Problem, free: Outer, effects: Inner) -> tuple[Scalar, Inner, Compressed]:
    """The joint objective, and its gradient and compressed Hessian in the effects."""
    structure = structure_of(problem)
    both = jax.value_and_grad(lambda effects: problem.joint(free, effects))
    (value, slope), push = jax.linearize(both, effects)
    return value, slope, each(problem, lambda c: push(structure.seed(c))[1], structure.palette())


def mode_at(problem: Problem, free: Outer, effects: Inner) -> Mode:
    """The expansion about effects that are known to be the mode."""
    value, slope, compressed = expand(problem, free, effects)
    structure = structure_of(problem)
    factor = structure.factorise(structure.matrix(compressed))
    return Mode(effects, value, slope, compressed, factor, jnp.isfinite(factor.log_determinant()))


def coloured(problem: Problem, mode: Mode, noise: Inner) -> Inner:
    """Standard normal noise, given the covariance of the effects about their mode."""
    structure = structure_of(problem)
    return structure.colour(mode.factor, noise)


def find_mode(problem: Problem, free: Outer, start: Inner) -> Mode:
    """Each pass tries one point, so the model is in the compiled graph once."""
    structure = structure_of(problem)
    expansion = hoisted(lambda effects: expand(problem, free, effects), start)

    def advance(search: _Search) -> _Search:
        trial = search.best - search.length * search.step
        value, slope, compressed = expansion(trial)
        allowed = 1e-12 * (1 + jnp.abs(value)) - 1e-4 * search.length * search.decrement
        # Next to the mode, rounding hides the fall in value, and Newton's step needs no check.
        close = search.decrement < _ROUNDING
        accept = jnp.isfinite(value + compressed.sum()) & (
            close | (value <= search.value + allowed)
        )
        factor, damping = positive_factor(structure, structure.matrix(compressed), accept)
        damped = damping > 0
        step = structure.solve(factor, slope)
        decrement = slope @ step
        if len(structure.palette()) >= _COSTLY_COLOURS:
            step = _carried_on(problem, free, trial, factor, step, decrement * (accept & ~damped))
        accept &= jnp.isfinite(decrement)
        settled = (decrement < _TOLERANCE) | close & (decrement > search.decrement / 10)
        found = accept & ~damped & settled & (decrement < _ROUNDING)
        hopeless = jnp.where(accept, damped & (decrement < _TOLERANCE), search.length < 1e-10)
        return _Search(
            last=Mode(trial, value, slope, compressed, factor, found),
            best=jnp.where(accept, trial, search.best),
            value=jnp.where(accept, value, search.value),
            step=jnp.where(accept, step, search.step),
            decrement=jnp.where(accept, decrement, search.decrement),
            length=jnp.where(accept, 1.0, search.length / 4),
            passes=jnp.where(hopeless, _PASSES, search.passes + 1),
        )

    zero, infinite = jnp.zeros(()), jnp.full((), jnp.inf)
    compressed = jnp.zeros((len(structure.palette()), len(start)))
    unmade = structure.blank(structure.matrix(compressed))
    blank = Mode(start, zero, start, compressed, unmade, zero > 0)
    first = _Search(blank, start, infinite, 0 * start, zero + 1, zero, jnp.zeros((), int))
    return jax.lax.while_loop(
        lambda search: ~search.last.found & (search.passes < _PASSES), advance, first
    ).last


def _carried_on(
    problem: Problem, free: Outer, effects: Inner, factor: AnyFactor, step: Inner, decrement: Scalar
) -> Inner:
    """Newton's step, with more steps on the same factor for as long as each is far shorter."""
    slope_at = jax.grad(lambda effects: problem.joint(free, effects))

    def further(state: tuple[Inner, Scalar]) -> tuple[Inner, Scalar]:
        step, before = state
        slope = slope_at(effects - step)
        more = structure_of(problem).solve(factor, slope)
        shorter = slope @ more < before / 9
        return jnp.where(shorter, step + more, step), jnp.where(shorter, slope @ more, 0)

    return jax.lax.while_loop(lambda state: state[1] > _TOLERANCE, further, (step, decrement))[0]


def positive_factor(
    structure: Structure, matrix: AnyMatrix, wanted: Bool[Array, ""]
) -> tuple[AnyFactor, Scalar]:
    """The factor of `matrix`, damped until it is positive, and the damping."""
    State = tuple[AnyFactor, Float[Array, ""], Bool[Array, ""]]

    def attempt(state: State) -> State:
        damping = state[1]
        factor = structure.factorise(matrix, damping)
        failed = ~jnp.isfinite(factor.log_determinant()) & (damping < 1e10)
        return factor, jnp.where(failed, jnp.maximum(6 * damping, 1e-3), damping), failed

    first = structure.blank(matrix), jnp.zeros(()), wanted
    factor, damping, _ = jax.lax.while_loop(lambda state: state[2], attempt, first)
    return factor, damping
