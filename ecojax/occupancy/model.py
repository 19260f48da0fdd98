"""The occupancy model as the engine sees it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from ecojax.core import EcojaxError, Model, Parameter, Params, Quantity, Scalar
from ecojax.occupancy.grid import Grid
from ecojax.occupancy.likelihood import MISSING, Histories, Process
from ecojax.predictors import PredictorSpec


@dataclass(frozen=True, eq=False)
class Details:
    grid: Grid
    specs: Mapping[str, PredictorSpec]
    planned: bool


class Occupancy(Model):
    """Two-state occupancy over one or more seasons."""

    process: Process
    y: Histories
    known: Bool[Array, "seasons sites"]

    observed = ("y",)

    def parameters(self) -> dict[str, Parameter]:
        parameters = {}
        for name, spec in self.info.details.specs.items():
            parameters |= spec.parameters(0.0)
        return parameters

    def pointwise(self, params: Params) -> Float[Array, " sites"]:
        return self.process.log_likelihood(params, self.y)

    def log_density(self, params: Params) -> Scalar:
        effects = (predictor.log_density(params) for predictor in self.process.predictors.values())
        return sum(effects, self.pointwise(params).sum())

    def simulate_joint(self, params: Params, key: PRNGKeyArray) -> tuple[Self, Params]:
        for index, predictor in enumerate(self.process.predictors.values()):
            params = predictor.redraw(params, jax.random.fold_in(key, index + 1))
        y = self.process.simulate(params, self.y, jax.random.fold_in(key, 0))
        return self.replace(y=y), params

    def simulate(self, params: Params, key: PRNGKeyArray) -> Self:
        return self.simulate_joint(params, key)[0]
