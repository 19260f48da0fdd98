"""Mean responses over one fixed population of rows, with some covariates set to chosen values."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from jaxtyping import Array, Float

from ecojax.core import Params
from ecojax.predictors import Predictor
from ecojax.regression.glm.model import Regression
from ecojax.regression.glm.scales import Scale
from ecojax.tables import Table


@dataclass(frozen=True, eq=False)
class Population:
    """Rows of covariates, and the share of each."""

    table: Table
    shares: Float[np.ndarray, " rows"]
    thinned: bool = False

    @staticmethod
    def fitted(model: Regression, apart: list[str], most: int) -> "Population":
        """The fitted rows, merged where they differ only in offsets and the columns `apart`."""
        details = model.info.details
        used = np.flatnonzero(~np.isnan(model.y))
        table, weight = details.table.take(used), np.asarray(model.weight)[used]
        names = {table.resolve(name) for name in columns_read(model)} - set(apart)
        frame = table.select(sorted(names)).to_frame()
        kinds = frame.groupby(list(frame), observed=True).ngroup() if names else 0 * used
        first, shares = np.unique(kinds, return_index=True)[1], np.bincount(kinds, weight)
        shares = shares / shares.sum()
        if len(first) <= most:
            return Population(table.take(first), shares)
        picks = np.searchsorted(np.cumsum(shares), (np.arange(most) + 0.5) / most)
        return Population(table.take(first[picks]), np.full(most, 1 / most), thinned=True)

    def under(
        self, model: Regression, settings: Mapping[str, np.ndarray]
    ) -> tuple[dict[str, Predictor], Float[np.ndarray, "settings rows"]]:
        """The arguments of `standardised`: the population again for each of the settings."""
        count, size = len(next(iter(settings.values()))), len(self.table)
        table = self.table.take(np.tile(np.arange(size), count))
        table = table.assign({name: np.repeat(values, size) for name, values in settings.items()})
        cells = np.arange(count * size).reshape(count, size)
        return model.per_unit_effort(table, cells), np.tile(self.shares, (count, 1))


def standardised(
    model: Regression,
    params: Params,
    predictors: dict[str, Predictor],
    shares: Float[Array, "settings rows"],
) -> Float[Array, " settings"]:
    return Scale()(model, params, predictors, shares).sum(1)


def columns_read(model: Regression) -> list[str]:
    """The columns that the predictors read, apart from their offsets."""
    specs = model.info.details.specs.values()
    return [name for spec in specs for name in spec.without_offsets().formula.variables]
