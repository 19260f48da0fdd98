"""The two-state occupancy model as the engine sees it."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ecojax.core import Params, Quantity, Scalar
from ecojax.occupancy.dynamic.likelihood import Process, TwoStates
from ecojax.occupancy.shared import information, summaries
from ecojax.occupancy.shared.model import SiteModel, Target

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class TwoStateModel(SiteModel):
    """Sites that are occupied or empty."""

    process: TwoStates

    def sums(self, params: Params) -> dict[str, tuple[Array, Array]]:
        return summaries.sums(self.process, params, self.y, self.known)

    def quantities(self) -> dict[str, Quantity]:
        return summaries.quantities(self.info.details.grid.seasons) | super().quantities()

    def targets(self) -> dict[str, Target]:
        used, known = self.info.details.used, np.asarray(self.known)
        states = tuple(name for name, cells in used.items() if cells.ndim < self.y.ndim)
        return {name: Target(name, (name,), cells) for name, cells in used.items()} | {
            name: Target(name, states, known) for name in ("projected", "smoothed")
        }

    def plot(self, fit: Any, *arguments: Any, **options: Any) -> "Figure":
        from ecojax.occupancy.dynamic.figures import plot

        return plot(fit, *arguments, **options)


class Occupancy(TwoStateModel):
    """Two-state occupancy with no false positives.

    Attributes:
        collinear: Whether a design has nearly parallel columns, as powers of a raw year are. The
            one-pass Hessian sums products of raw columns, and would then be lost to rounding.
    """

    process: Process
    collinear: bool = eqx.field(static=True, default=False, kw_only=True)

    def levels(self) -> dict[str, float]:
        naive = summaries.naive_rates(np.asarray(self.y))
        return {name: link.linear(naive[name]) for name, link in self.process.links}

    def log_density(self, params: Params) -> Scalar:
        if not self.collinear and all(one.is_fixed for one in self.process.predictors.values()):
            coefficients = [params[name] for name in information.names(self.process)]
            return _fixed_density(self.bare(), jnp.concatenate(coefficients))
        return super().log_density(params)

    def shared(self) -> Self:
        return super().shared().replace(collinear=False)

    def with_observations(self, observations: Mapping[str, Any]) -> Self:
        """Every category but the first of a model with more of them is a detection."""
        return super().with_observations({"y": observations["y"].clip(max=1)})


def _split(model: Occupancy, coefficients: Float[Array, " coefficients"]) -> Params:
    names = information.names(model.process)
    sizes = [len(model.process.predictors[name].columns()) for name in names]
    return dict(zip(names, jnp.split(coefficients, np.cumsum(sizes)[:-1]), strict=True))


def _hessian(model: Occupancy, coefficients: Float[Array, " coefficients"]) -> Array:
    params = _split(model, coefficients)
    return model.total(
        lambda part: information.hessian(part.process, params, part.y, part.known[0])
    )


_fixed_density = information.with_hessian(
    lambda model, coefficients: model.log_likelihood(_split(model, coefficients)), _hessian
)
