"""Random terms of a linear predictor."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from math import log, pi
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from ecojax.core import EcojaxError, Parameter, Params, Scalar
from ecojax.predictors.cells import Cells
from ecojax.tables import Design


class Effects(eqx.Module):
    """One random term."""

    @abstractmethod
    def __call__(self, params: Params) -> Float[Array, "*cells"]:
        """What the term adds to the linear predictor."""

    @abstractmethod
    def log_density(self, params: Params) -> Scalar:
        """The log density of the effects."""

    @abstractmethod
    def draw(self, params: Params, key: PRNGKeyArray) -> Params:
        """New effects, for a simulated data set."""

    @abstractmethod
    def map_cells(self, function: Callable[[Array], Array]) -> Self:
        """This term with `function` applied to each array whose last axes are the cells."""


class RandomIntercept(Effects):
    """`(1 | group)`. A group that was not fitted has code -1, and an effect of zero."""

    codes: Int[Array, "*cells"]
    effect: str = eqx.field(static=True)
    sd: str = eqx.field(static=True)

    def __call__(self, params: Params) -> Float[Array, "*cells"]:
        return jnp.append(params[self.effect], 0.0)[self.codes]

    def log_density(self, params: Params) -> Scalar:
        effects, sd = params[self.effect], params[self.sd]
        return -((effects / sd) ** 2).sum() / 2 - effects.size * (jnp.log(sd) + log(2 * pi) / 2)

    def draw(self, params: Params, key: PRNGKeyArray) -> Params:
        return {self.effect: params[self.sd] * jax.random.normal(key, params[self.effect].shape)}

    def map_cells(self, function: Callable[[Array], Array]) -> Self:
        return replace(self, codes=function(self.codes))


def random_terms(
    name: str, design: Design, cells: Cells
) -> tuple[tuple[Effects, ...], dict[str, Parameter]]:
    """The random terms of a design, and their parameters."""
    terms, parameters = [], {}
    for group in design.groups:
        if group.names != ("Intercept",):
            raise EcojaxError(
                f"In the {design.spec.title}: only intercepts can vary by group. "
                f"Write (1 | {group.name})."
            )
        effect, sd = f"{name}:effect({group.name})", f"{name}:sd({group.name})"
        terms.append(RandomIntercept(cells.arrange(group.codes), effect, sd))
        parameters[sd] = Parameter(0.5, "positive")
        parameters[effect] = Parameter(
            np.zeros(len(group.levels)), random=True, labels=group.levels
        )
    return tuple(terms), parameters
