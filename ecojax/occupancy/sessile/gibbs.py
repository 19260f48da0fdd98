"""The Gibbs update of the true states, and states from which it can start."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from ecojax.core import Params, Scalar
from ecojax.occupancy.sessile import likelihood
from ecojax.occupancy.sessile.likelihood import Looks, States, Transition, pick
from ecojax.occupancy.sessile.surroundings import Neighbours, Odds, Path, Plots

_REPAIRS = 200  # tries for each look that nothing explains
_ROOMY = 9  # points in reach, among which one is nearly always free to take over a state


def sweep(
    params: Params,
    states: States,
    y: Looks,
    plot: Int[Array, " points"],
    around: Plots | Neighbours,
    key: PRNGKeyArray,
) -> States:
    """Each point in turn gets a whole new history, drawn given the histories of all the others."""
    first, matrix = likelihood.initial(params), likelihood.transition(params)
    tally, update = around.updater(params, states, y)

    def visit(tally: Any, now: tuple[Array, Path, Array]) -> tuple[Any, Path]:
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

    If each of them is all that explains some look, neither can change alone.
    """

    def exchange(carried: tuple[States, Scalar], now: tuple[Array, Array]) -> tuple[Any, None]:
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

    def retreat(later: Array, chance: Array) -> tuple[Array, Array]:
        joint = chance * later
        return (matrix * joint).sum(1) / joint.sum(), joint

    def advance(chances: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        state = pick(chances * now[0], now[1])
        return matrix[state], state.astype(jnp.int8)

    ahead = jax.lax.scan(retreat, jnp.ones_like(first), emission, reverse=True)[1]
    return jax.lax.scan(advance, first, (ahead, uniforms))[1]


def starting_states(
    y: Int[np.ndarray, "seasons visits points"], count: int, reach: Any
) -> tuple[Int[np.ndarray, "seasons points"], tuple[int, int, int] | None]:
    """States under which every look is possible, or the season, point and state that prevent it.

    Args:
        y: The looks.
        count: How many states there are.
        reach: A sparse matrix with a row for each group of points that share their surroundings,
            which says what points those are, and the group of each point.
    """
    lands, group = reach
    votes = (y[..., None] == np.arange(count)).sum(1)
    # Ties and gaps are settled by the point's other seasons, the nearest first.
    nearness = 0.1 ** np.abs(np.subtract.outer(*[np.arange(len(y))] * 2))
    states = np.einsum("tu,ups->tps", nearness, votes).argmax(-1).astype(np.int8)
    generator = np.random.RandomState(0)
    for season, seen in enumerate(votes > 0):
        needed = np.zeros((lands.shape[0], count), dtype=bool)
        np.logical_or.at(needed, group, seen)
        if (failure := _repair(states[season], needed, lands, generator)) is not None:
            point = int(((group == failure[0]) & seen[:, failure[1]]).argmax())
            return states, (season, point, failure[1])
    return states, None


def _repair(
    states: Int[np.ndarray, " points"],
    needed: Bool[np.ndarray, "groups states"],
    lands: Any,
    generator: np.random.RandomState,
) -> tuple[int, int] | None:
    """Give each unexplained state to the point in reach whose own state is missed least."""
    reaching = lands.T.tocsr()
    present = lands @ np.eye(needed.shape[1])[states]
    for _ in range(_REPAIRS * int((needed & (present == 0)).sum()) + 1):
        lacking = np.argwhere(needed & (present == 0))
        if not len(lacking):
            return None
        group, state = lacking[generator.randint(len(lacking))]
        near = lands[[group]].indices
        harm = (reaching[near] @ (needed & (present == 1)))[np.arange(len(near)), states[near]]
        point = near[(harm + 1.5 * generator.random_sample(len(near))).argmin()]
        affected = reaching[[point]].indices
        present[affected, states[point]] -= 1
        present[affected, state] += 1
        states[point] = state
    worst = int(np.argmax(needed.sum(1) - lands.sum(1)))
    unmet = needed[worst] & (present[worst] == 0)
    return (worst, int(unmet.argmax())) if unmet.any() else (int(group), int(state))
