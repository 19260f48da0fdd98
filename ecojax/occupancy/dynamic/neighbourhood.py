"""Which sites are neighbours, from their coordinates or from a table."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int

from ecojax.core import EcojaxError, Params, suggestion
from ecojax.likelihoods.sites.neighbours import Graph
from ecojax.occupancy.shared.grid import Grid
from ecojax.occupancy.shared.places import LOG_KERNELS, check_reach, positions, reach_of
from ecojax.tables import Table, TableSource, read_table
from ecojax.tables.checks import find_column, row_name
from ecojax.tables.named_matrix import read_matrix, repeats

COORDINATES = ("east", "north")  # as y is the detections

_MOST_PAIRS = 500_000
_LAYOUTS = "Give a row for each pair, with the columns 'site', 'neighbour' and perhaps 'weight'."


class Neighbourhood(eqx.Module):
    """Each pair of neighbours once, and what the other end weighs at each end.

    Attributes:
        distances: For a kernel, each pair's, and that of each end's nearest neighbour.
        bandwidth: None if it is a parameter, or there is no kernel.
    """

    ends: Int[Array, "2 pairs"]
    weights: Float[Array, "2 pairs"]
    sites: int = eqx.field(static=True)
    kernel: str | None = eqx.field(static=True, default=None)
    distances: tuple[Float[Array, " pairs"], Float[Array, "2 pairs"]] | None = None
    bandwidth: Float[Array, ""] | None = None

    def graph(self, params: Params) -> Graph:
        graph = Graph(self.ends, self.weights)
        if self.kernel is not None and self.distances is not None:
            scale = params["bandwidth"] if self.bandwidth is None else self.bandwidth
            own, nearest = (LOG_KERNELS[self.kernel](gap / scale) for gap in self.distances)
            graph = Graph(self.ends, jnp.exp(own - nearest))  # so that a total cannot underflow
        totals = graph.at_ends(graph.by_site(graph.weights, self.sites))
        return Graph(self.ends, graph.weights / jnp.where(totals > 0, totals, 1))


class Found(NamedTuple):
    """`spacing` is the median distance to the nearest site, if a bandwidth is unknown."""

    neighbourhood: Neighbourhood
    words: str
    places: pd.DataFrame
    spacing: float | None = None


class Reach(NamedTuple):
    """The constructor's options that say which sites are neighbours."""

    radius: float | None
    kernel: str | None
    bandwidth: float | None
    coordinates: tuple[str, ...]
    table: Table | None

    @classmethod
    def of(
        cls,
        radius: float | None,
        kernel: str | None,
        bandwidth: float | None,
        coordinates: Sequence[str],
        neighbours: TableSource | None,
    ) -> Self | None:
        check_reach(radius, kernel, bandwidth)
        names = (coordinates,) if isinstance(coordinates, str) else tuple(coordinates)
        if radius or kernel:
            if neighbours is not None:
                raise EcojaxError("Give a table of neighbours, or a radius or kernel, not both.")
            return cls(radius, kernel, bandwidth, names, None)
        if names != COORDINATES:
            raise EcojaxError("coordinates are used only with radius= or kernel=. Add one.")
        return None if neighbours is None else cls(None, None, None, (), read_table(neighbours))

    def find(self, grid: Grid) -> Found:
        if self.table is None:
            return self._by_distance(grid)
        ends, weights = _listed(self.table, grid.sites)
        neighbourhood = Neighbourhood(ends, weights, len(grid.sites))  # type: ignore[arg-type]
        return Found(neighbourhood, "listed neighbours", pd.DataFrame())

    def _by_distance(self, grid: Grid) -> Found:
        from scipy.spatial import KDTree

        places, reach = positions(grid, self.coordinates, "site"), reach_of(self.radius)
        tree = KDTree(places)
        nearest = tree.query(places, [2])[0][:, 0]
        spacing, pairs = (
            float(np.median(nearest)),
            (tree.count_neighbors(tree, reach) - tree.n) // 2,
        )
        if not 0 < spacing < np.inf:
            raise EcojaxError("Most sites share a place, or there is only one. Check coordinates.")
        if not pairs:
            raise EcojaxError(
                f"No site has a neighbour within radius={self.radius:g}: sites are about "
                f"{spacing:g} apart. Widen the radius."
            )
        if pairs > _MOST_PAIRS:
            raise EcojaxError(
                f"{pairs:,} pairs of neighbours are too many. Limit the reach with radius=; sites "
                f"are about {spacing:g} apart."
            )
        ends = np.unique(tree.query_pairs(reach, output_type="ndarray"), axis=0).T.astype(np.int32)
        gaps = np.linalg.norm(places[ends[0]] - places[ends[1]], axis=1), nearest[ends]
        scale = None if self.bandwidth is None else np.asarray(self.bandwidth, float)
        fields = np.ones(ends.shape), tree.n, self.kernel, gaps if self.kernel else None, scale
        words = f"{self.kernel} kernel" if self.kernel else "neighbours"
        return Found(
            Neighbourhood(ends, *fields),  # type: ignore[arg-type]
            words + (f" within {self.radius:g}" if self.radius else ""),
            pd.DataFrame(places, columns=self.coordinates),
            spacing if self.kernel and scale is None else None,
        )


def _listed(table: Table, sites: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """The ends and weights. A pair that is listed in only one order is mutual."""
    column = find_column(table, "neighbour", "neighbor")
    own, other, weights = _pairs(table, column, sites) if column else _matrix(table, sites)
    if not (weights > 0).any():
        raise table.error(None, None, f"no site has a neighbour. {_LAYOUTS}")
    ends, pair = np.unique(np.sort([own, other], axis=0), axis=1, return_inverse=True)
    both = np.full(ends.shape, np.nan)
    both[1 * (own > other), pair.ravel()] = weights
    both = np.where(np.isnan(both), both[::-1], both)
    return ends[:, both.any(0)].astype(np.int32), both[:, both.any(0)]


def _pairs(table: Table, column: str, sites: Sequence[str]) -> tuple[np.ndarray, ...]:
    weight = find_column(table, "weight")
    others = [name for name in table.columns if name not in (column, weight)]
    if not len(table) or len(others) != 1:
        raise table.error(None, None, f"the layout is not known. {_LAYOUTS} Remove any others.")
    own, other = (_codes(table, name, sites) for name in (others[0], column))
    table.refuse(own == other, column, "site {} cannot be its own neighbour. Remove the row.")
    for row in repeats(np.column_stack([own, other]))[:1]:
        first = row_name(table, int(((own == own[row]) & (other == other[row])).argmax()))
        raise table.error(row, None, f"this pair is in {first} too. Keep one.")
    weights = table.numbers(weight, required=True) if weight else np.ones(len(table))
    table.refuse(weights < 0, weight, "a weight cannot be negative ({}). Correct it.")
    return own, other, weights


def _matrix(table: Table, sites: Sequence[str]) -> tuple[np.ndarray, ...]:
    """A row holds what the other sites weigh in its own site's share."""
    if len(table.columns) - len(table) not in (0, 1) or not set(table.columns[1:]) & set(sites):
        raise table.error(None, None, f"the layout is not known. {_LAYOUTS}")
    matrix = read_matrix(table, layouts=_LAYOUTS).squared("site", "Add it.")
    codes = pd.Index(sites).get_indexer(pd.Index(matrix.labels))
    for row in np.flatnonzero(codes < 0)[:1].tolist():
        raise table.error(row, matrix.side, _unknown(matrix.labels[row], sites))
    cells = np.nan_to_num(matrix.cells)
    matrix.refuse(cells < 0, "a weight cannot be negative ({value:g}). Correct it.")
    matrix.refuse(
        np.diag(np.diag(cells) > 0), "site {row} cannot be its own neighbour. Put 0 here."
    )
    rows, columns = np.nonzero(cells + cells.T)
    return codes[rows], codes[columns], cells[rows, columns]


def _codes(table: Table, column: str, sites: Sequence[str]) -> Int[np.ndarray, " rows"]:
    labels = table.labels(column)
    codes = pd.Index(sites).get_indexer(pd.Index(labels.levels))[labels.codes]
    for row in np.flatnonzero(codes < 0)[:1].tolist():
        raise table.error(row, column, _unknown(table.cell(row, column), sites))
    return codes


def _unknown(label: str, sites: Sequence[str]) -> str:
    return (
        f"the survey has no site '{label}'. If it was never visited, add it there with empty "
        f"detections. {suggestion(label, sites)}"
    )
