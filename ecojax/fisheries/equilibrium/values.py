"""Checks on lists of numbers, and tables of intervals from draws."""

from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from ecojax.core import EcojaxError
from ecojax.core.intervals import COLUMNS, quantile


def amounts(given: Any, name: str, most: float = np.inf) -> Float[np.ndarray, " values"]:
    """One or more finite numbers from zero to `most`."""
    try:
        values = np.atleast_1d(np.array(given, dtype=float))
    except (TypeError, ValueError):
        values = np.array([np.nan])
    usable = np.isfinite(values) & (values >= 0) & (values <= most)
    if values.ndim > 1 or not values.size or not usable.all():
        limits = "of zero or more" if most == np.inf else f"from 0 to {most:g}"
        raise EcojaxError(f"{name} must be a number or a list of numbers {limits}, not {given!r}.")
    return values


def percentile_table(
    index: pd.Index, estimate: np.ndarray, draws: np.ndarray | None, level: float
) -> pd.DataFrame:
    """Infinite values are points that do not exist. They count in the ranks, and show as NaN."""
    quantile(level)
    columns = np.full((4, len(index)), np.nan)
    columns[0] = np.ravel(estimate)
    if draws is not None:
        draws = draws.reshape(len(draws), -1)
        tails = (1 - level) / 2, (1 + level) / 2
        with np.errstate(invalid="ignore"):
            columns[1] = (draws - draws[0]).std(0, ddof=1)
        columns[2:] = np.quantile(draws, tails, axis=0, method="inverted_cdf")
    return pd.DataFrame(np.where(np.isfinite(columns), columns, np.nan).T, index, COLUMNS)
