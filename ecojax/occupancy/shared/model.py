"""What every model of repeated visits to sites gives the engine."""

from abc import abstractmethod
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.sharding import Mesh
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from ecojax.core import EcojaxError, Model, Parameter, Params, Quantity, Scalar, Standardised
from ecojax.core.linear import padded_rows
from ecojax.likelihoods.sites.visits import MISSING, Histories
from ecojax.occupancy.shared.grid import Grid, typed
from ecojax.occupancy.shared.shards import spread_over, total_over_devices
from ecojax.occupancy.shared.sparsity import pairs_within_sites
from ecojax.occupancy.shared.states import HiddenStates
from ecojax.predictors import PredictorSpec
from ecojax.tables import Table

PLANNED = "There are no detections yet: this is a planned survey."

_BLOCK_CELLS = 2**15  # so that a block's arrays stay in the processor's cache
_LEAST_BLOCK = 64  # sites
_PRIOR_SD = 2.0
_BY_SEASON = ("projected", "smoothed", "occupied")


class Labels(NamedTuple):
    """The user's names for what the arrays hold as numbers."""

    states: tuple[str, ...] = ("0", "1")
    categories: tuple[str, ...] = ("0", "1")
    methods: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Details:
    """`samples` holds each predictor's table and its fitted rows, and `used` its fitted cells."""

    grid: Grid
    specs: Mapping[str, PredictorSpec]
    samples: Mapping[str, tuple[Table, Bool[np.ndarray, " rows"]]]
    used: Mapping[str, Bool[np.ndarray, "*cells"]]
    labels: Labels


class Target(NamedTuple):
    """Something to predict.

    Attributes:
        request: What `HiddenStates.predict` takes.
        predictors: Those that it needs.
        used: Where the fitted data have it. If there are `outcomes`, they are the first axis.
        outcomes: The labels of several probabilities that belong together.
    """

    request: Hashable
    predictors: tuple[str, ...]
    used: Bool[np.ndarray, "*cells"]
    outcomes: pd.MultiIndex | None = None


class SiteModel(Model):
    """Sites with hidden states, over one or more seasons.

    Attributes:
        known: Whether a site is in use and has the covariates to reach a season.
        mesh: The devices that share the sites.
    """

    process: HiddenStates
    y: Histories
    known: Bool[Array, "seasons sites"]
    mesh: Mesh | None = eqx.field(static=True, default=None, kw_only=True)

    observed = ("y",)

    @abstractmethod
    def levels(self) -> dict[str, float]:
        """A rough value of each linear predictor, from the data."""

    @abstractmethod
    def sums(self, params: Params) -> dict[str, tuple[Array, Array]]:
        """Each derived quantity as a numerator and a denominator, both summed over sites."""

    @abstractmethod
    def targets(self) -> dict[str, Target]:
        """What `predict` offers."""

    def parameters(self) -> dict[str, Parameter]:
        levels = self.levels()
        parameters: dict[str, Parameter] = {}
        for name, spec in self.info.details.specs.items():
            parameters |= spec.parameters(levels[name])
        return parameters

    def default_priors(self) -> dict[str, Any]:
        specs = self.info.details.specs
        return {name: Standardised(_PRIOR_SD) for name, spec in specs.items() if spec.names}

    def sparsity(self) -> tuple[np.ndarray, np.ndarray]:
        used = self.info.details.used
        return pairs_within_sites(self.parameters(), self.process.predictors, used)

    def pointwise(self, params: Params) -> Float[Array, " sites"]:
        return jnp.where(self.known[0], self.process.log_likelihood(params, self.y), 0)

    def log_density(self, params: Params) -> Scalar:
        predictors = self.process.predictors.values()
        return sum((p.log_density(params) for p in predictors), self.log_likelihood(params))

    def log_likelihood(self, params: Params) -> Scalar:
        """Given the random effects."""
        return self.total(lambda block: block.pointwise(params).sum())

    def total(self, function: Callable[[Self], Any]) -> Any:
        """The sum of `function` over blocks of sites. It must skip those that are not `known`.

        Derivatives recompute each block, so their memory does not grow with the data.
        """
        if self.mesh is not None:
            return total_over_devices(self, function)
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

    def shared(self) -> Self:
        rows = padded_rows(self.y.shape[-1])
        model, real = self._select(lambda array: array[..., rows]), np.arange(len(rows)) == rows
        seasons, visits, sites = model.y.shape
        shapes = {1: (sites,), 2: (seasons - 1, sites), 3: (seasons, visits, sites)}
        predictors = {k: p.spanning(shapes[p.axes]) for k, p in model.process.predictors.items()}
        return model.replace(
            process=replace(model.process, predictors=predictors),
            y=np.where(real, model.y, MISSING),
            known=model.known & real,
        )

    def unit_count(self) -> int:
        return self.y.shape[-1]

    def subset(self, units: Int[Array, " chosen"]) -> Self:
        return self._select(lambda array: array[..., units])

    def sharded(self, mesh: Mesh) -> Self:
        return spread_over(self, mesh)

    def discrepancies(self, params: Params) -> dict[str, Array]:
        """Unequal detection shows in the counts of site-seasons, and memory in the changes."""
        highest = self.y.max(1)
        surveyed = highest != MISSING
        found = {
            "deviance": -2 * self.log_likelihood(params),
            "visits with a detection": (self.y > 0).sum(),
            "site-seasons with a detection": (highest > 0).sum(),
            "site-seasons whose visits differ": (
                ((self.y != MISSING) & (self.y != highest[:, None])).any(1).sum()
            ),
        }
        if self.process.is_dynamic:
            changed = surveyed[1:] & surveyed[:-1] & (highest[1:] != highest[:-1])
            found["changes between seasons"] = changed.sum()
            found["sites that ever change"] = changed.any(0).sum()
        return found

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
        sums = self.total(lambda block: block.sums(params))
        means = {name: total / weight for name, (total, weight) in sums.items()}
        if not self.process.is_dynamic:
            means = {name: m[..., 0] if name in _BY_SEASON else m for name, m in means.items()}
        for predictor in self.process.predictors.values():
            means |= predictor.derived(params)
        return means

    def derived_variance(
        self, params: Params, variances: dict[str, Array]
    ) -> dict[str, tuple[Array, Array]]:
        """`smoothed` estimates the share of these very sites, whose states are uncertain too."""
        if "smoothed" not in variances:
            return {}

        def spread(block: Self) -> Float[Array, "*states seasons"]:
            chance = block.process.predict("smoothed", params, block.y)
            return (chance * (1 - chance) * block.known).sum(-1)

        given = variances["smoothed"]
        states = (self.total(spread) / self.known.sum(1) ** 2).reshape(given.shape)
        return {"smoothed": (given + states, jnp.array(jnp.inf))}

    def quantities(self) -> dict[str, Quantity]:
        specs = self.info.details.specs.values()
        return {name: quantity for spec in specs for name, quantity in spec.quantities.items()}

    def advice(self, params: dict[str, np.ndarray], flat: tuple[str, ...]) -> list[str]:
        advice = [text for spec in self.info.details.specs.values() for text in spec.advice(flat)]
        surveyed = np.asarray(self.y) != MISSING
        if flat and surveyed.sum(1).max() == 1:
            advice.append("Without repeat visits in a season, a miss looks like an absence.")
        if flat and not (np.asarray(self.y) > 0).any():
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
        frame = grid.table.unchecked_frame()
        if self.info.simulated:
            y = grid.gather(np.asarray(self.y))
            categories = pd.array(typed(self.info.details.labels.categories).tolist())
            frame[grid.columns.y] = categories.take(y, allow_fill=True)
        return frame

    def predict(self, fit: Any, *arguments: Any, **options: Any) -> pd.DataFrame:
        from ecojax.occupancy.shared.reports import predict

        return predict(fit, *arguments, **options)

    def _select(self, function: Callable[[Array], Array]) -> Self:
        process = self.process.select(
            lambda cells: cells if cells.shape[-1] == 1 else function(cells)
        )
        return self.replace(process=process, y=function(self.y), known=function(self.known))
