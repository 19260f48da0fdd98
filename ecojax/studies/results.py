"""One estimator's replicates: plain columns as they are computed and stored, and then tables."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from ecojax.core.constraints import Bounds
from ecojax.core.status import STATUSES

Columns: TypeAlias = dict[tuple[str, str], np.ndarray]  # by role and name

STATUS, LOGLIK = ("fit", "status"), ("fit", "loglik")


@dataclass(frozen=True, eq=False)
class Results:
    """One estimator's replicates."""

    table: pd.DataFrame
    bounds: dict[str, Bounds]  # of every estimated name
    truth: dict[str, float]  # where it is the same in every replicate
    statistics: pd.DataFrame


class Collector:
    """Puts chunks in their rows, in whatever order they come."""

    def __init__(self, example: Columns, count: int) -> None:
        self.columns = {key: np.empty(count, column.dtype) for key, column in example.items()}
        self.filled = np.zeros(count, dtype=bool)

    def put(self, first: int, chunk: Columns) -> None:
        rows = slice(first, first + len(chunk[STATUS]))
        for key, column in self.columns.items():
            column[rows] = chunk[key][: len(column[rows])]
        self.filled[rows] = True

    def gaps(self) -> Iterator[range]:
        edges = np.flatnonzero(np.diff(self.filled, prepend=True, append=True))
        return (range(first, last) for first, last in edges.reshape(-1, 2).tolist())

    def results(self, bounds: Mapping[str, Bounds], coefficients: Mapping[str, float]) -> Results:
        """Of the rows that are filled. `coefficients` are the true ones."""
        numbers = np.flatnonzero(self.filled)
        rows = slice(None) if self.filled.all() else numbers
        table: dict[str, object] = {"replicate": numbers}
        truth, statistics = dict(coefficients), {}
        for (role, name), column in self.columns.items():
            column = column[rows]
            if (role, name) == STATUS:
                table[name] = pd.Categorical.from_codes(column, [s.value for s in STATUSES])
            elif role == "statistic":
                statistics[name] = column
            elif role == "truth" and _is_constant(column):
                truth[name] = float(column[0])
            else:
                table[name if role in ("fit", "estimate") else f"{role}({name})"] = column
        index = pd.RangeIndex(len(numbers)) if self.filled.all() else pd.Index(numbers)
        extra = pd.DataFrame(statistics, index.rename("replicate"))
        return Results(pd.DataFrame(table, copy=False), dict(bounds), truth, extra)


def _is_constant(column: np.ndarray) -> bool:
    return len(column) > 0 and np.allclose(column, column[0], 1e-12, 0, equal_nan=True)
