"""The Gibbs update of the true states."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from ecojax.core import Params, Scalar
from ecojax.likelihoods.sites.visits import Histories
from ecojax.occupancy.sessile import likelihood
from ecojax.occupancy.sessile.likelihood import States, Transition, pick
from ecojax.occupancy.sessile.surroundings import Neighbours, Odds, Path, Plots, Tally

_Pair = tuple[Array, Array]

_ROOMY = 9  # points in reach, among which one is nearly always free to take over a state


def sweep(
    params: Params,
    states: States,
    y: Histories,
    plot: Int[Array, " points"],
    around: Plots | Neighbours,
    key: PRNGKeyArray,
) -> States:
    """Each point in turn gets a whole new history, drawn given the histories of all the others."""
    first, matrix = likelihood.initial(params), likelihood.transition(params)
    tally, update = around.updater(params, states, y)

    def visit(tally: Tally, now: tuple[Array, Path, Array]) -> tuple[Tally, Path]:
        point, old, uniforms = now
        return update(tally, point, old, partial(_draw_path, first[plot[point]], matrix, uniforms))

    points = jnp.arange(len(plot)), states.T, jax.random.uniform(key, states.T.shape)
    states = jax.lax.scan(visit, tally, points)[1].T
    if isinstance(around, Plots) or around.index.shape[1] >= _ROOMY:
        return states

    def density(states: States) -> Scalar:
        paths = likelihood.path_density(params, states, plot)
        return paths + around.log_likelihood(params, states, y)

    return _swap(density, states, around.index, jax.random.fold_in(key, 1))


def _swap(
    density: Callable[[States], Scalar],
    states: States,
    near: Int[Array, "points most"],
    key: PRNGKeyArray,
) -> States:
    """In each season, a Metropolis exchange of two neighbours' states.

    If each of them is all that explains some observation, neither can change alone.
    """

    def exchange(carried: _Pair, now: _Pair) -> tuple[_Pair, None]:
        (states, height), (season, uniforms) = carried, now
        point, slot = jnp.divmod((uniforms[0] * near.size).astype(int), near.shape[1])
        pair = jnp.stack([point, near[point, slot]])
        proposal = states.at[season, pair].set(states[season, pair[::-1]])
        proposed = density(proposal)
        taken = jnp.log(uniforms[1]) < proposed - height
        return (jnp.where(taken, proposal, states), jnp.where(taken, proposed, height)), None

    steps = jnp.arange(len(states)), jax.random.uniform(key, (len(states), 2))
    return jax.lax.scan(exchange, (states, density(states)), steps)[0][0]


def _draw_path(
    first: Float[Array, " states"],
    matrix: Transition,
    uniforms: Float[Array, " seasons"],
    odds: Odds,
) -> Path:
    """Filter backwards, then draw forwards. Odds of minus infinity demand their state."""
    least = odds.min(1, keepdims=True)
    emission = jnp.where(odds == least, 1, jnp.exp(least - odds))

    def retreat(later: Array, chance: Array) -> _Pair:
        joint = chance * later
        return (matrix * joint).sum(1) / joint.sum(), joint

    def advance(chances: Array, now: _Pair) -> _Pair:
        state = pick(chances * now[0], now[1])
        return matrix[state], state.astype(jnp.int8)

    ahead = jax.lax.scan(retreat, jnp.ones_like(first), emission, reverse=True)[1]
    return jax.lax.scan(advance, first, (ahead, uniforms))[1]
