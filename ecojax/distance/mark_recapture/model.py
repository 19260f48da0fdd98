"""Two independent observers, whose duplicates show how much each one misses."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, PRNGKeyArray

from ecojax.core import Flaw, Parameter, Params, Quantity, Scalar
from ecojax.distance.conventional.model import Conventional
from ecojax.distance.shared.estimates import BySighting
from ecojax.distance.shared.population import Records
from ecojax.likelihoods.sightings.patterns import UNSEEN
from ecojax.numerics.quadrature import interpolation_weights, rule
from ecojax.predictors import Predictor

NODES = 32
ORDER = "order_AB"  # the record that a hazard-probability simulation of A and B also has
_HISTORIES = np.array([[0, UNSEEN], [UNSEEN, 0], [0, 0]])  # first only, second only, both


def either(logits: Float[Array, "2 ..."]) -> Float[Array, "..."]:
    return jax.nn.sigmoid(logits[0]) + jax.nn.sigmoid(-logits[0]) * jax.nn.sigmoid(logits[1])


def log_histories(logits: Float[Array, "2 ..."]) -> Float[Array, "3 ..."]:
    """Given that a group was seen, its histories have odds e^a : e^b : e^(a + b)."""
    return jax.nn.log_softmax(jnp.stack([logits[0], logits[1], logits[0] + logits[1]]), axis=0)


class MarkRecapture(Conventional):
    """The predictor "mr" is each observer's logit at distance zero, and then at `NODES` distances.

    Attributes:
        at_sightings: The same logits at the recorded distances. Simulated distances have none, and
            use the polynomial through the nodes.
        full: Whether the observers are independent at every distance, or only at zero.
        joint: Whether, under full independence, the distances help to estimate the logits.
    """

    at_sightings: Predictor | None = None
    full: bool = eqx.field(static=True, default=False)
    joint: bool = eqx.field(static=True, default=False)

    def parameters(self) -> dict[str, Parameter]:
        return self.info.details.specs["mr"][0].parameters(0.5) | super().parameters()

    def flaws(self, params: Params, unaided: Mapping[str, Array]) -> Sequence[Flaw]:
        return () if self.full else super().flaws(params, unaided)

    def grid(self, params: Params) -> Float[Array, "2 nodes profiles"]:
        logits = self.predictors["mr"](params)
        return jnp.broadcast_to(logits, (2, NODES + 1, logits.shape[-1]))

    def logits(self, params: Params, x: Float[Array, "... profiles"]) -> Float[Array, "2 ..."]:
        weights = jnp.moveaxis(interpolation_weights(x / self.truncation, NODES), 0, -2)
        return jnp.stack([(weights * nodes).sum(-2) for nodes in self.grid(params)[:, 1:]])

    def detection(self, params: Params, x: Array) -> Array:
        if self.full:
            return either(self.logits(params, x))
        return either(self.grid(params)[:, 0]) * super().detection(params, x)

    def integral(self, params: Params, low: Any, high: Any) -> Array:
        if not self.full:
            return either(self.grid(params)[:, 0]) * super().integral(params, low, high)
        x, weights = rule(low, high, NODES)
        return (weights * x**self.point * self.detection(params, x)).sum(0)

    def effective(self, params: Params) -> Array:
        if not self.full:
            return super().effective(params)
        x, weights = rule(0.0, self.truncation[None], NODES)
        return (weights * x**self.point * either(self.grid(params)[:, 1:])).sum(0)

    def averaged(self, params: Params) -> dict[str, Array]:
        logits = self.grid(params)[:, 0]
        first, second = jax.nn.sigmoid(logits)
        found = {"g0": either(logits), "g0_first": first, "g0_second": second}
        return super().averaged(params) | found

    def quantities(self) -> dict[str, Quantity]:
        return dict.fromkeys(("g0_first", "g0_second"), Quantity("unit")) | super().quantities()

    def log_sightings(self, params: Params) -> BySighting:
        seen = (self.records[ORDER] != UNSEEN) == (_HISTORIES != UNSEEN)[:, :, None]
        histories = jnp.where(seen.all(1), log_histories(self._recorded(params)), 0).sum(0)
        return histories + self.log_distances(params)

    def log_distances(self, params: Params) -> BySighting:
        if not self.full:
            return super().log_sightings(params)
        x = self.records["distance"]
        density = either(self._recorded(params)) * jnp.where(x > 0, x, 1) ** self.point
        return jnp.log(density / self.at_rows(self.effective(params)))

    def log_prior(self, params: Params) -> Scalar:
        """Takes the distances out of what is maximised, and leaves them in the log-likelihood."""
        conditional = self.full and not self.joint
        return -self.total(self.log_distances(params)) if conditional else jnp.zeros(())

    def for_sampling(self) -> Self:
        return self.replace(joint=True) if self.full else self

    def score_terms(self, params: Params) -> Array:
        """Scores for the distances, and the information itself for the histories, as is customary.

        That information is the outer product of the scores of 2 sqrt(p) for the three histories.
        """
        units = self.as_units(2 * jnp.exp(log_histories(self._recorded(params)) / 2))
        if self.full and not self.joint:
            return units
        return jnp.concatenate([units, self.as_units(self.log_distances(params))])

    def observe(
        self, params: Params, x: Array, key: PRNGKeyArray, count: Array
    ) -> tuple[Array, Records]:
        seeing, sharing = jax.random.split(key)
        history = jax.random.categorical(sharing, log_histories(self.logits(params, x)), axis=0)
        seen = jax.random.uniform(seeing, x.shape) < self.detection(params, x)
        return seen, {ORDER: jnp.asarray(_HISTORIES)[history].T}

    def with_observations(self, observations: Mapping[str, Any]) -> Self:
        return super().with_observations(observations).replace(at_sightings=None)

    def to_frame(self) -> pd.DataFrame:
        from ecojax.distance.shared.frames import observer_frame

        return observer_frame(self, np.asarray(self.records[ORDER]) != UNSEEN)

    def _recorded(self, params: Params) -> Float[Array, "2 sightings"]:
        x = self.records["distance"]
        if self.at_sightings is None:
            return self.for_rows().logits(params, x)
        return jnp.broadcast_to(self.at_sightings(params), (2, len(x)))
