"""Plans a sparse Cholesky factor on the host: the ordering, the fronts and their stages."""

from dataclasses import dataclass
from importlib.util import find_spec
from typing import TypeAlias

import numpy as np
from jaxtyping import Bool, Int
from scipy import sparse

from ecojax.core import EcojaxError
from ecojax.core.memory import device_bytes
from ecojax.numerics.cholesky import Elimination, Stage

Indices: TypeAlias = Int[np.ndarray, " count"]
Graph: TypeAlias = sparse.csr_array

_FIRST_PIVOTS = 16
# Separators are twice as long in four times the area, so each stage joins about four fronts.
_GROWTH = 2.0
_BYTES_EACH = 80  # at a fit's peak, with the copies, the inverse and the index maps
_SURELY_FITS = 5e8


@dataclass(frozen=True, eq=False)
class Fronts:
    """Nodes are numbered in the order of elimination. Each stage lists its fronts' nodes."""

    order: Indices  # the element that each node is
    pivots: list[list[Indices]]
    boundaries: list[list[Indices]]

    def shapes(self) -> list[tuple[int, int, int]]:
        """Each stage's number of fronts, and their padded pivots and rows."""
        return [
            (len(pivots), max(map(len, pivots)), max(map(len, rows)))
            for pivots, rows in zip(self.pivots, self.boundaries, strict=True)
        ]

    def operations(self) -> float:
        return sum(count * wide * (wide + rows) ** 2.0 for count, wide, rows in self.shapes())

    def entries(self) -> float:
        """In the panels, and in the largest stage's update."""
        shapes = np.array(self.shapes(), float)
        count, wide, rows = shapes.T
        return (count * wide * (wide + rows)).sum() + (count * rows**2).max()


def check_memory(entries: float, what: str, remedy: str = "Use fewer nodes.") -> None:
    """Refuse a factor of so many numbers if a fit with it would not fit in memory."""
    needed = _BYTES_EACH * entries
    if needed < _SURELY_FITS:
        return
    if needed > (present := device_bytes()) or entries >= 2**31:
        limit = f"there are {present / 1e9:,.3g} GB" if needed > present else "be too long to index"
        raise EcojaxError(
            f"{what}: the factor would need about {needed / 1e9:,.3g} GB of memory, and {limit}. "
            f"{remedy}"
        )


def symmetric_graph(rows: Indices, columns: Indices, size: int) -> Graph:
    """Both triangles and the diagonal."""
    everything = np.arange(size)
    pairs = (np.r_[rows, columns, everything], np.r_[columns, rows, everything])
    return sparse.csr_array((np.ones(len(pairs[0]), dtype=bool), pairs), shape=(size, size))


def triangle(graph: Graph) -> tuple[Indices, Indices]:
    """The rows and columns of `Entries`."""
    rows, columns = graph.nonzero()
    everything, lower = np.arange(graph.shape[0]), rows > columns
    return np.r_[everything, rows[lower]], np.r_[everything, columns[lower]]


def find_fronts(graph: Graph, last: Bool[np.ndarray, " size"] | None = None) -> Fronts:
    """Elements that are joined to most others should be marked to come `last`."""
    last = np.zeros(graph.shape[0], dtype=bool) if last is None else last
    others = np.flatnonzero(~last)
    order = np.r_[others[_dissection(graph[others][:, others])], np.flatnonzero(last)]
    parents = _elimination_tree(graph[order][:, order])
    order, parents = _in_postorder(order, parents)
    graph = graph[order][:, order]
    left, most = np.arange(len(order)), float(_FIRST_PIVOTS)
    reached: dict[int, list[Indices]] = {}  # the boundaries of a node's eliminated children
    pivots, boundaries = [], []
    while len(left):
        nearly_done = len(left) <= 1.5 * most
        subtrees = _small_subtrees(left, parents, len(left) if nearly_done else int(most))
        rows = []
        for nodes in subtrees:
            parts = [part for node in nodes.tolist() for part in reached.pop(node, ())]
            parts += [graph.indices[graph.indptr[node] : graph.indptr[node + 1]] for node in nodes]
            joined = np.concatenate(parts)
            rows.append(np.unique(joined[joined > nodes[-1]]))
            reached.setdefault(int(parents[nodes[-1]]), []).append(rows[-1])
        packed = _packed(subtrees, rows)
        pivots.append(packed[0])
        boundaries.append(packed[1])
        left, most = np.setdiff1d(left, np.concatenate(subtrees), True), most * _GROWTH
    return Fronts(order, pivots, boundaries)


def eliminate(fronts: Fronts, rows: Indices, columns: Indices) -> Elimination:
    """The index maps for a matrix whose `Entries` are at these rows and columns."""
    size, shapes = len(fronts.order), fronts.shapes()
    panels = _Panels(fronts)
    stages = []
    for (count, wide, deep), boundaries in zip(shapes, fronts.boundaries, strict=True):
        padded = np.full((count, deep), panels.spare, dtype=np.int32)
        sources, targets = [], []
        for front, nodes in enumerate(boundaries):
            slots = padded[front, : len(nodes)] = np.sort(panels.slots[nodes])
            row, column, places = panels.among(slots)
            sources.append(((front * deep + row) * deep + column).astype(np.int32))
            targets.append(places.astype(np.int32))
        stages.append(Stage(padded, np.concatenate(sources), np.concatenate(targets), wide))
    slots = panels.slots[np.argsort(fronts.order)]
    elements = np.full(panels.spare + 1, size)
    elements[slots] = np.arange(size)
    ends, unused = np.sort([slots[rows], slots[columns]], 0), np.flatnonzero(elements[:-1] == size)
    maps = slots, elements, panels.places(ends[1], ends[0]), panels.places(unused, unused)
    return Elimination(tuple(stages), *(one.astype(np.int32) for one in maps))


class _Panels:
    """Where each entry of the factor is stored. Slots number the padded pivots of all stages."""

    def __init__(self, fronts: Fronts) -> None:
        shapes = fronts.shapes()
        self.spare = sum(count * wide for count, wide, _ in shapes)
        self.slots = np.empty(len(fronts.order), dtype=np.int64)
        widths = np.repeat([wide for _, wide, _ in shapes], [count for count, _, _ in shapes])
        self._first = np.cumsum(widths) - widths
        self._front = np.repeat(np.arange(len(widths)), widths)
        for first, nodes in zip(self._first, sum(fronts.pivots, []), strict=True):  # noqa: RUF017
            self.slots[nodes] = first + np.arange(len(nodes))
        keys, starts, front, offset = [], [], 0, 0
        for (count, wide, deep), boundaries in zip(shapes, fronts.boundaries, strict=True):
            for place, nodes in enumerate(boundaries):
                own, below = np.arange(wide), np.sort(self.slots[nodes])
                keys.append(front * self.spare + np.r_[self._first[front] + own, below])
                lines = np.r_[
                    place * wide + own, count * wide + place * deep + np.arange(len(nodes))
                ]
                starts.append(offset + wide * lines)
                front += 1
            offset += count * wide * (wide + deep)
        self._keys, self._starts = np.concatenate(keys), np.concatenate(starts)

    def places(self, rows: Indices, columns: Indices) -> Indices:
        front = self._front[columns]
        found = np.searchsorted(self._keys, front * self.spare + rows)
        return self._starts[found] + columns - self._first[front]

    def among(self, slots: Indices) -> tuple[Indices, Indices, Indices]:
        """The stored pairs of these rising slots. Others are zero: a front packs subtrees."""
        fronts, owner = np.unique(self._front[slots], return_inverse=True)
        wanted = slots[:, None] + fronts * self.spare
        found = np.minimum(np.searchsorted(self._keys, wanted), len(self._keys) - 1)
        row, column = np.nonzero(np.tril((self._keys[found] == wanted)[:, owner]))
        within = slots - self._first[fronts[owner]]
        return row, column, self._starts[found][row, owner[column]] + within[column]


def _dissection(graph: Graph) -> Indices:
    """An ordering that keeps the factor sparse."""
    joined = sparse.csr_array(sparse.tril(graph, -1) + sparse.triu(graph, 1))
    if not joined.nnz:
        return np.arange(graph.shape[0])
    if find_spec("pymetis"):
        import pymetis

        adjacency = pymetis.CSRAdjacency(joined.indptr, joined.indices)
        return np.asarray(pymetis.nested_dissection(adjacency)[0], dtype=np.int64)
    # Where METIS has no wheel, SuperLU's minimum degree serves. Its factor has more stages.
    from scipy.sparse.linalg import spilu

    dominant = sparse.diags_array(np.diff(joined.indptr) + 1.0) - joined.astype(float)
    options = {"permc_spec": "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}}
    return np.argsort(spilu(dominant.tocsc(), drop_tol=1, fill_factor=1, **options).perm_c)


def _elimination_tree(graph: Graph) -> Indices:
    """Each node's parent, by Liu's algorithm. A root's is one past the end."""
    size, lower = graph.shape[0], sparse.csr_array(sparse.tril(graph, -1))
    parents, ancestors = [size] * size, [size] * size
    columns, starts = lower.indices.tolist(), lower.indptr.tolist()
    for row in range(size):
        for node in columns[starts[row] : starts[row + 1]]:
            while (above := ancestors[node]) < row:
                ancestors[node], node = row, above
            if above != row:
                ancestors[node] = parents[node] = row
    return np.array(parents)


def _in_postorder(order: Indices, parents: Indices) -> tuple[Indices, Indices]:
    """Renumbered so that every subtree is a run of nodes that ends at its root."""
    size, above = len(order), parents.tolist()
    counts = [1] * (size + 1)
    for node, parent in enumerate(above):
        counts[parent] += counts[node]
    numbers, free = [size] * (size + 1), [size - 1] * (size + 1)
    for node in reversed(range(size)):
        numbers[node] = free[above[node]]
        free[above[node]] -= counts[node]
        free[node] = numbers[node] - 1
    old = np.argsort(numbers[:-1])
    return order[old], np.array(numbers)[parents[old]]


def _small_subtrees(left: Indices, parents: Indices, most: int) -> list[Indices]:
    """The largest subtrees with no more than `most` of the nodes that are left."""
    above = np.searchsorted(left, parents[left])
    counts = [1] * (len(left) + 1)
    for node, parent in enumerate(above.tolist()):
        counts[parent] += counts[node]
    sizes = np.array([*counts[:-1], most + 1])
    roots = np.flatnonzero((sizes[:-1] <= most) & (sizes[above] > most))
    return [left[root + 1 - sizes[root] : root + 1] for root in roots.tolist()]


def _packed(subtrees: list[Indices], rows: list[Indices]) -> tuple[list[Indices], list[Indices]]:
    """Neighbouring subtrees share a front where they fit in its padding."""
    wide, deep = max(map(len, subtrees)), max(map(len, rows))
    pivots, boundaries = [subtrees[0]], [rows[0]]
    for nodes, boundary in zip(subtrees[1:], rows[1:], strict=True):
        if len(pivots[-1]) + len(nodes) <= wide:
            both = np.union1d(boundaries[-1], boundary)
            if len(both) <= deep:
                pivots[-1], boundaries[-1] = np.concatenate([pivots[-1], nodes]), both
                continue
        pivots.append(nodes)
        boundaries.append(boundary)
    return pivots, boundaries
