"""The strata that a tree chose, with their regression and their map."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ecojax.core.figures import COLOURS, Axes, Figure, literal, panels
from ecojax.inference import Fit, Result
from ecojax.regression.area_strata.cells import STRATUM, Cells, Split, labelled, strata_of
from ecojax.regression.glm.marginal_means import Population
from ecojax.regression.glm.model import Regression
from ecojax.tables import Table, TableSource, read_table

SIDES = ("south", "north", "west", "east")


@dataclass(frozen=True, eq=False)
class AreaStrata(Result):
    """Strata for `cpue_index`, which takes this in place of a fit.

    Attributes:
        table: For each stratum its edges, its numbers of `rows` and fished `cells`, their `area`,
            and the standardised catch `rate` with its error and interval.
        steps: The fit without strata, each split in turn, and the best one that was not `taken`.
        cells: The centre, `stratum`, `rows` and `area` of each cell that was fished.
        fit: The regression with the chosen strata.
    """

    table: pd.DataFrame
    steps: pd.DataFrame
    cells: pd.DataFrame
    fit: Fit[Regression]
    criterion: str
    _grid: Cells
    _splits: tuple[Split, ...]

    def assign(self, data: TableSource) -> pd.DataFrame:
        """A table with the `stratum` of each row, from its coordinates.

        Places beyond the fished area belong to the stratum at that edge.
        """
        frame = self.with_strata(read_table(data)).unchecked_frame()
        return frame.set_axis(data.index) if isinstance(data, pd.DataFrame) else frame

    def with_strata(self, table: Table) -> Table:
        codes = strata_of(self._grid.places(table), self._splits)
        return table.assign({STRATUM: labelled(codes, len(self.table))})

    def population(self, year: str, most: int) -> Population:
        """The same fishing in every stratum, weighted by its area."""
        count = len(self.table)
        fishing = Population.fitted(self.fit.model, [year, STRATUM], most)
        rows = len(fishing.table)
        table = fishing.table.take(np.tile(np.arange(rows), count))
        table = table.assign({STRATUM: labelled(np.repeat(np.arange(count), rows), count)})
        areas = self.table["area"].to_numpy()
        return Population(table, np.kron(areas / areas.sum(), fishing.shares), fishing.thinned)

    def tables(self) -> dict[str, pd.DataFrame]:
        found = {"strata": self.table, "steps": self.steps, "cells": self.cells}
        return found | {"coefficients": self.fit.summary()}

    def opening(self) -> list[str]:
        return [self.title, *repr(self.fit.model).splitlines(), self.fit.message, *self.notes]

    def printed(self) -> dict[str, pd.DataFrame]:
        return {"strata.table": self.table, "strata.steps": self.steps}

    def plot(self) -> Figure:
        """The map of the strata, and the criterion at each split."""
        figure, (left, right) = panels(2, size=(5.2, 4.2))
        self._map(left)
        taken, counts = self.steps["taken"], self.steps.index
        gaps = self.steps[self.criterion] - self.steps[self.criterion].min()
        right.plot(counts, gaps, "o-", markerfacecolor="white")
        right.plot(counts[taken], gaps[taken], "o", color=COLOURS[0])
        right.set_yscale("symlog", linthresh=10)
        right.set(xlabel="Strata", ylabel=f"{self.criterion} above the least", xticks=counts)
        right.set_ylim(-1, max(10, 2 * gaps.max()))
        return figure

    def _map(self, axes: Axes) -> None:
        from matplotlib.collections import PolyCollection

        up, across = self._grid.columns
        corners = self._grid.size / 2 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
        squares = self.cells[[across, up]].to_numpy()[:, None] + corners
        rates = self.table.loc[self.cells[STRATUM], "rate"].to_numpy()
        drawn = PolyCollection(list(squares), array=rates, edgecolors="white", linewidths=0.3)
        axes.add_collection(drawn)
        axes.figure.colorbar(drawn, ax=axes, label="Standardised catch rate")
        tag = {"boxstyle": "round", "facecolor": "white", "linewidth": 0, "alpha": 0.8}
        for name, (south, north, west, east) in self.table[list(SIDES)].iterrows():
            axes.plot([west, east, east, west, west], [south, south, north, north, south], "k")
            centre = (west + east) / 2, (south + north) / 2
            axes.text(*centre, str(name), ha="center", va="center", bbox=tag)
        squeeze = np.cos(np.radians(self.cells[up].mean())) if self._grid.degrees else 1
        axes.set(xlabel=literal(across), ylabel=literal(up), aspect=1 / max(squeeze, 0.1))
