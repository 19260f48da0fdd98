"""What the likelihoods of all occupancy models share: hidden states, seen on repeated visits."""

from abc import abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Self

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from ecojax.core import Params
from ecojax.likelihoods.sites import visits
from ecojax.likelihoods.sites.visits import Chances, Histories
from ecojax.numerics import hmm
from ecojax.predictors import Predictor


class HiddenStates(eqx.Module):
    """How sites change state, and what a visit records in each state."""

    predictors: dict[str, Predictor]

    @property
    @abstractmethod
    def is_dynamic(self) -> bool: ...

    @abstractmethod
    def chain(self, params: Params) -> hmm.Chain: ...

    @abstractmethod
    def visit_chances(self, params: Params) -> list[Chances]:
        """For each state, P(category | state) by season, visit and site."""

    @abstractmethod
    def predict(self, request: Hashable, params: Params, y: Histories) -> Array:
        """The probabilities that a `Target` asks for."""

    def emission(self, params: Params, y: Histories) -> tuple[hmm.ByState, hmm.PerSite]:
        return visits.emission(self.visit_chances(params), y)

    def log_likelihood(self, params: Params, y: Histories) -> hmm.PerSite:
        emission = self.emission(params, y)
        return visits.log_likelihood(self.chain(params), *emission)

    def smoothed_states(self, params: Params, y: Histories) -> hmm.ByState:
        """P(state | the site's whole history). A state that is certain has no derivative."""
        shares = list(hmm.smooth(self.chain(params), self.emission(params, y)[0]))
        others = [sum(shares[:state] + shares[state + 1 :]) for state in range(len(shares))]
        pairs = zip(shares, others, strict=True)
        return [jnp.where(rest == 0, 1, own / (own + rest)) for own, rest in pairs]

    def simulate(self, params: Params, y: Histories, key: PRNGKeyArray) -> Histories:
        """New records of the visits that `y` has."""
        chain, chances = self.chain(params), self.visit_chances(params)
        return visits.simulate(key, chain, chances, y, self.is_dynamic)

    def select(self, function: Callable[[Array], Array]) -> Self:
        """The process at the sites that `function` picks from the last axis of an array."""
        chosen = {name: each.map_cells(function) for name, each in self.predictors.items()}
        return replace(self, predictors=chosen)
