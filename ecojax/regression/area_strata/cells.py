"""The grid of square cells, and the rectangles of them that are strata."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from ecojax.tables import Table

STRATUM = "stratum"
_EARTH_RADIUS = 6371.0088  # km

Places: TypeAlias = Float[np.ndarray, "places 2"]  # latitude and longitude, counted in cells
Codes: TypeAlias = Int[np.ndarray, " places"]


class Split(NamedTuple):
    """The part of a stratum from a grid line upwards becomes a new stratum."""

    stratum: int
    axis: int
    line: float

    def applied(self, places: Places, codes: Codes, new: int) -> Codes:
        return np.where((codes == self.stratum) & (places[:, self.axis] >= self.line), new, codes)


@dataclass(frozen=True)
class Cells:
    """Squares whose edges are multiples of `size`. A point on an edge is in the cell above it."""

    columns: tuple[str, str]
    size: float
    degrees: bool

    def places(self, table: Table) -> Places:
        values = np.column_stack([table.numbers(name, required=True) for name in self.columns])
        if self.degrees:
            remedy = "Correct it, or for projected coordinates give degrees=False."
            for name, own, most in zip(self.columns, values.T, (90, 360), strict=True):
                table.refuse(np.abs(own) > most, name, f"{{}} is beyond {most} degrees. {remedy}")
        return np.floor(np.round(values / self.size, 9))  # 0.3 / 0.1 is just below 3

    def areas(self, places: Places) -> Float[np.ndarray, " places"]:
        """In square kilometres on a sphere, or in the square of the coordinates' unit."""
        if not self.degrees:
            return np.full(len(places), self.size**2)
        south, north = (np.radians(((places[:, 0] + k) * self.size).clip(-90, 90)) for k in (0, 1))
        return _EARTH_RADIUS**2 * np.radians(self.size) * (np.sin(north) - np.sin(south))


def strata_of(places: Places, splits: tuple[Split, ...]) -> Codes:
    codes = np.zeros(len(places), int)
    for new, split in enumerate(splits, 1):
        codes = split.applied(places, codes, new)
    return codes


def label(code: int) -> str:
    """Not a bare number, which a formula would read as a covariate."""
    return f"S{code + 1}"


def labelled(codes: Codes, count: int) -> pd.Categorical:
    return pd.Categorical.from_codes(codes, [label(code) for code in range(count)])


def candidates(places: Places, codes: Codes, least: int) -> Iterator[Split]:
    """Each way to cut a stratum in two of at least so many rows. A gap is cut in its middle."""
    for stratum in range(codes.max() + 1):
        for axis, along in enumerate(places[codes == stratum].T):
            cells, counts = np.unique(along, return_counts=True)
            below = np.cumsum(counts)[:-1]
            lines = np.floor((cells[:-1] + cells[1:] + 1) / 2)
            for line in lines[(below >= least) & (len(along) - below >= least)]:
                yield Split(stratum, axis, float(line))


def rectangles(places: Places, splits: tuple[Split, ...]) -> Float[np.ndarray, "strata 2 2"]:
    """Each stratum's lower and upper line on each axis, within the extent of the places."""
    boxes = [np.column_stack([places.min(0), places.max(0) + 1])]
    for stratum, axis, line in splits:
        boxes.append(boxes[stratum].copy())
        boxes[stratum][axis, 1] = boxes[-1][axis, 0] = line
    return np.array(boxes)
