"""The two-state occupancy model on arrays. State 0 is empty and state 1 is occupied."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Self, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, UInt32

from ecojax.core import Params
from ecojax.numerics import hmm
from ecojax.predictors import Link, Predictor

MISSING = -1
Histories: TypeAlias = Int[Array, "seasons visits sites"]  # 1, 0 or MISSING


class Process(eqx.Module):
    """How sites become occupied and how a species is seen. A single season has no transitions."""

    predictors: dict[str, Predictor]
    links: tuple[tuple[str, Link], ...] = eqx.field(static=True)

    @property
    def is_dynamic(self) -> bool:
        return "colonization" in self.predictors

    def link(self, name: str) -> Link:
        return dict(self.links)[name]

    def probability(self, name: str, params: Params) -> Array:
        """By site, by step and site, or by season, visit and site."""
        return self.link(name).probability(self.predictors[name](params))

    def chain(self, params: Params) -> hmm.Chain:
        def outcomes(name: str) -> list[Array]:
            linear = self.predictors[name](params)
            return [self.link(name).chance(linear, happened) for happened in (False, True)]

        if not self.is_dynamic:
            never, always = jnp.zeros((1, 1)), jnp.ones((1, 1))
            return hmm.Chain(outcomes("occupancy"), [[always, never], [never, always]])
        transition = [outcomes("colonization"), outcomes("extinction")[::-1]]
        return hmm.Chain(outcomes("occupancy"), transition)

    def emission(self, params: Params, y: Histories) -> tuple[hmm.ByState, hmm.PerSite]:
        linear = jnp.broadcast_to(self.predictors["detection"](params), y.shape)
        runs = hmm.runs(y, MISSING)
        if_empty = hmm.run_product(runs != 1).astype(float)
        return hmm.pool([if_empty, _if_occupied(self.link("detection"), hmm.runs(linear, 0), runs)])

    def log_likelihood(self, params: Params, y: Histories) -> hmm.PerSite:
        emission, logs = self.emission(params, y)
        return hmm.log_likelihood(self.chain(params), emission) + logs

    def projected(self, params: Params, seasons: int) -> Float[Array, "seasons #sites"]:
        """P(occupied), from the covariates alone."""
        return hmm.project(self.chain(params), seasons)[1]

    def smoothed(self, params: Params, y: Histories) -> Float[Array, "seasons sites"]:
        """P(occupied | the site's whole history)."""
        empty, occupied = hmm.smooth(self.chain(params), self.emission(params, y)[0])
        return jnp.where(empty == 0, 1, occupied / (empty + occupied))

    def simulate(self, params: Params, y: Histories, key: PRNGKeyArray) -> Histories:
        """New detections at the visits that `y` has."""
        seasons, visits, sites = y.shape
        draws = _random_words(key, seasons, 1 + visits, sites)

        def happens(name: str, words: Array) -> Bool[Array, "..."]:
            return words + 0.5 < self.probability(name, params) * 2.0**32

        occupied = happens("occupancy", draws[:1, 0])
        if self.is_dynamic:
            steps = ~happens("extinction", draws[1:, 0]), happens("colonization", draws[1:, 0])
            later = jax.lax.scan(lambda z, step: (jnp.where(z, *step),) * 2, occupied[0], steps)
            occupied = jnp.concatenate([occupied, later[1]])
        return jnp.where(y == MISSING, y, occupied[:, None] & happens("detection", draws[:, 1:]))

    def select(self, function: Callable[[Array], Array]) -> Self:
        """The process at the sites that `function` picks from the last axis of an array."""

        def pick(array: Array) -> Array:
            return array if array.shape[-1] == 1 else function(array)

        chosen = {name: predictor.map_cells(pick) for name, predictor in self.predictors.items()}
        return replace(self, predictors=chosen)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _if_occupied(link: Link, linear: Array, y: Array) -> Float[Array, "seasons runs sites"]:
    """P(a run of visits | occupied)."""
    return hmm.run_product(jnp.where(y == MISSING, 1, link.chance(linear, y == 1)))


@_if_occupied.defjvp
def _derivative(link: Link, inputs: tuple, changes: tuple) -> tuple[Array, Array]:
    """Through the logs, which is cheaper than the product rule."""
    linear, y = inputs
    chances, scores = link.with_score(linear, y == 1)
    product = hmm.run_product(jnp.where(y == MISSING, 1, chances))
    scores = jnp.where(y == MISSING, 0, scores)
    return product, product * (scores * changes[0]).sum(-2).reshape(product.shape)


def _random_words(key: PRNGKeyArray, seasons: int, count: int, sites: int) -> UInt32[Array, "..."]:
    """Random bits are the main cost of a simulation, so each 64 of them make two draws."""
    bits = jax.random.bits(key, (seasons, (count + 1) // 2, sites), jnp.uint64)
    return jnp.concatenate([bits, bits >> 32], axis=1)[:, :count].astype(jnp.uint32)
