"""Runs NumPyro's NUTS, one chain to a thread, in short stretches that share one compilation."""

import threading
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from ecojax.core import Model, Params, Scalar
from ecojax.core.interrupts import Threads, wait_for, wait_for_all
from ecojax.core.runtime import compiled
from ecojax.inference.mcmc.frame import Frame, Position, height
from ecojax.inference.mcmc.target import Target

if TYPE_CHECKING:
    from numpyro.infer.hmc import HMCState

_STRETCH = 250
_STRETCH_SECONDS = 0.25  # short enough for the progress bar and Ctrl-C
_FIRST_STEP = 0.25
_SETTLING_SWEEPS = 20
_SCATTER = 1.5  # of the starts, in standard deviations


class Tuning(eqx.Module):
    target_accept: Scalar
    warmup: int = eqx.field(static=True)
    max_depth: int = eqx.field(static=True)


class Record(NamedTuple):
    """What each draw leaves behind. Derived quantities are kept only if they need the states."""

    params: Params
    derived: Params
    stats: dict[str, Array]


Carried: TypeAlias = tuple["HMCState", Model | None, Record]


def run_chains(
    target: Target,
    frame: Frame,
    tuning: Tuning,
    *,
    chains: int,
    draws: int,
    seed: int,
    cores: int,
    advance: Callable[[int], None],
) -> Record:
    """Arrays of chains by draws. Chain k depends on the seed and k alone."""
    target, stop = jax.device_put(target), threading.Event()

    def chain(number: int) -> Record:
        state = _begin(tuning, *_first_point(target, frame, seed, number), seed, number)
        states = target.model if target.model.sweeps else None
        stretches, done, size = [], 0, 1
        while done < tuning.warmup + draws and not stop.is_set():
            end = tuning.warmup if done < tuning.warmup else tuning.warmup + draws
            size = min(size, end - done)
            began = time.perf_counter()
            state, states, records = _advance(target, frame, tuning, state, states, size)
            stretch = jax.tree.map(lambda leaf, size=size: np.asarray(leaf)[:size], records)
            if done >= tuning.warmup:
                stretches.append(stretch)
            done += size
            advance(size)
            fitting = size * _STRETCH_SECONDS / (time.perf_counter() - began)
            size = int(np.clip(fitting, 1, _STRETCH))
            ready.set()
        return jax.tree.map(lambda *parts: np.concatenate(parts), *stretches)

    ready = threading.Event()
    with Threads(cores) as pool:
        try:
            running = [pool.submit(chain, 0)]
            running[0].add_done_callback(lambda _: ready.set())
            wait_for(ready)  # or every thread would trace and compile the same function
            running += [pool.submit(chain, number) for number in range(1, chains)]
            wait_for_all(running)
        finally:
            stop.set()
    return jax.tree.map(lambda *parts: np.stack(parts), *(chain.result() for chain in running))


@compiled
def settled_states(model: Model, params: Params, seed: int) -> Model:
    """States that suit the start. A constructor's own guess knows nothing of fixed values."""
    keys = jax.random.split(jax.random.key(seed), _SETTLING_SWEEPS)
    return jax.lax.scan(lambda model, key: (model.sweep(params, key), None), model, keys)[0]


def _first_point(target: Target, frame: Frame, seed: int, number: int) -> tuple[ArrayLike, ...]:
    """A scattered position, with about its potential and gradient. The first step mends those."""
    generator = np.random.default_rng([seed, number])
    root, count = np.asarray(frame.root), len(frame.centre)
    position = generator.normal(size=frame.size)
    position[:count] *= _SCATTER
    centre = height(target, np.asarray(frame.centre), frame.effects).value
    for _ in range(20):
        point = height(target, np.asarray(frame.centre) + root @ position[:count], frame.effects)
        if point.value < centre + 10 * (position @ position + 1):
            break
        position /= 2
    rest = position[count:]
    slack = 1e3 + 2 * len(rest) + rest @ rest if len(rest) else 0
    gradient = np.concatenate([root.T @ point.gradient, rest])
    return position, np.float64(point.value + slack), gradient


def _kernel(
    tuning: Tuning, potential: Callable, first: tuple[Array, ...], key: Array
) -> tuple["HMCState", Callable]:
    from numpyro.infer.hmc import hmc
    from numpyro.infer.util import ParamInfo

    begin, step = hmc(potential_fn_gen=potential, algo="NUTS")
    state = begin(
        ParamInfo(*first),
        tuning.warmup,
        step_size=_FIRST_STEP,
        target_accept_prob=tuning.target_accept,
        max_tree_depth=tuning.max_depth,
        trajectory_length=None,
        model_args=(None,),
        rng_key=key,
    )
    return state, step


@compiled
def _begin(
    tuning: Tuning, position: Position, value: Scalar, gradient: Position, seed: int, number: int
) -> "HMCState":
    key = jax.random.fold_in(jax.random.key(seed), number)
    state = _kernel(tuning, lambda _: jnp.sum, (position, value, gradient), key)[0]
    # Weak types would make the second stretch compile again.
    return jax.tree.map(lambda a: a if a.dtype == key.dtype else jnp.asarray(a, a.dtype), state)


@compiled
def _advance(
    target: Target,
    frame: Frame,
    tuning: Tuning,
    state: "HMCState",
    states: Model | None,
    count: int,
) -> Carried:
    """`count` transitions. It is data, so stretches of any length share the compilation."""

    def given(states: Model | None) -> Target:
        return target if states is None else replace(target, model=states)

    # Jitted, so that it is traced once.
    density = jax.jit(lambda states, position: frame.potential(given(states), position))
    place = jax.jit(lambda states, position, key: frame.place(given(states), position, key))
    first = state.z, state.potential_energy, state.z_grad
    step = _kernel(tuning, lambda states: partial(density, states), first, state.rng_key)[1]

    def record(state: "HMCState", states: Model | None) -> Record:
        params = target.params(*place(states, state.z, jax.random.fold_in(state.rng_key, 2**31)))
        stats = {
            "diverging": state.diverging,
            "n_steps": state.num_steps,
            "acceptance_rate": state.accept_prob,
            "step_size": state.adapt_state.step_size,
            "energy": state.energy,
        }
        return Record(params, {} if states is None else states.derived(params), stats)

    def transition(index: Int[Array, ""], carried: Carried) -> Carried:
        state, states, records = carried
        if states is not None:
            key = jax.random.fold_in(state.rng_key, 2**31 + 1)
            states = states.sweep(target.params(*place(states, state.z, key)), key)
            value, gradient = jax.value_and_grad(density, 1)(states, state.z)
            state = state._replace(potential_energy=value, z_grad=gradient)
        state = step(state, (states,))
        return state, states, jax.tree.map(partial(_stored, index), records, record(state, states))

    shapes = jax.eval_shape(record, state, states)
    blank = jax.tree.map(lambda leaf: jnp.zeros((_STRETCH, *leaf.shape), leaf.dtype), shapes)
    return jax.lax.fori_loop(0, count, transition, (state, states, blank))


def _stored(index: Int[Array, ""], rows: Float[Array, "rows ..."], row: Array) -> Array:
    return jax.lax.dynamic_update_index_in_dim(rows, row.astype(rows.dtype), index, 0)
