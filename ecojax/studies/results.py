"""One estimator's replicates: plain columns as they are computed and stored, and then tables."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ecojax.core import Status
from ecojax.core.constraints import Bounds
from ecojax.core.status import STATUSES
from ecojax.studies.hypotheses import Hypothesis
from ecojax.studies.replicates import Collector

Columns: TypeAlias = dict[tuple[str, str], np.ndarray]  # by role and name

STATUS, LOGLIK = ("fit", "status"), ("fit", "loglik")
AT_OPTIMUM = np.array([status.at_optimum for status in STATUSES])  # by code


class Footing(NamedTuple):
    """What says whether, and how, an estimator's likelihood compares with another's."""

    parameters: int
    sample_size: int | None
    observations: int | None
    restricted: list[str]  # the coefficients that REML integrates out
    sums: dict[str, list[list[float]]]  # a size and a sum for each array of the first data set


@dataclass(frozen=True, eq=False)
class Results:
    """One estimator's replicates."""

    table: pd.DataFrame
    bounds: dict[str, Bounds]  # of every estimated name
    truth: dict[str, float]  # where it is the same in every replicate
    statistics: pd.DataFrame
    hypotheses: Mapping[str, Hypothesis] = field(default_factory=dict)
    footing: Footing | None = None


def results_of(
    collector: Collector[tuple[str, str]],
    bounds: Mapping[str, Bounds],
    coefficients: Mapping[str, float],
) -> Results:
    """Of the rows that are filled. `coefficients` are the true ones."""
    numbers = np.flatnonzero(collector.filled)
    rows = slice(None) if collector.filled.all() else numbers
    table: dict[str, object] = {"replicate": numbers}
    truth, statistics = dict(coefficients), {}
    for (role, name), column in collector.columns.items():
        column = column[rows]
        if (role, name) == STATUS:
            table[name] = pd.Categorical.from_codes(column, [s.value for s in STATUSES])
        elif role == "statistic":
            statistics[name] = column
        elif role == "truth" and _is_constant(column):
            truth[name] = float(column[0])
        else:
            table[name if role in ("fit", "estimate") else f"{role}({name})"] = column
    index = pd.RangeIndex(len(numbers)) if collector.filled.all() else pd.Index(numbers)
    extra = pd.DataFrame(statistics, index.rename("replicate"))
    return Results(pd.DataFrame(table, copy=False), dict(bounds), truth, extra)


def differing(stored: Columns, ours: Columns) -> tuple[np.ndarray, np.ndarray]:
    """Which replicates reach another maximum, and which give other results at the same one.

    Both allow for rounding on another machine. A status alone may differ between releases.
    """
    same = same_maximum(stored, ours)
    moved = AT_OPTIMUM[stored[STATUS]] & AT_OPTIMUM[ours[STATUS]] & ~same
    converged = (stored[STATUS] == Status.CONVERGED.code) & (ours[STATUS] == Status.CONVERGED.code)
    changed = np.zeros_like(same)
    for key in ours.keys() - {STATUS, LOGLIK}:
        relative, absolute = 1e-3, 1e-9
        if key[0] == "estimate":
            relative, absolute = 1e-9, 1e-3 * np.nan_to_num(ours["se", key[1]], posinf=0)
        elif key[0] == "statistic" and (finite := np.isfinite(stored[key]) & converged).any():
            # Among many replicates, some value is near zero by chance.
            absolute += 1e-3 * float(np.std(stored[key][finite]))
        changed |= ~np.isclose(stored[key], ours[key], relative, absolute, equal_nan=True)
    return moved, changed & converged & same


def same_maximum(stored: Columns, ours: Columns) -> np.ndarray:
    return np.isfinite(ours[LOGLIK]) & np.isclose(stored[LOGLIK], ours[LOGLIK], 1e-9, 1e-4)


def _is_constant(column: np.ndarray) -> bool:
    return len(column) > 0 and np.allclose(column, column[0], 1e-12, 0, equal_nan=True)
