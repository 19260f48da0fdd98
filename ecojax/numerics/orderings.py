"""Chooses the ordering, blocks and colours that make a sparse symmetric matrix cheap to factor."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from jaxtyping import Bool, Int
from scipy import sparse
from scipy.sparse import csgraph

from ecojax.core import EcojaxError
from ecojax.numerics.blocks import SMALL
from ecojax.numerics.structure import Structure

Indices: TypeAlias = Int[np.ndarray, " count"]
Graph: TypeAlias = sparse.csr_array

_MOST_ENTRIES = 10**8  # in the blocks; the factor and its inverse hold several times as many
_CALL_COST = 20_000  # of one LAPACK call, in floating-point operations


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

    def cost(self, entries: int) -> float:
        border, width = int(self.in_border.sum()), self.width
        colours = border + (2 * self.bandwidth + 1 if self.bandwidth else width)
        each = width * (width + border) ** 2 * (4 if self.bandwidth else 1)
        calls = _CALL_COST if width > SMALL else 0
        return (
            self.blocks * (each + calls)
            + border**3
            + _CALL_COST * (border > SMALL)
            + 30.0 * colours * entries
        )


def plan(rows: Indices, columns: Indices, size: int, groups: Sequence[slice] = ()) -> Structure:
    """The cheapest structure found for a pattern. Each of `groups` is tried as the border."""
    everything = np.arange(size)
    pairs = (np.r_[rows, columns, everything], np.r_[columns, rows, everything])
    graph = sparse.csr_array((np.ones(len(pairs[0]), dtype=bool), pairs), shape=(size, size))
    choices = (
        arrangement
        for in_border in _borders(graph, groups)
        for arrangement in _arrangements(graph, in_border)
    )
    best = min(choices, key=lambda arrangement: arrangement.cost(graph.nnz))
    border = int(best.in_border.sum())
    if best.blocks * best.width * (best.width + border) + border**2 > _MOST_ENTRIES:
        raise too_dense(size)
    return _index_maps(graph, best)


def too_dense(size: int) -> EcojaxError:
    return EcojaxError(
        f"The {size:,} random effects are too densely connected to integrate out. Write the "
        "density so that each term uses only a few: states, say, and not sums of innovations."
    )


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
    clashes = inside @ inside
    greedy = np.full(len(slots), -1)
    for node in np.argsort(slots).tolist():
        taken = set(
            greedy[clashes.indices[clashes.indptr[node] : clashes.indptr[node + 1]]].tolist()
        )
        greedy[node] = next(colour for colour in range(len(slots)) if colour not in taken)
    return greedy if greedy.max() < by_band.max() else by_band


def _index_maps(graph: Graph, arrangement: _Arrangement) -> Structure:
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

    def small(indices: np.ndarray) -> Any:
        return indices.astype(np.int32)

    stacks = entries.reshape(kinds, blocks, width, width)
    return Structure(
        colours=small(colours),
        interior=small(interior.reshape(blocks, width)),
        border=small(border),
        places=small(places),
        diagonal=small(stacks[0]),
        lower=small(stacks[1]) if arrangement.bandwidth else None,
        sources=small(sources),
        partners=small(partners),
        in_order=np.array_equal(interior, np.arange(size)),
    )


def _interior(graph: Graph, in_border: Bool[np.ndarray, " size"]) -> Graph:
    members = np.flatnonzero(~in_border)
    return graph[members][:, members] if in_border.any() else graph


def _ranks(order: Indices) -> Indices:
    ranks = np.empty(len(order), dtype=np.int64)
    ranks[order] = np.arange(len(order))
    return ranks
