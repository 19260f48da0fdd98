"""The occasions of a study: their names, the time between them, and their covariates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from ecojax.core import EcojaxError, numbers
from ecojax.tables import Table
from ecojax.tables.cells import as_text
from ecojax.tables.times import check_times


@dataclass(frozen=True, eq=False)
class Occasions:
    """`table` has a row for each, in order, and `times` are there if the user gave numbers."""

    labels: tuple[str, ...]
    times: Float[np.ndarray, " occasions"] | None = None
    table: Table | None = None

    @staticmethod
    def at(times: Float[np.ndarray, " occasions"], table: Table | None = None) -> "Occasions":
        return Occasions(tuple(map(as_text, times.tolist())), times, table)

    @staticmethod
    def counted(count: int, table: Table | None = None) -> "Occasions":
        return Occasions(tuple(str(number + 1) for number in range(count)), None, table)

    @staticmethod
    def read(table: Table, time: str) -> "Occasions":
        """In the order of numbers in the column `time`, and otherwise in that of the rows."""
        if not table.has(time):
            return Occasions.counted(len(table), table)
        times = read_times(table, time) if table.is_mostly_numeric(time) else None
        codes = table.labels(time).codes if times is None else times
        again = ~np.isin(np.arange(len(table)), np.unique(codes, return_index=True)[1])
        table.refuse(again, time, "an earlier row has the time {} too. Give each occasion one row.")
        if times is None:
            return Occasions(tuple(table.texts(time)), None, table)
        return Occasions.at(np.sort(times), table.take(np.argsort(times)))

    def intervals(self, given: Sequence[float] | None) -> Float[np.ndarray, " steps"]:
        steps = len(self.labels) - 1
        if given is None:
            return np.ones(steps) if self.times is None else np.diff(self.times)
        if len(lengths := numbers(given, "Each of intervals")) != steps or not lengths.any():
            raise EcojaxError(
                f"intervals needs the {steps} times between the {steps + 1} occasions, and not all "
                f"may be zero. It has {len(lengths)}."
            )
        return lengths


def read_times(table: Table, column: str) -> Float[np.ndarray, " rows"]:
    times = table.numbers(column, required=True)
    check_times(table, column, times)
    return times
