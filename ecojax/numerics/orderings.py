"""Chooses the factor, ordering and colours that make a sparse symmetric matrix cheap."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool
from scipy.sparse import csgraph

from ecojax.core import EcojaxError
from ecojax.numerics.blocks import SMALL
from ecojax.numerics.fronts import (
    Graph,
    Indices,
    check_memory,
    eliminate,
    find_fronts,
    symmetric_graph,
    triangle,
)
from ecojax.numerics.structure import BlockStructure, SparseStructure, Structure

_MOST_ENTRIES = 10**8  # of a border's corner, or of a graph's square
_CALL_COST = 20_000  # of one LAPACK call, in floating-point operations
# A sparse factor compiles for longer, so it must save this much on blocks that are this wide.
_LEAST_SAVING = 5e7
_LEAST_WIDTH = 32
_MOVE_COST = 100  # of each number in a sparse factor, which is gathered and scattered
_DENSE_REMEDY = (
    "Write the density so that each term uses only a few: states, say, and not sums of innovations."
)


@dataclass(frozen=True, eq=False)
class _Arrangement:
    """`slots` places the elements that are not in the border; slot s is in block s // width."""

    in_border: Bool[np.ndarray, " size"]
    slots: Indices
    width: int
    bandwidth: int  # 0 if the blocks are independent

    @property
    def blocks(self) -> int:
        return int(self.slots.max()) // self.width + 1

    def factor_cost(self) -> float:
        border, width = int(self.in_border.sum()), self.width
        each = width * (width + border) ** 2 * (4 if self.bandwidth else 1)
        calls = _CALL_COST if width > SMALL else 0
        return self.blocks * (each + calls) + border**3 + _CALL_COST * (border > SMALL)

    def cost(self, entries: int) -> float:
        colours = self.in_border.sum() + (2 * self.bandwidth + 1 if self.bandwidth else self.width)
        return self.factor_cost() + 30.0 * colours * entries

    def entries(self) -> float:
        border = int(self.in_border.sum())
        return self.blocks * self.width * (self.width + border) + border**2


def plan(rows: Indices, columns: Indices, size: int, groups: Sequence[slice] = ()) -> Structure:
    """The cheapest structure found for a pattern. Each of `groups` is tried as the border."""
    graph = symmetric_graph(rows, columns, size)
    choices = (
        arrangement
        for in_border in _borders(graph, groups)
        for arrangement in _arrangements(graph, in_border)
    )
    best = min(choices, key=lambda arrangement: arrangement.cost(graph.nnz))
    if found := _sparse_if_cheaper(graph, best):
        return found
    _check_memory(best.entries(), size)
    return _index_maps(graph, best)


def too_dense(size: int) -> EcojaxError:
    return EcojaxError(f"{_too_dense(size)}. {_DENSE_REMEDY}")


def _too_dense(size: int) -> str:
    return f"The {size:,} random effects are too densely connected to integrate out"


def _check_memory(entries: float, size: int) -> None:
    check_memory(entries, _too_dense(size), f"Use fewer, or a coarser mesh. {_DENSE_REMEDY}")


def _sparse_if_cheaper(graph: Graph, blocks: _Arrangement) -> SparseStructure | None:
    to_beat = blocks.factor_cost() - _LEAST_SAVING
    narrow = blocks.width + blocks.in_border.sum() < _LEAST_WIDTH
    if narrow or to_beat < _MOVE_COST * graph.nnz or graph.nnz > graph.shape[0] ** 2 / 4:
        return None
    return sparse_structure(graph, to_beat, blocks.cost(graph.nnz))


def sparse_structure(
    graph: Graph, factor_cost: float = np.inf, whole_cost: float = np.inf
) -> SparseStructure | None:
    """None if its factor would cost more than so much, or that and its coloured products."""
    size, in_border = graph.shape[0], _hubs(graph)
    inside = _interior(graph, in_border)
    if np.square(np.diff(inside.indptr), dtype=float).sum() > 10 * _MOST_ENTRIES:
        return None
    fronts = find_fronts(graph, in_border)
    cost = fronts.operations() + _MOVE_COST * fronts.entries()
    if cost > factor_cost:
        return None
    _check_memory(fronts.entries(), size)
    members, border = np.flatnonzero(~in_border), np.flatnonzero(in_border)
    colours = np.empty(size, dtype=np.int64)
    colours[members] = _greedy_colours(inside, csgraph.reverse_cuthill_mckee(inside, True))
    count = colours[members].max() + 1
    if cost + 30.0 * (count + len(border)) * graph.nnz > whole_cost:
        return None
    colours[border] = count + np.arange(len(border))
    partners = np.full((count, size), size)
    rows, columns = (members[ends] for ends in inside.nonzero())
    partners[colours[columns], rows] = columns
    rows, columns = triangle(graph)
    # Only a border column's own product shows its entries apart.
    column, row = np.where(in_border[rows], [rows, columns], [columns, rows])
    return SparseStructure(
        colours=colours.astype(np.int32),
        border=border.astype(np.int32),
        partners=partners.astype(np.int32),
        plan=eliminate(fronts, rows, columns),
        origins=(colours[column] * size + row).astype(np.int32),
    )


def _hubs(graph: Graph) -> Bool[np.ndarray, " size"]:
    """The border that needs the fewest colours: one for each hub, and one for each neighbour."""
    degrees = np.diff(graph.indptr)
    falling = np.sort(degrees)[::-1]
    return degrees > falling[np.argmin(np.arange(len(falling)) + falling)]


def _borders(graph: Graph, groups: Sequence[slice]) -> Iterator[Bool[np.ndarray, " size"]]:
    size, degrees = graph.shape[0], np.diff(graph.indptr)
    yield np.zeros(size, dtype=bool)
    if degrees.max() == 1:
        return
    levels = np.unique(degrees)
    for gap in np.argsort(levels[:-1] / levels[1:])[:4]:
        yield degrees > levels[gap]
    if len(groups) > 1:
        for group in sorted(groups, key=lambda group: group.start - group.stop)[:6]:
            member = np.zeros(size, dtype=bool)
            member[group] = True
            yield member
            yield ~member
    if degrees.max() > 8:
        yield ~_unconnected(graph, np.argsort(degrees, kind="stable"))


def _unconnected(graph: Graph, order: Indices) -> Bool[np.ndarray, " size"]:
    """A large set with no two members joined, as the larger of two crossed factors is."""
    chosen, barred = np.zeros((2, len(order)), dtype=bool)
    for node in order.tolist():
        if not barred[node]:
            chosen[node] = True
            barred[graph.indices[graph.indptr[node] : graph.indptr[node + 1]]] = True
    return chosen


def _arrangements(graph: Graph, in_border: Bool[np.ndarray, " size"]) -> Iterator[_Arrangement]:
    if in_border.mean() > 0.75 or in_border.sum() ** 2 > _MOST_ENTRIES:
        return
    inside = _interior(graph, in_border)
    _, component = csgraph.connected_components(inside, directed=False)
    sizes = np.bincount(component)
    within = _ranks(np.argsort(component, kind="stable")) - (np.cumsum(sizes) - sizes)[component]
    width = int(sizes.max())
    yield _Arrangement(in_border, component.astype(np.int64) * width + within, width, 0)
    if width <= 2:
        return
    rows, columns = inside.nonzero()
    reordered = _ranks(csgraph.reverse_cuthill_mckee(inside, symmetric_mode=True))
    for slots in (np.arange(len(component)), reordered):
        yield _banded(in_border, slots, slots[rows], slots[columns])


def _banded(
    in_border: Bool[np.ndarray, " size"], slots: Indices, rows: Indices, columns: Indices
) -> _Arrangement:
    """The narrowest blocks for which only neighbouring blocks are joined."""
    reach = rows - columns
    bandwidth = int(reach.max())
    narrowest = bandwidth // 2 + 1
    rows, columns = rows[reach > narrowest], columns[reach > narrowest]
    for width in range(narrowest, min(bandwidth, narrowest + 32)):
        if (rows // width - columns // width).max() <= 1:
            return _Arrangement(in_border, slots, width, bandwidth)
    return _Arrangement(in_border, slots, bandwidth, bandwidth)


def _colours(inside: Graph, arrangement: _Arrangement) -> Indices:
    slots, bandwidth = arrangement.slots, arrangement.bandwidth
    if not bandwidth:
        return slots % arrangement.width
    by_band = slots % (2 * bandwidth + 1)
    degrees = np.diff(inside.indptr).astype(float)
    if degrees.max() >= 1.6 * bandwidth + 1 or degrees @ degrees > _MOST_ENTRIES:
        return by_band
    greedy = _greedy_colours(inside, np.argsort(slots))
    return greedy if greedy.max() < by_band.max() else by_band


def _greedy_colours(graph: Graph, order: Indices) -> Indices:
    """Each takes the first colour that nothing within two steps of it has."""
    clashes, colours = graph @ graph, np.full(len(order), -1)
    for node in order.tolist():
        near = clashes.indices[clashes.indptr[node] : clashes.indptr[node + 1]]
        taken = set(colours[near].tolist())
        colours[node] = next(colour for colour in range(len(order)) if colour not in taken)
    return colours


def _index_maps(graph: Graph, arrangement: _Arrangement) -> BlockStructure:
    size, width, blocks = graph.shape[0], arrangement.width, arrangement.blocks
    members, border = np.flatnonzero(~arrangement.in_border), np.flatnonzero(arrangement.in_border)
    inside = _interior(graph, arrangement.in_border)
    colours, places = np.empty((2, size), dtype=np.int64)
    colours[members] = _colours(inside, arrangement)
    count = colours[members].max() + 1
    colours[border] = count + np.arange(len(border))
    places[members], places[border] = arrangement.slots, blocks * width + np.arange(len(border))
    interior = np.full(blocks * width, size)
    interior[arrangement.slots] = members

    rows, columns = (members[ends] for ends in inside.nonzero())
    later = places[rows] // width >= places[columns] // width
    high = np.where(later, places[rows], places[columns])
    low = np.where(later, places[columns], places[rows])
    kinds = 2 if arrangement.bandwidth else 1
    stored = ((high // width - low // width) * blocks * width + high) * width + low % width
    entries = np.full(kinds * blocks * width**2, (count + len(border)) * size)
    entries[stored[later]] = (colours[columns] * size + rows)[later]
    sources, partners = np.full((count, size), len(entries)), np.full((count, size), size)
    sources[colours[columns], rows], partners[colours[columns], rows] = stored, columns

    stacks = entries.reshape(kinds, blocks, width, width)
    return BlockStructure(
        colours=colours.astype(np.int32),
        interior=interior.reshape(blocks, width).astype(np.int32),
        border=border.astype(np.int32),
        places=places.astype(np.int32),
        diagonal=stacks[0].astype(np.int32),
        lower=stacks[1].astype(np.int32) if arrangement.bandwidth else None,
        sources=sources.astype(np.int32),
        partners=partners.astype(np.int32),
        in_order=np.array_equal(interior, np.arange(size)),
    )


def _interior(graph: Graph, in_border: Bool[np.ndarray, " size"]) -> Graph:
    members = np.flatnonzero(~in_border)
    return graph[members][:, members] if in_border.any() else graph


def _ranks(order: Indices) -> Indices:
    ranks = np.empty(len(order), dtype=np.int64)
    ranks[order] = np.arange(len(order))
    return ranks
