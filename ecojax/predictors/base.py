"""What every model with linear predictors does with their random effects."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from ecojax.core import Model, Parameter, Params, Quantity, Scalar
from ecojax.core.info import Details
from ecojax.predictors.linear import Predictor
from ecojax.predictors.specs import PredictorSpec


class PredictorModel(Model[Details]):
    """A model with `predictors`: a field or a property that has each `Predictor` by its name.

    It adds their random terms to the density, the derived quantities and the advice. A subclass
    with more of these to give extends the method through `super()`.
    """

    if TYPE_CHECKING:  # a real property would become the default of a subclass's field

        @property
        def predictors(self) -> Mapping[str, Predictor]: ...

    @abstractmethod
    def predictor_specs(self) -> Mapping[str, PredictorSpec]:
        """The host's side of each predictor, from `info.details`."""

    @property
    def shares_effects(self) -> bool:
        """Whether units share effects that are drawn anew, and so cannot be resampled singly."""
        return any(predictor.is_random for predictor in self.predictors.values())

    def predictor_parameters(
        self, levels: Mapping[str, float], spreads: Mapping[str, float] | None = None
    ) -> dict[str, Parameter]:
        """The coefficients and random terms of all. See `PredictorSpec.parameters`."""
        found: dict[str, Parameter] = {}
        for name, spec in self.predictor_specs().items():
            found |= spec.parameters(levels[name], (spreads or {}).get(name, 1.0))
        return found

    def with_coefficients(self) -> list[str]:
        """The predictors that have fixed effects, and so can take a default prior."""
        return [name for name, spec in self.predictor_specs().items() if spec.names]

    def log_density(self, params: Params) -> Scalar:
        return self.add_effects(params, self.pointwise(params).sum())

    def add_effects(
        self, params: Params, total: Scalar, order: Iterable[str] | None = None
    ) -> Scalar:
        """`total` plus the log density of the random effects, added in `order` as in `redraw`."""
        names = self.predictors if order is None else order
        return sum((self.predictors[name].log_density(params) for name in names), total)

    def derived(self, params: Params) -> dict[str, Array]:
        return {k: v for p in self.predictors.values() for k, v in p.derived(params).items()}

    def quantities(self) -> dict[str, Quantity]:
        specs = self.predictor_specs().values()
        return {key: quantity for spec in specs for key, quantity in spec.quantities.items()}

    def advice(self, params: dict[str, np.ndarray], flat: tuple[str, ...]) -> list[str]:
        return [text for spec in self.predictor_specs().values() for text in spec.advice(flat)]

    def cautions(self, params: dict[str, np.ndarray], flat: tuple[str, ...]) -> list[str]:
        regions = (region for spec in self.predictor_specs().values() for region in spec.regions)
        return [text for region in regions for text in region.cautions(params, flat)]

    def default_priors(self) -> dict[str, Any]:
        specs = self.predictor_specs().values()
        return {key: prior for spec in specs for key, prior in spec.default_priors().items()}

    def redraw(
        self, params: Params, key: PRNGKeyArray, order: Iterable[str] | None = None, first: int = 1
    ) -> Params:
        """`params` with new random effects.

        The predictors fold `key` with `first` and upwards, which leaves 0 for the data. Their
        `order` is by default that of `predictors`, which JAX sorts on the way into compiled code.
        """
        for index, name in enumerate(self.predictors if order is None else order, first):
            params = self.predictors[name].redraw(params, jax.random.fold_in(key, index))
        return params

    def predictors_at(self, select: Callable[[Array], Array]) -> dict[str, Predictor]:
        """The predictors of the units that `select` takes from the last axis of an array."""

        def unless_alike(cells: Array) -> Array:
            return cells if cells.shape[-1] == 1 else select(cells)

        return {name: each.map_cells(unless_alike) for name, each in self.predictors.items()}
