"""Detection functions that fit well and mean nothing: spikes, steps, and curves outside 0 to 1."""

from typing import TYPE_CHECKING

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from ecojax.core import Flaw, Params

if TYPE_CHECKING:
    from ecojax.distance.conventional.model import Conventional
    from ecojax.distance.shared.model import DistanceModel

_SLIVER = 1e-3  # an effective distance, as a share of the typical distance recorded
_CLIFF = 20.0  # a hazard-rate shape: g then falls from 0.9 to 0.1 within 15% of sigma
_CUSP, _WALL = 0.25, 40.0  # the same two ends for the shape of a surfacing hazard
_GRID = np.linspace(0, 1, 101)[:, None]
# A fitted series ripples a little around a shoulder at 1 and a tail at 0.
_LOWEST, _HIGHEST = -0.008, 1.04

_SPIKE = (
    "The detection function has collapsed to a spike at zero, so abundance means nothing. "
    "Distances rounded or heaped at zero do this."
)
_KEY_SPIKE = f"{_SPIKE} Group them with cutpoints=, or use a half-normal key, or fewer covariates."
_HAZARD_SPIKE = f"{_SPIKE} Hold the shape, as in fixed={{'gamma': 2}}, or use fewer covariates."
_HAZARD_STEP = (
    "The hazard has become a step at the farthest sighting, where standard errors do not apply. "
    "Hold its shape, as in fixed={'gamma': 2}."
)
_STEP = (
    "The hazard-rate key has become a step at the farthest sighting, where standard errors do not "
    "apply. Use a half-normal key, or fix 'shape:Intercept', or gather more sightings."
)
_NEGATIVE = (
    "The adjustments take the detection function below zero, which inflates the likelihood. Use "
    "monotone=True, or other adjustments."
)
_ABOVE_ONE = (
    "The adjustments lift the detection function above one, as when animals move off the line. "
    "Use monotone=True, or fewer adjustments."
)


def _has_sliver(model: "DistanceModel", params: Params) -> Bool[Array, ""]:
    """Whether some sighting stands for a strip or a circle of next to no width."""
    weight, x = model.records["weight"], model.records["distance"]
    typical = jnp.sqrt(weight @ jnp.where(weight > 0, x, 0) ** 2 / weight.sum())
    effective = model.at_rows(model.effective(params))
    width = jnp.sqrt(2 * effective) if model.point else effective
    return ((weight > 0) & (width < _SLIVER * typical)).any()


def hazard_flaws(model: "DistanceModel", params: Params) -> list[Flaw]:
    spike = _has_sliver(model, params) | (params["gamma"].min() < _CUSP)
    return [
        Flaw(spike, _HAZARD_SPIKE, ("sigma",)),
        Flaw(params["gamma"].max() > _WALL, _HAZARD_STEP, ("gamma",)),
    ]


def key_flaws(model: "Conventional", params: Params) -> list[Flaw]:
    function, weight = model.function(params), model.records["weight"]
    flaws = []
    if model.key != "uniform":
        spike = _has_sliver(model, params)
        if model.key == "hazard_rate":
            g = model.for_rows().function(params)(model.records["distance"])
            # With so low a shape the curve has no width of its own: its tail sets its integral.
            no_shoulder = function.shape < (2 if model.point else 1)
            spike |= weight @ (g < jnp.where(no_shoulder, 0.25, 0.01)) > weight.sum() / 2
            if model.cutpoints is None:
                falls = function(jnp.minimum(model.truncation, 1e150)[None]).min() < 0.5
                step = (function.shape > _CLIFF) & (weight @ (g < 0.9) < 3) & falls
                flaws.append(Flaw(step, _STEP, ("shape",)))
        flaws.append(Flaw(spike, _KEY_SPIKE, ("scale",)))
    if model.series:
        curve = function(model.truncation * _GRID)
        flaws.append(Flaw(curve.min() < _LOWEST, _NEGATIVE, ("adjustment",)))
        flaws.append(Flaw(curve.max() > _HIGHEST, _ABOVE_ONE, ("adjustment",)))
    return flaws
