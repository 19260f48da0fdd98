"""Tables of estimates with Wald intervals."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from numbers import Real
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import ArrayLike

from ecojax.core.constraints import Bounds
from ecojax.core.errors import EcojaxError
from ecojax.core.parameter import Quantity, indexed_names

COLUMNS = ["estimate", "se", "lower", "upper"]


def quantile(level: float, freedom: ArrayLike | None = None) -> Any:
    """How many standard errors a two-sided interval reaches: normal, or Student's t."""
    if not (isinstance(level, Real) and 0 < level < 1):
        raise EcojaxError(f"level must lie between 0 and 1, as 0.95 does, not {level!r}.")
    if freedom is None:
        return NormalDist().inv_cdf((1 + level) / 2)
    from scipy.special import stdtrit

    return stdtrit(np.asarray(freedom, dtype=float), (1 + level) / 2)


def interval_table(
    names: Sequence[Hashable] | pd.Index,
    estimate: ArrayLike,
    variance: ArrayLike,
    bounds: Bounds,
    reach: ArrayLike,
) -> pd.DataFrame:
    """A row for each name, with the interval `reach` standard errors wide on the free scale."""
    estimate, se = np.ravel(estimate), np.sqrt(np.ravel(variance))
    columns = np.column_stack([estimate, se, *bounds.interval(estimate, se, np.ravel(reach))])
    index = names if isinstance(names, pd.Index) else pd.Index(names, name="name")
    return pd.DataFrame(columns, index=index, columns=COLUMNS)


def total_variance_table(found: pd.DataFrame, names: pd.Index, level: float) -> pd.DataFrame:
    """From the estimates of conditional means, and below them of their conditional variances."""
    means, variances = found.iloc[: len(names)], found.iloc[len(names) :]
    total = means["se"].to_numpy() ** 2 + np.maximum(variances["estimate"].to_numpy(), 0)
    return interval_table(names, means["estimate"].to_numpy(), total, Bounds(), quantile(level))


def stacked(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    if tables:
        return pd.concat(tables)
    return interval_table([], np.zeros(0), np.zeros(0), Bounds(), 0.0)


def ordered_quantities(
    declared: Mapping[str, Quantity], keys: Collection[str]
) -> dict[str, Quantity]:
    """How to report each of `keys`: the declared ones first, in their order."""
    return {key: declared.get(key, Quantity()) for key in [*declared, *keys] if key in keys}


def quantity_names(key: str, quantity: Quantity, value: ArrayLike) -> list[str]:
    if quantity.labels is None:
        return indexed_names(key, np.shape(value))
    if len(quantity.labels) != np.prod(np.shape(value)):
        raise EcojaxError(f"'{key}' has shape {np.shape(value)}. Give it one label per element.")
    return [f"{key}[{label}]" for label in quantity.labels]
