"""Each species' estimates, and richness by site, from a fit of a community."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from ecojax.core import EcojaxError, Params
from ecojax.core.verbs import PREDICT
from ecojax.inference import Fitted
from ecojax.occupancy.community.model import Community
from ecojax.occupancy.shared.reports import NewRows
from ecojax.occupancy.shared.species.reports import chosen, estimates, targets


@PREDICT.register(Community)
def predict(
    fit: Fitted[Community],
    what: str = "occupancy",
    data: NewRows | None = None,
    *,
    level: float = 0.95,
    bias_correct: bool | None = None,
) -> pd.DataFrame:
    """Estimates with errors and intervals. A row of `data` that lacks a covariate gets NaN.

    Args:
        fit: A fit or a posterior.
        what: By site and species: "occupancy"; "detection"; or "smoothed", the chance of presence
            given the site's records. By species: "coefficients", "mean_occupancy" or
            "mean_detection". By site: "richness", the number of species given the records, or
            "expected_richness", from the covariates alone.
        data: A row of covariates for each new site. By default, the surveyed sites.
        level: The coverage of the intervals.
        bias_correct: Give a fit's means over the species' effects, by the epsilon method, in place
            of the values at their mode. By default only "richness" does.
    """
    choices = targets(fit.model)
    if chosen(what, {**choices, "coefficients": None}) != "coefficients":
        target = choices[what]
        averaged = target.averaged if bias_correct is None else bias_correct
        return estimates(fit, target._replace(averaged=averaged), data, level)
    if data is not None:
        raise EcojaxError("Coefficients are the same at every site. Leave out data.")
    names, keys, arrays = [], [], []
    for name, variation in fit.model.variations.items():
        if own := list(variation.own):
            columns = fit.model.predictor_specs()[name].names
            names += [f"{name}:{columns[place]}" for place in own]
            keys.append((name, variation.keys("effect")))
            arrays.append((variation.means, variation.basis[own]))
    if not names:
        raise EcojaxError("These formulas give the species no coefficients. Predict 'occupancy'.")
    species = fit.model.records.grid.labels[1]
    labels = pd.MultiIndex.from_product([names, species], names=["name", "species"])
    function = _Coefficients(tuple(keys))
    return fit.delta(function, arrays, labels=labels, level=level, bias_correct=bool(bias_correct))


@dataclass(frozen=True)
class _Coefficients:
    """For each part, the keys of the community's coefficients and of the species' effects."""

    keys: tuple[tuple[str, str], ...]

    def __call__(
        self, model: Community, params: Params, arrays: list[tuple[np.ndarray, np.ndarray]]
    ) -> Float[Array, "names species"]:
        parts = [
            means @ params[fixed] + params[random].reshape(len(means), -1) @ basis.T
            for (fixed, random), (means, basis) in zip(self.keys, arrays, strict=True)
        ]
        return jnp.hstack(parts).T
