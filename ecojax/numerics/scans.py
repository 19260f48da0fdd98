"""A scan whose derivatives are taken at all times at once, for a device that pays by the launch.

Only the states are found in turn. Given those, the steps are independent: their Jacobians are one
batch, and a derivative passes through time by one small product for each step. That costs as many
times more arithmetic as the state has entries, so it suits neither a CPU nor a large state.
"""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, PyTree

Carry = TypeVar("Carry")
_Step: TypeAlias = Callable[[PyTree, Carry, PyTree], tuple[Carry, PyTree]]
_Flat: TypeAlias = Float[Array, " states"]
_Path: TypeAlias = Float[Array, "times states"]
_Move: TypeAlias = Callable[[PyTree, _Flat, PyTree], _Flat]

_UNROLL = 12  # a loop's counter is a launch too


def scan_at_once(
    step: _Step[Carry],
    unrolled: _Step[Carry],
    params: PyTree,
    state: Carry,
    inputs: PyTree,
) -> tuple[Carry, PyTree]:
    """As `jax.lax.scan(partial(step, params), state, inputs)`.

    `unrolled` is `step` in its fewest launches, and is never differentiated. Neither may close
    over a traced array.
    """
    first, unravel = ravel_pytree(state)

    def move(step: _Step[Carry], params: PyTree, flat: _Flat, given: PyTree) -> _Flat:
        return ravel_pytree(step(params, unravel(flat), given)[0])[0]

    moves = partial(move, step), partial(move, unrolled)
    starts = jax.vmap(unravel)(_starts((params, first, inputs), moves=moves))
    ends, outputs = jax.checkpoint(jax.vmap(step, (None, 0, 0)))(params, starts, inputs)
    return jax.tree.map(lambda end: end[-1], ends), outputs


@eqx.filter_custom_jvp
def _starts(arguments: tuple[PyTree, _Flat, PyTree], *, moves: tuple[_Move, _Move]) -> _Path:
    """The state before each step."""
    params, first, inputs = arguments
    return jax.lax.scan(
        lambda state, given: (moves[1](params, state, given), state), first, inputs
    )[1]


@_starts.def_jvp
def _starts_jvp(
    primals: PyTree, tangents: PyTree, *, moves: tuple[_Move, _Move]
) -> tuple[_Path, _Path]:
    ((params, first, inputs),), ((d_params, d_first, d_inputs),) = primals, tangents
    starts = _starts((params, first, inputs), moves=moves)
    move = moves[0]
    # Without checkpoints, a second derivative would store each part of each step's Jacobian.
    jacobians = jax.checkpoint(jax.vmap(jax.jacfwd(move, 1), (None, 0, 0)))(params, starts, inputs)

    def moved(params: PyTree, inputs: PyTree, first: _Flat) -> tuple[_Path, _Flat]:
        return jax.checkpoint(jax.vmap(move, (None, 0, 0)))(params, starts, inputs), first

    directions = d_params, d_inputs, d_first
    _, (pushes, d_first) = eqx.filter_jvp(moved, (params, inputs, first), directions)

    def carried(tangent: _Flat, linear: tuple[Array, Array]) -> tuple[_Flat, _Flat]:
        jacobian, push = linear
        return (jacobian * tangent).sum(1) + push, tangent

    pushes = jnp.zeros_like(starts) if pushes is None else pushes
    d_first = jnp.zeros_like(first) if d_first is None else d_first
    return starts, jax.lax.scan(carried, d_first, (jacobians, pushes), unroll=_UNROLL)[1]
