"""What the models of animals that surface now and then share."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ecojax.core import Flaw, Parameter, Params, Scalar
from ecojax.distance.shared.model import SPIKE, DistanceModel
from ecojax.likelihoods.sightings.hazard import Hazard
from ecojax.likelihoods.sightings.histories import Forward

_CUSP, _WALL = 0.25, 40.0  # the shapes at which the hazard is a spike, and a step
_SPIKE = f"{SPIKE} Hold the shape, as in fixed={{'gamma': 2}}, or use fewer covariates."
_STEP = (
    "The hazard has become a step at the farthest sighting, where standard errors do not apply. "
    "Hold its shape, as in fixed={'gamma': 2}."
)


class Surfacing(DistanceModel):
    """A model whose detection function follows from a `Hazard`.

    The predictor "speed" is the log of the ship's speed.
    """

    forward: Forward = eqx.field(static=True)
    shared_shape: bool = eqx.field(static=True)

    @abstractmethod
    def hazard(self, params: Params) -> Hazard:
        """The parameters of each profile."""

    def shapes(self, params: Params) -> tuple[Scalar, Scalar]:
        gamma = params["gamma"]
        return (gamma, gamma) if self.shared_shape else (gamma[0], gamma[1])

    def flaws(self, params: Params, unaided: Mapping[str, Array]) -> Sequence[Flaw]:
        spike = self.has_spike(params) | (params["gamma"].min() < _CUSP)
        return [
            Flaw(spike, _SPIKE, ("sigma",)),
            Flaw(params["gamma"].max() > _WALL, _STEP, ("gamma",)),
        ]

    def mean_log_speed(self) -> float:
        return float(np.mean(np.asarray(self.predictors["speed"].offset)))

    def shape_parameter(self) -> dict[str, Parameter]:
        if self.shared_shape:
            return {"gamma": Parameter(2.0, "positive")}
        return {"gamma": Parameter([2.0, 2.0], "positive", labels=["perpendicular", "forward"])}

    def integral(self, params: Params, low: Array, high: Array) -> Array:
        x, weights = self.hazard(params).nodes(low, high)
        return (weights * self.detection(params, x)).sum(0)

    def reach(self, params: Params) -> Scalar:
        hazard = self.hazard(params)
        return self.truncation if self.truncated else hazard.reach(hazard.across).max()

    def averaged(self, params: Params) -> dict[str, Array]:
        return super().averaged(params) | {"g0": self.detection(params, jnp.zeros(1))}
