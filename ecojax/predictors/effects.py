"""What the random terms of a linear predictor have in common."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from math import log, pi
from typing import ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from ecojax.core import Parameter, Params, Quantity, Scalar


@dataclass(frozen=True)
class Keys:
    """Names the parameters of one term, as in `mean:sd(site)`."""

    predictor: str
    term: str

    def __call__(self, role: str) -> str:
        return f"{self.predictor}:{role}({self.term})"


@dataclass
class Declarations:
    """What the host needs to know about some terms.

    Attributes:
        remedies: By parameter, what it means to find it at the edge of its range.
        priors: What makes each default prior. Only sampling pays for importing NumPyro.
    """

    parameters: dict[str, Parameter] = field(default_factory=dict)
    quantities: dict[str, Quantity] = field(default_factory=dict)
    remedies: dict[str, str] = field(default_factory=dict)
    priors: dict[str, Callable[[], object]] = field(default_factory=dict)


class Effects(eqx.Module):
    """One random term."""

    keys: Keys = eqx.field(static=True)

    is_curve: ClassVar[bool] = False  # a penalised function of covariates, not a sample of groups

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

    @abstractmethod
    def footprint(self) -> tuple[Sequence[ArrayLike], int]:
        """For each run of effects that a cell reads, every cell's run; and a run's length."""

    def neighbours(self, runs: int) -> Int[np.ndarray, "2 pairs"]:
        """The runs that meet in the term's own density. Each meets itself."""
        return np.tile(np.arange(runs), (2, 1))

    def variance(self, params: Params) -> Float[Array, "*cells"]:
        """The variance of what the term adds, over new effects."""
        return params[self.keys("sd")] ** 2

    def derived(self, params: Params) -> dict[str, Array]:
        return {}


def select(effects: Float[Array, " groups"], codes: Int[Array, "*cells"]) -> Float[Array, "*cells"]:
    """Each cell's effect. Code -1, of a group that was not fitted, selects zero."""
    padded = jnp.concatenate([jnp.zeros(1), effects])
    return padded.at[codes + 1].get(mode="promise_in_bounds", wrap_negative_indices=False)


def log_normal(values: Array, sd: ArrayLike) -> Scalar:
    """The log density of independent normal values with mean zero."""
    return -(values**2).sum() / (2 * sd**2) - values.size * (jnp.log(sd) + log(2 * pi) / 2)
