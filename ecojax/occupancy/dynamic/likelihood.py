"""The two-state occupancy model, from its predictors. State 0 is empty and state 1 is occupied."""

from collections.abc import Hashable, Iterable, Mapping
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from ecojax.core import Params, one_of
from ecojax.likelihoods.sites import two_states
from ecojax.likelihoods.sites.visits import MISSING, Chances, Histories, Unpadded
from ecojax.numerics import hmm
from ecojax.occupancy.shared.model import HiddenStates
from ecojax.predictors import LINKS, Link


def links_of(names: Iterable[str], links: Mapping[str, str]) -> tuple[tuple[str, Link], ...]:
    """Predictors that `links` does not name use the logit."""
    return tuple((name, LINKS[one_of(links.get(name, "logit"), "link", LINKS)]) for name in names)


class TwoStates(HiddenStates):
    """How sites become occupied. A single season has no transitions."""

    links: tuple[tuple[str, Link], ...] = eqx.field(static=True)

    @property
    def is_dynamic(self) -> bool:
        return "colonization" in self.predictors

    @property
    def changes(self) -> tuple[str, ...]:
        return ("colonization", "extinction") if self.is_dynamic else ()

    def link(self, name: str) -> Link:
        return dict(self.links)[name]

    def probability(self, name: str, params: Params) -> Array:
        """By site, by step and site, or by season, visit and site."""
        return self.link(name).probability(self.predictors[name](params))

    def chain(self, params: Params) -> hmm.Chain:
        def outcomes(name: str) -> list[Array]:
            linear = self.predictors[name](params)
            return [self.link(name).chance(linear, happened) for happened in (False, True)]

        return two_states.chain(*map(outcomes, ("occupancy", *self.changes)))

    def projected(self, params: Params, seasons: int) -> Float[Array, "seasons #sites"]:
        """P(occupied), from the covariates alone."""
        chain = self.chain(params)
        (_, gain), (_, stay) = chain.transition

        def advance(occupied: Array, season: Array) -> tuple[Array, Array]:
            gained, stayed = hmm.row_at(gain, season), hmm.row_at(stay, season)
            return gained * (1 - occupied) + stayed * occupied, occupied

        # One state is enough, and its errors take half as long as those of `hmm.project`.
        first = jnp.broadcast_arrays(chain.initial[1], gain[0], stay[0])[0]
        return jax.lax.scan(advance, first, jnp.arange(seasons))[1]

    def smoothed(self, params: Params, y: Histories) -> Float[Array, "seasons sites"]:
        """P(occupied | the site's whole history)."""
        return self.smoothed_states(params, y)[1]

    def predict(self, request: Hashable, params: Params, y: Histories) -> Array:
        if request == "smoothed":
            return self.smoothed(params, y)
        if request == "projected":
            return self.projected(params, len(y))
        return self.probability(str(request), params)


class Process(TwoStates):
    """A visit may miss the species, and never sees it where it is absent."""

    def visit_chances(self, params: Params) -> list[Chances]:
        linear, link = self.predictors["detection"](params), self.link("detection")
        return [{0: jnp.ones((1, 1, 1))}, {0: link.complement(linear), 1: link.probability(linear)}]

    def emission(self, params: Params, y: Histories) -> tuple[hmm.ByState, hmm.PerSite]:
        linear = jnp.broadcast_to(self.predictors["detection"](params), y.shape)
        runs = hmm.runs(y, MISSING)
        occupied = _if_occupied(self.link("detection"), hmm.runs(linear, 0), runs)
        return two_states.emission(occupied, runs)

    def simulate(
        self, params: Params, y: Histories, key: PRNGKeyArray, unpadded: Unpadded = None
    ) -> Histories:
        names = "occupancy", "detection", *self.changes
        chances = (self.probability(name, params) for name in names)
        return two_states.simulate(key, y, *chances, unpadded=unpadded)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _if_occupied(link: Link, linear: Array, y: Array) -> Float[Array, "seasons runs sites"]:
    return two_states.if_occupied(link.chance(linear, y == 1), y)


@_if_occupied.defjvp
def _derivative(link: Link, inputs: tuple, changes: tuple) -> tuple[Array, Array]:
    """Through the logs, which is cheaper than the product rule."""
    linear, y = inputs
    chances, scores = link.with_score(linear, y == 1)
    product = two_states.if_occupied(chances, y)
    scores = jnp.where(y == MISSING, 0, scores)
    return product, product * (scores * changes[0]).sum(-2).reshape(product.shape)
