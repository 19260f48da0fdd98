"""A density surface as the engine sees it: a regression of counts whose offset is uncertain."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import log, pi
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from ecojax.core import Parameter, Params, Quantity, Scalar
from ecojax.core.changes import CHANGES, changes
from ecojax.distance.shared.estimates import Variances
from ecojax.distance.shared.multipliers import Multipliers
from ecojax.likelihoods.domains import Values
from ecojax.predictors import Predictor
from ecojax.regression import Regression
from ecojax.tables import Table

SEARCHED = "area searched"
ERROR = "detection_error"


class Grid(eqx.Module):
    """The cells over which abundance is summed. `areas` is zero outside each row's region.

    If the regions are `times`, these are in the regions' order, which need not be their own.
    """

    predictors: dict[str, Predictor]
    areas: Float[Values, "regions cells"]
    times: Float[Values, " regions"] | None = None


@dataclass(frozen=True, eq=False)
class Layout:
    """The host's side of the grid. `by` is the column that names the `regions`."""

    table: Table
    by: str | None
    regions: tuple[str, ...]
    area: float | str


class DensitySurface(Regression):
    """The log of the area searched is its estimate plus `loadings` times standard normal errors.

    Integrating those errors out carries the detection function's variance into every estimate
    (Bravington and others 2021). The stated `multipliers` are in that area, and have loadings too.
    """

    loadings: Float[Array, "errors segments"]
    grid: Grid | None
    multipliers: Multipliers | None = None

    @property
    def layout(self) -> Layout | None:
        return self.info.details.extra

    def parameters(self) -> dict[str, Parameter]:
        errors = Parameter(np.zeros(len(self.loadings)), random=True)
        return super().parameters() | ({ERROR: errors} if len(self.loadings) else {})

    def linear(self, params: Params) -> dict[str, Array]:
        linear = super().linear(params)
        mean = linear["mean"] + self._errors(params) @ self.loadings
        if self.multipliers is not None:
            mean = mean - self.multipliers.errors[:, 0] @ self.multipliers.powers
        return linear | {"mean": mean}

    def log_density(self, params: Params) -> Scalar:
        return super().log_density(params) - (self._errors(params) ** 2 + log(2 * pi)).sum() / 2

    def simulate_joint(self, params: Params, key: PRNGKeyArray) -> tuple[Self, Params]:
        measuring, counting = jax.random.split(key)
        if len(self.loadings):
            params = params | {ERROR: jax.random.normal(measuring, self.loadings.shape[:1])}
        return super().simulate_joint(params, counting)

    def resample(self, key: PRNGKeyArray) -> Self:
        redrawn = self.multipliers and self.multipliers.redrawn(key)
        return super().resample(key).replace(multipliers=redrawn)

    def derived(self, params: Params) -> dict[str, Array]:
        if self.grid is None:
            return super().derived(params)
        linear = {name: predictor(params) for name, predictor in self.grid.predictors.items()}
        abundance = (self.grid.areas * self.response(params, linear).mean).sum(1)
        found = {"density": abundance / self.grid.areas.sum(1), "abundance": abundance}
        if self.grid.times is not None:
            order = jnp.argsort(self.grid.times)
            found |= changes(found["density"][order], jnp.asarray(self.grid.times)[order])
        return super().derived(params) | found

    def derived_variance(self, params: Params, variances: dict[str, Array]) -> Variances:
        """The errors have the multipliers already. Those that all segments share limit the df."""
        found = super().derived_variance(params, variances)
        if (rates := self.multipliers) is None or self.grid is None:
            return found
        fourth = (rates.powers.all(1) * jnp.log1p(rates.stated_cv**2) ** 2 / rates.df).sum()
        values = self.derived(params)
        for name in variances.keys() & {"density", "abundance"}:
            df = (variances[name] / values[name] ** 2) ** 2 / fourth
            found[name] = variances[name], jnp.where(df > 0, df, jnp.inf)
        return found

    def sparsity(self) -> tuple[np.ndarray, np.ndarray]:
        """The detection errors come last, and meet every effect."""
        size = sum(np.size(p.start) for p in self.parameters().values() if p.random)
        errors, effects = np.indices((len(self.loadings), size)).reshape(2, -1)
        rows, columns = super().sparsity()
        return np.append(rows, size - 1 - errors), np.append(columns, effects)

    def quantities(self) -> dict[str, Quantity]:
        total = Quantity("lognormal", labels=self.layout.regions if self.layout else None)
        timed = CHANGES if self.grid is not None and self.grid.times is not None else {}
        return {"density": total, "abundance": total} | timed | super().quantities()

    def _errors(self, params: Mapping[str, Array]) -> Float[Array, " errors"]:
        return params.get(ERROR, jnp.zeros(0))
