"""Arranges sampling covariances and levels into the cheapest exact form of `Covariance`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ecojax.core import EcojaxError
from ecojax.meta.analysis.covariance import Clusters, Covariance, Crossed, Nested, SparseRows
from ecojax.meta.analysis.levels import Level, is_within
from ecojax.meta.analysis.outcomes import Outcomes
from ecojax.meta.shared.known_errors import Sampling

_SCATTER_COST = 100  # of adding one listed entry, in steps of a dense matrix product
_MOST_ENTRIES = 5 * 10**7  # of the clusters' designs


@dataclass(frozen=True, eq=False)
class _Rotated:
    """Rows with correlated sampling errors, and the eigenvectors that make them independent."""

    rows: np.ndarray
    vectors: np.ndarray


def plan(
    sampling: Sampling, levels: Sequence[Level], outcomes: Outcomes | None = None
) -> tuple[SparseRows | None, Covariance]:
    """The rotation of the rows, if they need one, and their covariance after it."""
    count = len(sampling.variances)
    eigenvalues, clusters, blocks = sampling.variances.copy(), np.arange(count), []
    for block in sampling.blocks:
        eigenvalues[block.rows], vectors = np.linalg.eigh(block.matrix)
        clusters[block.rows] = block.rows[0]
        blocks.append(_Rotated(block.rows, vectors))
    rotation = _indicators(np.arange(count)[:, None], count, blocks) if blocks else None
    joined = None if outcomes is None else _clusters(outcomes, clusters, blocks)
    clusters = clusters if joined is None else np.asarray(joined.cluster)

    tree = [level for level in levels if level.relatedness is not None]
    row_level, crossed = None, []
    chain: list[int] = []
    for index in sorted(range(len(levels) - len(tree)), key=lambda i: -len(levels[i].labels)):
        level, finer = levels[index], levels[chain[-1]].codes if chain else clusters
        # A level that the tree's tips determine, such as genus, comes free with the tree.
        free = any(is_within(tips.codes, level.codes) for tips in tree)
        if len(level.labels) == count:
            row_level = index
        elif is_within(finer, level.codes) and not free:
            chain.append(index)
        else:
            crossed.append(index)

    ones = np.ones(count)
    dense = _crossed(levels, crossed, tree, blocks) if crossed or tree else None
    return rotation, Covariance(
        sampling=eigenvalues,
        ones=ones if rotation is None else rotation.times(ones),
        nested=tuple(_nested(levels[index], index, dense) for index in chain),
        crossed=dense,
        row_level=row_level,
        clusters=joined,
    )


def _clusters(outcomes: Outcomes, sharing: np.ndarray, blocks: list[_Rotated]) -> Clusters:
    """`sharing` has one code for rows that share sampling error."""
    from scipy.sparse import coo_array, csgraph

    count, levels = len(sharing), [term.level for term in outcomes.terms]
    partitions = [sharing, *(level.codes for level in levels)]
    firsts = np.concatenate([_first_alike(codes) for codes in partitions])
    rows = np.tile(np.arange(count), len(partitions))
    graph = coo_array((np.ones(len(rows)), (rows, firsts)), shape=(count, count))
    size, cluster = csgraph.connected_components(graph, directed=False)
    place = _places(cluster)
    members, designs = np.zeros((size, place.max() + 1), int), []
    members[cluster, place] = np.arange(count)
    for level in levels:
        slot = _places(cluster[np.unique(level.codes, return_index=True)[1]])[level.codes]
        shape = *members.shape, slot.max() + 1, len(outcomes.labels)
        if np.prod(shape) > _MOST_ENTRIES:
            raise EcojaxError(
                f"Crossed terms or shared errors join {shape[2]:,} groups of {level.name}, which "
                "is too many to vary by outcome. Give the coarser terms as (1 | group)."
            )
        design = np.zeros(shape)
        design[cluster, place, slot, outcomes.codes] = 1
        for block in blocks:
            own = cluster[block.rows], place[block.rows]
            design[own] = np.tensordot(block.vectors.T, design[own], 1)
        designs.append(design)
    return Clusters(members, tuple(designs), cluster, place)


def _first_alike(codes: np.ndarray) -> np.ndarray:
    _, first, inverse = np.unique(codes, return_index=True, return_inverse=True)
    return first[inverse]


def _places(codes: np.ndarray) -> np.ndarray:
    """How many earlier elements have the same code."""
    order = np.argsort(codes, kind="stable")
    return np.argsort(order) - np.searchsorted(codes[order], codes)


def _nested(level: Level, index: int, crossed: Crossed | None) -> Nested:
    codes, count, meetings = level.codes, len(level.labels), None
    if crossed is not None:
        units = crossed.units
        cells = np.unique((codes[:, None] * units.size + units.places)[units.values != 0])
        group, unit = np.divmod(cells, units.size)
        sizes = np.bincount(group, minlength=count)
        if _SCATTER_COST * (sizes**2).sum() < count * units.size**2:
            repeats, starts = sizes[group], (np.cumsum(sizes) - sizes)[group]
            first = np.repeat(np.arange(len(cells)), repeats)
            second = np.arange(len(first)) - (np.cumsum(repeats) - repeats - starts)[first]
            meetings = np.array([group[first], unit[first], unit[second]])
    return Nested(codes, meetings, count, index)


def _crossed(
    levels: Sequence[Level], crossed: list[int], tree: list[Level], blocks: list[_Rotated]
) -> Crossed:
    """Each level acts through the groups of the first level that determines it."""
    carriers, carried = list(tree), []
    for index in crossed:
        fits = [is_within(carrier.codes, levels[index].codes) for carrier in carriers]
        carried.append([*fits, True].index(True))
        if not any(fits):
            carriers.append(levels[index])
    *offsets, size = np.cumsum([0, *(len(carrier.labels) for carrier in carriers)]).tolist()
    units = np.column_stack([carrier.codes for carrier in carriers]) + offsets
    groups = np.full((len(crossed), size), -1)
    for row, (index, carrier) in enumerate(zip(crossed, carried, strict=True)):
        groups[row, units[:, carrier]] = levels[index].codes
    tips = len(tree[0].labels) if tree else 0
    known = tree[0].relatedness if tree else None
    padded = None if known is None else np.pad(known, (0, size - tips))
    return Crossed(
        units=_indicators(units, size, blocks),
        groups=groups,
        relatedness=padded,
        in_tree=np.arange(size) < tips,
        levels=tuple(crossed),
    )


def _indicators(ones_at: np.ndarray, size: int, blocks: list[_Rotated]) -> SparseRows:
    """The matrix with ones at these places in each row, after the rotation."""
    used = [np.unique(ones_at[block.rows]) for block in blocks]
    padding = (0, 0), (0, max(map(len, [ones_at[0], *used])) - ones_at.shape[1])
    places, values = np.pad(ones_at, padding), np.pad(np.ones(ones_at.shape), padding)
    for block, columns in zip(blocks, used, strict=True):
        dense = (ones_at[block.rows, :, None] == columns).sum(1)
        places[block.rows, : len(columns)] = columns
        values[block.rows, : len(columns)] = block.vectors.T @ dense
    return SparseRows(places, values, size)
