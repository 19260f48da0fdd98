"""What every model of repeated visits to sites gives the engine."""

from abc import abstractmethod
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from ecojax.core import EcojaxError, Parameter, Params, Scalar, Standardised
from ecojax.core.devices import AXIS
from ecojax.core.linear import padded_rows
from ecojax.likelihoods.sites import visits
from ecojax.likelihoods.sites.visits import MISSING, Chances, Histories, Unpadded
from ecojax.numerics import hmm
from ecojax.occupancy.shared.grid import Grid, typed
from ecojax.occupancy.shared.sparsity import pairs_within_sites
from ecojax.predictors import Predictor, PredictorModel, PredictorSpec
from ecojax.tables import Table

PLANNED = "There are no detections yet: this is a planned survey."

_BLOCK_CELLS = 2**15  # so that a block's arrays stay in the processor's cache
_LEAST_BLOCK = 64  # sites
_PRIOR_SD = 2.0
_BY_SEASON = ("projected", "smoothed", "occupied")

Sums = TypeVar("Sums")  # an array, or a tree of them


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


class HiddenStates(eqx.Module):
    """How sites change state, and what a visit records in each state."""

    predictors: dict[str, Predictor]

    @property
    @abstractmethod
    def is_dynamic(self) -> bool: ...

    @abstractmethod
    def chain(self, params: Params) -> hmm.Chain: ...

    @abstractmethod
    def visit_chances(self, params: Params) -> list[Chances]:
        """For each state, P(category | state) by season, visit and site."""

    @abstractmethod
    def predict(self, request: Hashable, params: Params, y: Histories) -> Array:
        """The probabilities that a `Target` asks for."""

    def chain_given(self, params: Params, y: Histories) -> hmm.Chain:
        """The `chain`, where its steps depend on what was seen at other sites."""
        return self.chain(params)

    def emission(self, params: Params, y: Histories) -> tuple[hmm.ByState, hmm.PerSite]:
        return visits.emission(self.visit_chances(params), y)

    def log_likelihood(self, params: Params, y: Histories) -> hmm.PerSite:
        emission = self.emission(params, y)
        return visits.log_likelihood(self.chain(params), *emission)

    def smoothed_states(self, params: Params, y: Histories) -> hmm.ByState:
        """P(state | the site's whole history). A state that is certain has no derivative."""
        shares = list(hmm.smooth(self.chain(params), self.emission(params, y)[0]))
        others = [sum(shares[:state] + shares[state + 1 :]) for state in range(len(shares))]
        pairs = zip(shares, others, strict=True)
        return [jnp.where(rest == 0, 1, own / (own + rest)) for own, rest in pairs]

    def simulate(
        self, params: Params, y: Histories, key: PRNGKeyArray, unpadded: Unpadded = None
    ) -> Histories:
        """New records of the visits that `y` has."""
        chain, chances = self.chain(params), self.visit_chances(params)
        return visits.simulate(key, chain, chances, y, self.is_dynamic, unpadded)

    def select(self, function: Callable[[Array], Array]) -> Self:
        """The process at the sites that `function` picks from the last axis of an array."""
        chosen = {name: each.map_cells(function) for name, each in self.predictors.items()}
        return replace(self, predictors=chosen)


class SiteModel(PredictorModel[Details]):
    """Sites with hidden states, over one or more seasons.

    Attributes:
        known: Whether a site is in use and has the covariates to reach a season.
        mesh: The devices that share the sites.
    """

    process: HiddenStates
    y: Histories
    known: Bool[Array, "seasons sites"]
    mesh: Mesh | None = eqx.field(static=True, default=None, kw_only=True)
    unpadded: Unpadded = eqx.field(default=None, kw_only=True)

    observed = ("y",)

    @abstractmethod
    def levels(self) -> dict[str, float]:
        """A rough value of each linear predictor, from the data."""

    @abstractmethod
    def sums(self, params: Params) -> dict[str, tuple[Array, Array]]:
        """Each derived quantity as a numerator and a denominator, both summed over sites."""

    @property
    def predictors(self) -> Mapping[str, Predictor]:
        return self.process.predictors

    def predictor_specs(self) -> Mapping[str, PredictorSpec]:
        return self.info.details.specs

    def parameters(self) -> dict[str, Parameter]:
        return self.predictor_parameters(self.levels())

    def default_priors(self) -> dict[str, object]:
        own = dict.fromkeys(self.with_coefficients(), Standardised(_PRIOR_SD))
        return super().default_priors() | own

    def sparsity(self) -> tuple[np.ndarray, np.ndarray]:
        return pairs_within_sites(self.parameters(), self.predictors, self.info.details.used)

    def pointwise(self, params: Params) -> Float[Array, " sites"]:
        return jnp.where(self.known[0], self.process.log_likelihood(params, self.y), 0)

    def log_density(self, params: Params) -> Scalar:
        return self.add_effects(params, self.log_likelihood(params))

    def log_likelihood(self, params: Params) -> Scalar:
        """Given the random effects."""
        return self.total(lambda block: block.pointwise(params).sum())

    def total(self, function: Callable[[Self], Sums]) -> Sums:
        """The sum of `function` over blocks of sites. It must skip those that are not `known`.

        Derivatives recompute each block, so their memory does not grow with the data.
        """
        if self.mesh is not None:
            return self._total_over_devices(function)
        sites = self.y.shape[-1]
        size = max(_LEAST_BLOCK, _BLOCK_CELLS * sites // self.y.size)
        if sites <= 4 * size:
            return function(self)

        def part(first: Array) -> Sums:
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

    def priced_units(self) -> dict[str, int]:
        made = np.asarray(self.y) != MISSING
        counts = made.any((0, 1)).sum(), made.any(1).sum(), made.sum()
        return dict(zip(("site", "site-season", "visit"), map(int, counts), strict=True))

    def paddable_axes(self) -> dict[str, int]:
        return {"visits": self.y.shape[1], "sites": self.y.shape[2]}

    def padded_to(self, sizes: Mapping[str, int]) -> Self | None:
        others = jax.tree.leaves(replace(self.process, predictors={}))
        if any(np.size(leaf) > 1 for leaf in others) or not jax.config.jax_threefry_partitionable:  # type: ignore[attr-defined]
            return None

        def lengthened(cells: Array, axis: int) -> Any:
            places = np.arange(sizes["sites" if axis == -1 else "visits"])
            return cells if cells.shape[axis] == 1 else np.take(cells, places, axis, mode="clip")

        process = self.process.select(partial(lengthened, axis=-1))
        by_visit = {
            name: predictor.map_cells(partial(lengthened, axis=-2))
            for name, predictor in process.predictors.items()
            if predictor.axes == 3
        }
        visits, sites = ((0, sizes[axis] - length) for axis, length in self.paddable_axes().items())
        return self.replace(
            process=replace(process, predictors=process.predictors | by_visit),
            y=np.pad(self.y, ((0, 0), visits, sites), constant_values=MISSING),
            known=np.pad(self.known, ((0, 0), sites)),
            unpadded=np.array(self.y.shape[1:]),
        )

    def unit_count(self) -> int:
        return self.y.shape[-1]

    def subset(self, units: Int[Array, " chosen"]) -> Self:
        return self._select(lambda array: array[..., units])

    def sharded(self, mesh: Mesh) -> Self:
        """Copies of the last site, masked, make the shares equal."""
        count = self.y.shape[-1]
        sites = np.arange(-(-count // mesh.size) * mesh.size)
        padded = self._select(lambda array: np.asarray(array)[..., np.minimum(sites, count - 1)])
        padded = padded.replace(known=padded.known & (sites < count), mesh=mesh)
        return jax.tree.map(
            lambda a, spec: jax.device_put(a, NamedSharding(mesh, spec)), padded, padded._specs()
        )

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
        params = self.redraw(params, key, first=0)
        return self.replace(y=self.process.simulate(params, self.y, key, self.unpadded)), params

    def resample(self, key: PRNGKeyArray) -> Self:
        """As many sites as are in use, drawn from those in use."""
        if self.shares_effects:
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
        return means | super().derived(params)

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

    def advice(self, params: dict[str, np.ndarray], flat: tuple[str, ...]) -> list[str]:
        advice = super().advice(params, flat)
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

    def with_observations(self, observations: Mapping[str, Array]) -> Self:
        y = observations["y"]
        if y.shape != self.y.shape:
            raise EcojaxError(
                f"it has {self.y.shape} seasons, visits and sites, but the data have {y.shape}. "
                "Build both models from the same table."
            )
        # Visits that this model masks stay masked, whatever the other model could use.
        return self.replace(y=y.__array_namespace__().where(self.y == MISSING, self.y, y))

    def as_simulated(self, observations: Mapping[str, Array]) -> Self:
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

    def _select(self, function: Callable[[Array], Any]) -> Self:
        process = self.process.select(
            lambda cells: cells if cells.shape[-1] == 1 else function(cells)
        )
        return self.replace(process=process, y=function(self.y), known=function(self.known))

    def _total_over_devices(self, function: Callable[[Self], Sums]) -> Sums:
        """Only sums over sites pass between the devices."""

        def own(part: Self) -> Sums:
            return jax.tree.map(lambda leaf: leaf[None], part.total(function))

        whole, split = self.replace(mesh=None), PartitionSpec(AXIS)
        specs = (whole._specs(),)
        spread = jax.shard_map(
            own, mesh=self.mesh, in_specs=specs, out_specs=split, check_vma=False
        )
        return jax.tree.map(lambda leaf: leaf.sum(0), spread(whole))

    def _specs(self) -> Self:
        """How each array is split over the devices."""
        split = self._select(lambda array: PartitionSpec(*[None] * (array.ndim - 1), AXIS))
        return jax.tree.map(lambda a: a if isinstance(a, PartitionSpec) else PartitionSpec(), split)


def over_steps(rate: Array, steps: Float[Array, "steps sites"]) -> Float[Array, " sites"]:
    return rate[0] * steps.sum(0) if len(rate) == 1 else (rate * steps).sum(0)
