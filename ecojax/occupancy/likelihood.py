"""The two-state occupancy model on arrays. State 0 is empty and state 1 is occupied."""

from collections.abc import Callable
from dataclasses import replace
from typing import Self, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from ecojax.core import Params
from ecojax.numerics import hmm
from ecojax.predictors import Link, Predictor

MISSING = -1
Histories: TypeAlias = Int[Array, "visits seasons sites"]  # 1, 0 or MISSING


class Process(eqx.Module):
    """How sites become occupied and how a species is seen. A single season has no transitions."""

    predictors: dict[str, Predictor]
    links: tuple[tuple[str, Link], ...] = eqx.field(static=True)

    def link(self, name: str) -> Link:
        return dict(self.links)[name]

    def probability(self, name: str, params: Params) -> Array:
        """By site, by step and site, or by visit, season and site."""
        return self.link(name).probability(self.predictors[name](params))

    def chain(self, params: Params) -> hmm.Chain:
        def either(name: str, *outcomes: bool) -> Array:
            linear = self.predictors[name](params)[..., None, :]
            return self.link(name).chance(linear, jnp.array(outcomes)[:, None])

        initial = either("occupancy", False, True)
        if "colonization" not in self.predictors:
            return hmm.Chain(initial, jnp.eye(2)[None, :, :, None])
        rows = either("colonization", False, True), either("extinction", True, False)
        return hmm.Chain(initial, jnp.stack(jnp.broadcast_arrays(*rows), axis=1))

    def emission(self, params: Params, y: Histories) -> tuple[hmm.Emission, hmm.PerSite]:
        chance = self.link("detection").chance(self.predictors["detection"](params), y == 1)
        return hmm.pool(jnp.stack([y != 1, jnp.where(y == MISSING, 1, chance)], axis=2))

    def log_likelihood(self, params: Params, y: Histories) -> hmm.PerSite:
        emission, logs = self.emission(params, y)
        return hmm.log_likelihood(self.chain(params), emission) + logs

    def projected(self, params: Params, seasons: int) -> Float[Array, "seasons #sites"]:
        """P(occupied), from the covariates alone."""
        return hmm.project(self.chain(params), seasons)[:, 1]

    def smoothed(self, params: Params, y: Histories) -> Float[Array, "seasons sites"]:
        """P(occupied | the site's whole history)."""
        return hmm.smooth(self.chain(params), self.emission(params, y)[0])[:, 1]

    def simulate(self, params: Params, y: Histories, key: PRNGKeyArray) -> Histories:
        """New detections at the visits that `y` has."""
        visits, seasons, sites = y.shape
        uniform = jax.random.uniform(key, (1 + visits, seasons, sites))
        occupied = uniform[0, :1] < self.probability("occupancy", params)
        if seasons > 1:
            gained = uniform[0, 1:] < self.probability("colonization", params)
            kept = uniform[0, 1:] >= self.probability("extinction", params)
            later = jax.lax.scan(
                lambda z, step: (jnp.where(z, *step),) * 2, occupied[0], (kept, gained)
            )
            occupied = jnp.concatenate([occupied, later[1]])
        seen = occupied & (uniform[1:] < self.probability("detection", params))
        return jnp.where(y == MISSING, y, seen)

    def select(self, function: Callable[[Array], Array]) -> Self:
        """The process at the sites that `function` picks from the last axis of an array."""

        def pick(array: Array) -> Array:
            return array if array.shape[-1] == 1 else function(array)

        chosen = {name: predictor.map_cells(pick) for name, predictor in self.predictors.items()}
        return replace(self, predictors=chosen)
