"""What describes a segment, computed for all segments at once. Label 0 is no segment."""

from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Float, Int

FEATURE_SETS = ("means", "spectral", "shape", "texture")
GREY_LEVELS = 32

Labels = Int[np.ndarray, "rows columns"]
Columns = dict[str, Float[np.ndarray, " segments"]]


def describe(
    labels: Labels,
    bands: Float[np.ndarray, "bands rows columns"],
    names: Sequence[str],
    grey: Int[np.ndarray, "rows columns"],
) -> dict[str, Columns]:
    """The features that each set adds to the one before it."""
    inside = labels > 0
    members = _Members(labels[inside] - 1, int(labels.max()))
    means = np.array([members.mean(band[inside]) for band in bands])
    total = np.abs(means).sum(0)
    spectral = {
        f"sd_{name}": np.sqrt(members.mean(members.centred(band[inside]) ** 2))
        for name, band in zip(names, bands, strict=True)
    }
    for name, mean in zip(names, means, strict=True):
        spectral[f"ratio_{name}"] = mean / np.where(total > 0, total, 1)
    return {
        "means": {f"mean_{name}": mean for name, mean in zip(names, means, strict=True)},
        "spectral": spectral,
        "shape": _shape(labels, members),
        "texture": _texture(labels, grey),
    }


class _Members:
    """Averages of values that each belong to one of `count` segments."""

    def __init__(self, owners: Int[np.ndarray, " values"], count: int) -> None:
        self.owners, self.count = owners.astype(np.intp), count
        self.sizes = np.bincount(self.owners, minlength=count)

    def mean(self, values: np.ndarray) -> Float[np.ndarray, " segments"]:
        return np.bincount(self.owners, values, self.count) / np.maximum(self.sizes, 1)

    def centred(self, values: np.ndarray) -> Float[np.ndarray, " values"]:
        return values - self.mean(values)[self.owners]


def _neighbours(array: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Both cells of every adjacent pair: across, down, and along the two diagonals."""
    yield array[:, :-1], array[:, 1:]
    yield array[:-1], array[1:]
    yield array[:-1, :-1], array[1:, 1:]
    yield array[:-1, 1:], array[1:, :-1]


def _shape(labels: Labels, members: _Members) -> Columns:
    """In cells. Length and width are those of the rectangle with the same second moments."""
    area = members.sizes.astype(float)
    shared_sides = sum(
        np.bincount(one[one == other], minlength=members.count + 1)[1:]
        for one, other in list(_neighbours(labels))[:2]
    )
    perimeter = 4 * area - 2 * shared_sides
    rows, columns = map(members.centred, np.nonzero(labels))
    down, across, both = map(members.mean, (rows**2, columns**2, rows * columns))
    middle, gap = (down + across) / 2, np.hypot((down - across) / 2, both)
    length, width = np.sqrt(12 * (middle + gap) + 1), np.sqrt(12 * (middle - gap) + 1)
    return {
        "area": area,
        "perimeter": perimeter,
        "length": length,
        "width": width,
        "elongation": length / width,
        "compactness": area / (length * width),
        "shape_index": perimeter / (4 * np.sqrt(area)),
    }


def _texture(labels: Labels, grey: Int[np.ndarray, "rows columns"]) -> Columns:
    """Haralick's measures of each segment's symmetric co-occurrence matrix, over four directions.

    Only the matrices' nonzero entries are formed. A segment of one cell counts as uniform.
    """
    count, keys = int(labels.max()), []
    for (one, other), pair in zip(_neighbours(labels), _neighbours(grey), strict=True):
        together = (one == other) & (one > 0)
        first, second = (levels[together] for levels in pair)
        entry = np.minimum(first, second) * GREY_LEVELS + np.maximum(first, second)
        keys.append((one[together].astype(np.int64) - 1) * GREY_LEVELS**2 + entry)
    entries, pairs = np.unique(np.concatenate(keys), return_counts=True)
    owner, i, j = np.unravel_index(entries, (count, GREY_LEVELS, GREY_LEVELS))
    share = pairs / np.bincount(owner, pairs, count)[owner]
    cell = np.where(i == j, share, share / 2)  # off the diagonal, a pair fills two entries

    def expected(values: np.ndarray) -> np.ndarray:
        return np.bincount(owner, share * values, count).astype(float)

    mean = expected((i + j) / 2)[owner]
    variance = expected(((i - mean) ** 2 + (j - mean) ** 2) / 2)
    contrast = expected((i - j) ** 2)
    return {
        "contrast": contrast,
        "dissimilarity": expected(j - i),
        "homogeneity": 1 - expected(1 - 1 / (1 + (i - j) ** 2)),
        "second_moment": 1 - expected(1 - cell),
        "entropy": expected(-np.log(cell)),
        "correlation": 1 - contrast / (2 * np.where(variance > 0, variance, 1)),
    }
