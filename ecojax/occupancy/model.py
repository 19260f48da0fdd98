"""The occupancy model as the engine sees it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from ecojax.core import EcojaxError, Model, Parameter, Params, Quantity, Scalar, Standardised
from ecojax.occupancy import information, summaries
from ecojax.occupancy.grid import Grid
from ecojax.occupancy.likelihood import MISSING, Histories, Process
from ecojax.predictors import PredictorSpec
from ecojax.tables import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PLANNED = "There are no detections yet: this is a planned survey."

_BLOCK_CELLS = 2**15  # so that a block's arrays stay in the processor's cache
_LEAST_BLOCK = 64  # sites


@dataclass(frozen=True, eq=False)
class Details:
    """`samples` holds each predictor's table, and which of its rows were fitted."""

    grid: Grid
    specs: Mapping[str, PredictorSpec]
    samples: Mapping[str, tuple[Table, Bool[np.ndarray, " rows"]]]


class Occupancy(Model):
    """Two-state occupancy over one or more seasons.

    Attributes:
        known: Whether a site is in use and has the covariates to reach a season.
    """

    process: Process
    y: Histories
    known: Bool[Array, "seasons sites"]

    observed = ("y",)

    def parameters(self) -> dict[str, Parameter]:
        naive = summaries.naive_rates(np.asarray(self.y))
        parameters: dict[str, Parameter] = {}
        for name, spec in self.info.details.specs.items():
            parameters |= spec.parameters(self.process.link(name).linear(naive[name]))
        return parameters

    def default_priors(self) -> dict[str, Any]:
        specs = self.info.details.specs
        return {name: Standardised(2.0) for name, spec in specs.items() if spec.names}

    def pointwise(self, params: Params) -> Float[Array, " sites"]:
        return jnp.where(self.known[0], self.process.log_likelihood(params, self.y), 0)

    def log_density(self, params: Params) -> Scalar:
        predictors = self.process.predictors.values()
        if all(predictor.is_fixed for predictor in predictors):
            coefficients = [params[name] for name in information.names(self.process)]
            return _fixed_density(self.bare(), jnp.concatenate(coefficients))
        return sum((p.log_density(params) for p in predictors), self.log_likelihood(params))

    def log_likelihood(self, params: Params) -> Scalar:
        """Given the random effects."""
        return self.total(lambda block: block.pointwise(params).sum())

    def total(self, function: Callable[[Self], Any]) -> Any:
        """The sum of `function` over blocks of sites. It must skip those that are not `known`.

        Derivatives recompute each block, so their memory does not grow with the data.
        """
        sites = self.y.shape[-1]
        size = max(_LEAST_BLOCK, _BLOCK_CELLS * sites // self.y.size)
        if sites <= 4 * size:
            return function(self)

        def part(first: Array) -> Any:
            start = jnp.minimum(first, sites - size)  # the last block overlaps the one before
            block = self._select(lambda array: jax.lax.dynamic_slice_in_dim(array, start, size, -1))
            return function(block.replace(known=block.known & (start + jnp.arange(size) >= first)))

        parts = jax.lax.map(jax.checkpoint(part), jnp.arange(0, sites, size))
        return jax.tree.map(lambda leaf: leaf.sum(0), parts)

    def simulate_joint(self, params: Params, key: PRNGKeyArray) -> tuple[Self, Params]:
        for index, predictor in enumerate(self.process.predictors.values()):
            params = predictor.redraw(params, jax.random.fold_in(key, index))
        return self.replace(y=self.process.simulate(params, self.y, key)), params

    def simulate(self, params: Params, key: PRNGKeyArray) -> Self:
        return self.simulate_joint(params, key)[0]

    def resample(self, key: PRNGKeyArray) -> Self:
        """As many sites as are in use, drawn from those in use."""
        if any(predictor.is_random for predictor in self.process.predictors.values()):
            raise EcojaxError(
                "Sites that share random effects cannot be resampled one by one. "
                "Use method='parametric'."
            )
        used = self.known[0]
        ranks = jax.random.randint(key, used.shape, 0, used.sum())
        sites = jnp.where(used, jnp.searchsorted(used.cumsum(), ranks + 1), jnp.arange(len(used)))
        return self._select(lambda array: array[..., sites])

    def derived(self, params: Params) -> dict[str, Array]:
        sums = self.total(lambda block: summaries.sums(block.process, params, block.y, block.known))
        means = {name: total / weight for name, (total, weight) in sums.items()}
        means = means if self.process.is_dynamic else jax.tree.map(jnp.squeeze, means)
        for predictor in self.process.predictors.values():
            means |= predictor.derived(params)
        return means

    def derived_variance(
        self, params: Params, variances: dict[str, Array]
    ) -> dict[str, tuple[Array, Array]]:
        """`smoothed` estimates the share of these very sites, whose states are uncertain too."""
        if "smoothed" not in variances:
            return {}

        def spread(block: Self) -> Float[Array, " seasons"]:
            occupied = block.process.smoothed(params, block.y)
            return (occupied * (1 - occupied) * block.known).sum(1)

        given = variances["smoothed"]
        states = (self.total(spread) / self.known.sum(1) ** 2).reshape(given.shape)
        return {"smoothed": (given + states, jnp.array(jnp.inf))}

    def quantities(self) -> dict[str, Quantity]:
        quantities = summaries.quantities(self.info.details.grid.seasons)
        for spec in self.info.details.specs.values():
            quantities |= spec.quantities
        return quantities

    def advice(self, params: dict[str, np.ndarray], flat: tuple[str, ...]) -> list[str]:
        advice = [text for spec in self.info.details.specs.values() for text in spec.advice(flat)]
        surveyed = np.asarray(self.y) != MISSING
        if flat and surveyed.sum(1).max() == 1:
            advice.append("Without repeat visits in a season, a miss looks like an absence.")
        if flat and not (np.asarray(self.y) == 1).any():
            advice.append("The species was never detected, so nothing can be estimated.")
        return advice

    def check_fittable(self) -> None:
        if PLANNED in self.info.notes:
            grid = self.info.details.grid
            raise grid.table.error(
                None,
                grid.columns.y,
                "there are no detections to fit. Fill them in, or treat this as a planned survey "
                "with ej.simulate or ej.study.",
            )

    def with_observations(self, observations: Mapping[str, Any]) -> Self:
        y = observations["y"]
        if y.shape != self.y.shape:
            raise EcojaxError(
                f"it has {self.y.shape} seasons, visits and sites, but the data have {y.shape}. "
                "Build both models from the same table."
            )
        # Visits that this model masks stay masked, whatever the other model could use.
        return self.replace(y=y.__array_namespace__().where(self.y == MISSING, self.y, y))

    def as_simulated(self, observations: Mapping[str, Any]) -> Self:
        model = super().as_simulated(observations)
        notes = tuple(note for note in model.info.notes if note != PLANNED)
        return model.replace(info=replace(model.info, notes=notes))

    def to_frame(self) -> pd.DataFrame:
        """A row for each visit."""
        grid = self.info.details.grid
        frame = grid.table.to_frame()
        if self.info.simulated:
            y = grid.gather(np.asarray(self.y))
            frame[grid.columns.y] = pd.arrays.IntegerArray(y, y == MISSING)
        return frame

    def predict(self, fit: Any, *arguments: Any, **options: Any) -> pd.DataFrame:
        from ecojax.occupancy.prediction import predict

        return predict(fit, *arguments, **options)

    def plot(self, fit: Any, *arguments: Any, **options: Any) -> "Figure":
        from ecojax.occupancy.figures import plot

        return plot(fit, *arguments, **options)

    def _select(self, function: Callable[[Array], Array]) -> Self:
        y, known = function(self.y), function(self.known)
        return self.replace(process=self.process.select(function), y=y, known=known)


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
