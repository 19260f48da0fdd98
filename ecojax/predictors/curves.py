"""Penalised smooths, as random effects whose variance sets how much the curve bends."""

from collections.abc import Callable
from dataclasses import replace
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from ecojax.core import Parameter, Params, Scalar
from ecojax.predictors.effects import Declarations, Effects, Keys, log_normal
from ecojax.tables import Smooth


class Curve(Effects):
    """The part of a smooth that is not a straight line."""

    basis: Float[Array, "columns *cells"]

    is_curve = True

    def __call__(self, params: Params) -> Float[Array, "*cells"]:
        return jnp.tensordot(params[self.keys("effect")], self.basis, 1)

    def log_density(self, params: Params) -> Scalar:
        return log_normal(params[self.keys("effect")], params[self.keys("sd")])

    def draw(self, params: Params, key: PRNGKeyArray) -> Params:
        """A fitted curve is part of the truth, and stays. One that is not given is drawn."""
        given = params[self.keys("effect")]
        drawn = params[self.keys("sd")] * jax.random.normal(key, given.shape)
        return {self.keys("effect"): jnp.where((given == 0).all(), drawn, given)}

    def map_cells(self, function: Callable[[Array], Array]) -> Self:
        return replace(self, basis=function(self.basis))

    def footprint(self) -> tuple[list[int], int]:
        return [0], len(self.basis)


def declare_curve(found: Declarations, keys: Keys, smooth: Smooth) -> None:
    term = smooth.term
    shape = "flat" if term.cyclic else "a straight line" if len(term.arguments) == 1 else "a plane"
    at_zero = f"Zero variance: {smooth.name} is {shape}, and needs no smooth."
    found.parameters[keys("sd")] = Parameter(1.0, "positive", at_zero=at_zero)
    found.parameters[keys("effect")] = Parameter(np.zeros(smooth.matrix.shape[1]), random=True)
