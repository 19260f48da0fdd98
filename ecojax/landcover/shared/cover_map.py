"""A map of classes, in memory and as a GeoTIFF."""

import json
import os
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from jaxtyping import UInt8

from ecojax.core.figures import Figure, panels
from ecojax.inference import Result
from ecojax.landcover.shared import figures
from ecojax.landcover.shared.geotiffs import Grid, write_geotiff
from ecojax.landcover.shared.locations import metres_per_cell, on_earth

if TYPE_CHECKING:
    from rasterio.io import DatasetReader

_CLASSES_TAG = "CLASSES"


@dataclass(frozen=True, eq=False)
class CoverMap(Result):
    """A class for each cell.

    Attributes:
        codes: 0 where there is no data, 1 for the first of `classes`, and so on.
        grid: Has rasterio's `crs` and `transform`.
    """

    codes: UInt8[np.ndarray, "rows columns"]
    classes: tuple[str, ...]
    grid: Grid

    @property
    def areas(self) -> pd.DataFrame:
        """Each class's code, cells, share of the mapped ground, and hectares."""
        rows, columns = self.grid.shape
        by_row = np.array([np.bincount(r, minlength=len(self.classes) + 1)[1:] for r in self.codes])
        middles = np.array([np.arange(rows) + 0.5, np.full(rows, columns / 2)])
        area = np.abs(np.linalg.det(metres_per_cell(self.grid, middles))) @ by_row
        table = {
            "code": np.arange(1, len(self.classes) + 1),
            "cells": by_row.sum(0),
            "share": area / area.sum(),
            "hectares": area / 1e4 if on_earth(self.grid) else np.nan,
        }
        return pd.DataFrame(table, pd.Index(self.classes, name="class"))

    def write(self, path: str | os.PathLike) -> None:
        """Write a GeoTIFF on the image's grid, with the classes' names and colours inside it."""
        colours = dict(enumerate(map(tuple, figures.class_colours(len(self.classes)).tolist())))
        tags = {_CLASSES_TAG: json.dumps(dict(enumerate(self.classes, 1)))}
        write_geotiff(path, self.codes[None], self.grid, tags=tags, colours=colours)

    def plot(self) -> Figure:
        figure, (axes,) = panels(size=(7, 5.4))
        figures.draw_map(axes, self.codes, self.classes, self.grid)
        return figure

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"areas": self.areas}

    def opening(self) -> list[str]:
        return [f"Map of {self.grid}"]


def stored_classes(dataset: "DatasetReader") -> dict[int, str]:
    """The names that `CoverMap.write` gave to codes; none for a map from elsewhere."""
    try:
        stored = json.loads(dataset.tags()[_CLASSES_TAG])
        return {int(code): str(name) for code, name in stored.items()}
    except (KeyError, ValueError, AttributeError):
        return {}
