"""A survey that is repeated: its times, and which transects are visits to the same line."""

from dataclasses import dataclass

import equinox as eqx
import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from ecojax.core import listing
from ecojax.likelihoods.domains import Values
from ecojax.tables import Table
from ecojax.tables.times import check_times


class Periods(eqx.Module):
    """Each stratum of the `Survey` is one region at one time.

    Attributes:
        of_stratum: The position of each stratum's time.
        line: The line of each transect. Its visits at different times are not independent.
        block: Of each line, in rising order. No stratum has lines in two blocks.
    """

    times: Float[Values, " times"]
    of_stratum: Int[Values, " strata"]
    line: Int[Values, " transects"]
    block: Int[Values, " lines"]


@dataclass(frozen=True, eq=False)
class Calendar:
    """The host's side of `Periods`: the column of times, and each stratum's region and time."""

    column: str
    times: Float[np.ndarray, " times"]
    regions: np.ndarray
    of_stratum: Int[np.ndarray, " strata"]

    @property
    def labels(self) -> list[str]:
        return [f"{time:.12g}" for time in self.times]

    @property
    def strata(self) -> tuple[str, ...]:
        times = np.array(self.labels)[self.of_stratum].tolist()
        if len(times) == len(self.times):
            return tuple(times)
        return tuple(f"{t},{region}" for t, region in zip(times, self.regions, strict=True))

    def of_transects(self, stratum: Int[np.ndarray, " transects"]) -> np.ndarray:
        """Their times, as whole numbers if they all are."""
        return (self.times if (self.times % 1).any() else self.times.astype(int))[
            self.of_stratum[stratum]
        ]

    def periods(self, stratum: Int[np.ndarray, " transects"], labels: np.ndarray) -> Periods:
        """Transects of one label are one line, within a region if regions share labels."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        keys = pd.DataFrame({"label": labels, "time": self.of_stratum[stratum]})
        keys["region"] = self.regions[stratum] if keys.duplicated().any() else ""
        # A stratum's only transect shows no variance between lines, and so no covariance.
        keys["alone"] = np.where(np.bincount(stratum)[stratum] == 1, stratum, -1)
        line = keys.groupby(["region", "label", "alone"]).ngroup().to_numpy()
        meets = coo_array((np.ones(len(line)), (stratum, line)))
        block = np.zeros(line.max() + 1, int)
        block[line] = connected_components(meets @ meets.T, directed=False)[1][stratum]
        order = np.argsort(block, kind="stable")
        return Periods(self.times, self.of_stratum, np.argsort(order)[line], block[order])

    def notes(self, area: Float[np.ndarray, " strata"] | None) -> list[str]:
        if len(self.regions) == len(self.times) and area is None:
            return []
        if area is None:
            return [
                "Without areas, each time's density weights the strata by effort, so a shift of "
                "effort between them looks like a change."
            ]
        totals = np.bincount(self.of_stratum, area)
        if np.allclose(totals, totals[0]):
            return []
        return ["The area differs between times. The change and the trend are those of density."]


def read_times(table: Table, name: str) -> tuple[Float[np.ndarray, " times"], np.ndarray]:
    """The distinct times in order, and the position of each row's."""
    values = table.numbers(name, required=True)
    check_times(table, name, values)
    times, codes = np.unique(values, return_inverse=True)
    if len(times) < 2:
        raise table.error(None, name, "a change needs two or more times. Leave time= out.")
    return times, codes


def read_calendar(
    table: Table, name: str, regions: tuple[str, ...], region: Int[np.ndarray, " rows"]
) -> tuple[Calendar, Int[np.ndarray, " rows"]]:
    """With the stratum of each row. Regions either recur at every time, or each have one."""
    times, time = read_times(table, name)
    cells, stratum = np.unique(time * len(regions) + region, return_inverse=True)
    when, where = np.divmod(cells, len(regions))
    calendar = Calendar(table.resolve(name), times, np.array(regions)[where], when)
    if len(regions) < len(cells) < len(regions) * len(times):
        lacking = np.setdiff1d(np.arange(len(regions) * len(times)), cells)
        gaps = [
            f"'{regions[r]}' in {calendar.labels[t]}"
            for t, r in zip(*np.divmod(lacking, len(regions)), strict=True)
        ]
        raise table.error(
            None,
            name,
            f"there is no effort for stratum {listing(gaps)}, so the times cover different places. "
            "Add those transects, or remove the stratum or the time, or merge strata.",
        )
    return calendar, stratum
