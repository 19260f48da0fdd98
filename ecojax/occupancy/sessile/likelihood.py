"""The Markov chain of a point's states, and observations that may miss the point.

An observation is a resampling error with probability `error`, and then shows a state drawn from
the composition around the point (Fukaya and Royle 2013).
"""

from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from ecojax.core import Params
from ecojax.likelihoods.sites.visits import MISSING, Histories
from ecojax.numerics import hmm

States: TypeAlias = Int[Array, "seasons points"]
Transition: TypeAlias = Float[Array, "states states"]  # each row is a state that is left


def shares(sticks: Float[Array, "... others"]) -> Float[Array, "... states"]:
    """Each of `sticks` takes its part of what is left, and the last state has the remainder."""
    left, taken = jnp.ones(sticks.shape[:-1]), []
    for stick in jnp.unstack(sticks, axis=-1):
        taken.append(left * stick)
        left = left * (1 - stick)
    return jnp.stack([*taken, left], axis=-1)


def sticks(shares: Float[np.ndarray, "... states"]) -> Float[np.ndarray, "... others"]:
    """The inverse of `shares`, which need not sum to one. Where nothing is left it gives zero."""
    left = np.cumsum(shares[..., ::-1], axis=-1)[..., :0:-1]
    return shares[..., :-1] / np.where(left > 0, left, 1)


def destinations(states: int) -> Int[np.ndarray, "states states"]:
    """For each state, the others and then itself: staying is what the moves leave over."""
    return np.argsort(np.eye(states), axis=1, kind="stable")


def initial(params: Params) -> Float[Array, "plots states"]:
    return shares(params["start"])


def transition(params: Params) -> Transition:
    rows = shares(params["move"])
    return jnp.take_along_axis(rows, np.argsort(destinations(len(rows)), axis=1), axis=1)


def expected(params: Params, seasons: int) -> Float[Array, "seasons plots states"]:
    """The expected composition of each plot."""
    matrix = transition(params)

    def advance(now: Array, _: None) -> tuple[Array, Array]:
        return (now[..., None] * matrix).sum(-2), now

    return jax.lax.scan(advance, initial(params), length=seasons)[1]


def stationary(matrix: Transition) -> Float[Array, " states"]:
    """The composition that a step leaves as it is: s (I - P + 1) = 1 has it as its solution."""
    return jnp.linalg.solve((jnp.eye(len(matrix)) - matrix + 1).T, jnp.ones(len(matrix)))


def observation_chances(
    error: Array, share: Array, y: Histories, state: Array | int
) -> Float[Array, "..."]:
    """P(observation | the point's state). `share` is how common the state seen is around it."""
    return jnp.where(y == MISSING, 1, error * share + (1 - error) * (y == state))


def hidden_chain(
    params: Params, y: Histories, plot: Int[Array, " points"]
) -> tuple[hmm.Chain, hmm.ByState, Float[Array, " points"]]:
    """With the composition at its expectation, points are independent hidden Markov chains."""
    matrix, composition = transition(params), jnp.moveaxis(expected(params, len(y)), 2, 0)
    if composition.shape[-1] > 1:
        composition = composition[..., plot]
    states = range(len(matrix))
    runs = hmm.runs(y, MISSING).reshape(len(y), -1, y.shape[-1])
    share = sum(jnp.where(runs == n, composition[n][:, None], 0) for n in states)
    emission, logs = hmm.pool(
        [
            hmm.run_product(hmm.runs(observation_chances(params["error"], share, runs, n), 1))  # type: ignore[arg-type]
            for n in states
        ]
    )
    steps = [[matrix[i, j].reshape(1, 1) for j in states] for i in states]
    return hmm.Chain(list(composition[:, 0]), steps), emission, logs


def path_densities(
    params: Params, states: States, plot: Int[Array, " points"]
) -> Float[Array, " points"]:
    """The log probability of each point's known states. Steps with a missing end do not count."""
    matrix = transition(params)
    cell = states[:-1].astype(int) * len(matrix) + states[1:]
    known = states != MISSING
    steps = jnp.where(known[:-1] & known[1:], matrix.ravel()[cell], 1)
    first = jnp.where(known[0], initial(params)[plot, states[0]], 1)
    return jnp.log(first) + jnp.log(steps).sum(0)


def path_density(params: Params, states: States, plot: Int[Array, " points"]) -> Float[Array, ""]:
    """The sum of `path_densities`, from counts, which needs few logarithms."""
    first, matrix = initial(params), transition(params)
    held = jax.nn.one_hot(states, len(matrix))
    moves = jnp.einsum("tpi,tpj->ij", held[:-1], held[1:])
    starts = jax.nn.one_hot(plot, len(first)).T @ held[0]
    return counted_log(starts, first).sum() + counted_log(moves, matrix).sum()


def counted_log(count: Array, chance: Array) -> Array:
    """count * log(chance), with a value and derivatives of zero for what never happened."""
    return count * jnp.log(jnp.where(count > 0, chance, 1))


def first_visits(y: Histories) -> States:
    """What the first visit that was made in each season saw."""
    first = y[:, -1]
    for visit in reversed(range(y.shape[1] - 1)):
        first = y.__array_namespace__().where(y[:, visit] == MISSING, first, y[:, visit])
    return first


def pick(weights: Float[Array, "... choices"], uniform: Float[Array, "..."]) -> Int[Array, "..."]:
    """The choice that a uniform number on [0, 1) makes. Weights need not sum to one."""
    below = jnp.cumsum(weights, axis=-1)
    return (below[..., :-1] <= uniform[..., None] * below[..., -1:]).sum(-1)


def draw_states(
    params: Params, plot: Int[Array, " points"], seasons: int, key: PRNGKeyArray
) -> States:
    matrix = transition(params)

    def advance(chances: Array, uniform: Array) -> tuple[Array, Array]:
        now = pick(chances, uniform)
        return matrix[now], now.astype(jnp.int8)

    uniforms = jax.random.uniform(key, (seasons, len(plot)))
    return jax.lax.scan(advance, initial(params)[plot], uniforms)[1]
