"""What a resampling error can land on: any point of the plot, or the points nearby.

A point's state enters the likelihood of every observation that can land on it. For a Gibbs update,
both kinds of surroundings keep a tally from which they give that point's `Odds`.
"""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from ecojax.core import Params, Scalar
from ecojax.likelihoods.sites.visits import Histories
from ecojax.occupancy.sessile.likelihood import States, counted_log, observation_chances
from ecojax.occupancy.shared.places import LOG_KERNELS

# For each state, log P(all its observations | the point lacks it) / P(them | the point has it).
Odds: TypeAlias = Float[Array, "seasons states"]
Path: TypeAlias = Int[Array, " seasons"]
Tally: TypeAlias = Sequence[Array]
Choice: TypeAlias = Callable[[Odds], Path]
# Takes a tally, a point, its path and a way to choose a new path; gives the new tally and path.
Update: TypeAlias = Callable[[Tally, Array, Path, Choice], tuple[Tally, Path]]


class Plots(eqx.Module):
    """Each point's plot. The points of a plot are consecutive."""

    plot: Int[Array, " points"]
    sizes: Int[Array, " plots"]

    def log_likelihood(self, params: Params, states: States, y: Histories) -> Scalar:
        counts, hits, seen = self._counts(states, _by_state(y, params).sum(2))
        stray = params["error"] * counts / self.sizes[:, None, None]
        true = 1 - params["error"] + stray
        return (counted_log(hits, true) + counted_log(seen - hits, stray)).sum()

    def landings(self, params: Params, shape: tuple[int, ...], key: PRNGKeyArray) -> Array:
        """Where each observation lands if it misses its point."""
        firsts = jnp.cumsum(self.sizes) - self.sizes
        return firsts[self.plot] + jax.random.randint(key, shape, 0, self.sizes[self.plot])

    def updater(self, params: Params, states: States, y: Histories) -> tuple[Tally, Update]:
        records, error = _by_state(y, params).sum(2), params["error"]
        *tally, seen = self._counts(states, records)

        def update(tally: Tally, point: Array, old: Path, choose: Choice) -> tuple[Tally, Path]:
            plot, own = self.plot[point], records[point]
            held = jax.nn.one_hot(old, own.shape[-1])
            counts, hits = tally[0][plot] - held, tally[1][plot] - held * own
            each = error / self.sizes[plot]
            true = 1 - error + each * (counts + 1)
            new = choose(
                counted_log(seen[plot] - own - hits, counts / (counts + 1))
                + counted_log(hits, 1 - each / true)
                + counted_log(own, each * counts / true)
            )
            held = jax.nn.one_hot(new, own.shape[-1])
            counts, hits = counts + held, hits + held * own
            return [tally[0].at[plot].set(counts), tally[1].at[plot].set(hits)], new

        return tally, update

    def _counts(self, states: States, records: Array) -> list[Float[Array, "plots seasons states"]]:
        """Points in each state, its observations at such points, and all its observations."""
        held = jax.nn.one_hot(states.T, records.shape[-1])
        members = jax.nn.one_hot(self.plot, len(self.sizes))
        return [
            jnp.einsum("pq,pts->qts", members, part) for part in (held, held * records, records)
        ]


class Neighbours(eqx.Module):
    """The points within reach of each point, which is the first of them. Reach is mutual.

    Attributes:
        within: False where a short list is padded.
        kernel: How weights fall with distance; None gives every neighbour the same.
    """

    index: Int[Array, "points most"]
    distance: Float[Array, "points most"]
    within: Bool[Array, "points most"]
    kernel: str | None = eqx.field(static=True)

    def weights(self, params: Params) -> Float[Array, "points most"]:
        if self.kernel is None:
            return self.within.astype(float)
        return self.within * jnp.exp(LOG_KERNELS[self.kernel](self.distance / params["bandwidth"]))

    def log_likelihood(self, params: Params, states: States, y: Histories) -> Scalar:
        weights = self.weights(params)
        share = self._support(weights, states, y) / weights.sum(1)[:, None, None]
        chances = observation_chances(
            params["error"], jnp.moveaxis(share, 0, -1), y, states[:, None]
        )
        return jnp.log(chances).sum()

    def landings(self, params: Params, shape: tuple[int, ...], key: PRNGKeyArray) -> Array:
        """Where each observation lands if it misses its point."""

        def land(index: Array, below: Array, uniform: Array) -> Array:
            return index[jnp.searchsorted(below, (1 - uniform) * below[-1])]

        below = jnp.cumsum(self.weights(params), axis=1)
        return jax.vmap(land, (0, 0, -1), -1)(self.index, below, jax.random.uniform(key, shape))

    def updater(self, params: Params, states: States, y: Histories) -> tuple[Tally, Update]:
        weights, error, records = self.weights(params), params["error"], jnp.moveaxis(y, -1, 0)
        each = error / weights.sum(1)
        itself = (jnp.arange(weights.shape[1]) == 0)[:, None, None]
        labels = jnp.arange(len(params["move"]))[:, None, None, None]

        def update(tally: Tally, point: Array, old: Path, choose: Choice) -> tuple[Tally, Path]:
            support, paths = tally
            near, weight = self.index[point], weights[point][:, None, None]
            seen, scale = records[near], each[near][:, None, None]
            had = weight * (seen == old[:, None])
            true = ~itself & (seen == paths[near][..., None])
            lacking = scale * jnp.maximum(support[near] - had, 0) + (1 - error) * true
            gain = scale * weight + (1 - error) * itself
            ratio = jnp.where(gain > 0, lacking / (lacking + gain), 1)
            new = choose(jnp.log(jnp.where(seen == labels, ratio, 1).prod(1).prod(-1)).T)
            change = weight * (seen == new[:, None]) - had
            return (support.at[near].add(change), paths.at[point].set(new)), new

        return (self._support(weights, states, y), states.T), update

    def _support(
        self, weights: Array, states: States, y: Histories
    ) -> Float[Array, "points seasons visits"]:
        """The total weight of the neighbours that have the state that a visit saw."""
        alike = states.T[self.index][..., None] == jnp.moveaxis(y, -1, 0)[:, None]
        return jnp.where(alike, weights[..., None, None], 0).sum(1)


def _by_state(y: Histories, params: Params) -> Float[Array, "points seasons visits states"]:
    return jax.nn.one_hot(jnp.moveaxis(y, -1, 0), len(params["move"]))
