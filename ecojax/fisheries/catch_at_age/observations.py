"""The names of a catch-at-age model's data, which only the host needs."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from ecojax.fisheries.shared.index_tables import Indices


class Sample(NamedTuple):
    """A composition: of "catch" or an index, by "age" or "length", with its bins' lower edges."""

    source: str
    measure: str
    bins: Float[np.ndarray, " bins"]

    @property
    def name(self) -> str:
        return f"{self.source} {self.measure}s"


class Labels(NamedTuple):
    """`catch_sd` is the value at which it is held, and `closed` marks years without fishing."""

    years: Int[np.ndarray, " years"]
    closed: Bool[np.ndarray, " years"]
    catch_groups: tuple[str, ...]
    catch_sd: float | None
    indices: Indices
    index_groups: tuple[str, ...]
    samples: tuple[Sample, ...]
    ar1: bool
    estimate_M: bool


def scant_series(
    weights: Float[np.ndarray, "series years"], groups: Bool[np.ndarray, "series sds"]
) -> Bool[np.ndarray, " series"]:
    """Indices with too few values, after one for each catchability, to estimate their sd."""
    spare = np.maximum((weights > 0).sum(1) - 1, 0)
    return groups @ (spare @ groups) < 2
