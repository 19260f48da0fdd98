"""Finds the pattern of a sparse symmetric matrix from its products with vectors.

Columns are put in buckets by their index modulo a prime. Where a row has one entry in a bucket,
weighting the bucket by index gives that entry's column as a ratio. A row is done when its known
entries reproduce a random product. The work follows the entries per row, not the size.

Reading the pattern from the traced graph (asdex) took 9 s and 700 MB for 100,000 states, had no
rule for a multivariate normal, and took a sparse precision held in a dense array for dense.
"""

from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np
from jaxtyping import Bool, Float
from scipy import sparse

from ecojax.numerics.orderings import Indices, too_dense

PROBES = 3
Multiply: TypeAlias = Callable[[Float[np.ndarray, "3 size"]], Float[np.ndarray, "3 size"]]
_Entries: TypeAlias = tuple[Indices, Indices, Float[np.ndarray, " count"]]

_MOST_ENTRIES = 10**8
_TOLERANCE = 1e-10


def find_pattern(multiply: Multiply, size: int) -> tuple[Indices, Indices]:
    """Rows and columns of the lower triangle's entries. `multiply` takes three vectors at once."""
    generator = np.random.default_rng(0)
    tests = generator.uniform(1, 2, (PROBES, size))
    expected = multiply(tests).T
    known: _Entries = (np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0))
    unsolved = np.ones(size, dtype=bool)
    for prime in _primes():
        if unsolved.sum() <= 2 * PROBES * prime:
            break
        weights = unsolved * generator.uniform(1, 2, size)
        known = _merged([known, *_lone_entries(multiply, weights, prime)], size)
        lower = sparse.csr_array((known[2], known[:2]), shape=(size, size))
        matrix = lower + sparse.tril(lower, -1).T
        errors = np.abs(matrix @ tests.T - expected)
        unsolved &= ~(errors <= _TOLERANCE * (abs(matrix) @ tests.T)).all(1)
    return _merged([known, *_whole_columns(multiply, unsolved)], size)[:2]


def _lone_entries(
    multiply: Multiply, weights: Float[np.ndarray, " size"], prime: int
) -> Iterator[_Entries]:
    size = len(weights)
    filled = 0
    for bucket in range(prime):
        members = np.arange(bucket, size, prime)
        marks = 1 + np.arange(len(members)) / len(members)
        seeds = np.zeros((PROBES, size))
        seeds[:, members] = weights[members] * marks ** np.arange(PROBES)[:, None]
        plain, once, twice = multiply(seeds)
        rows = np.flatnonzero((plain != 0) & (weights > 0))
        filled += len(rows)
        if filled > _MOST_ENTRIES:
            raise too_dense(size)
        first, second = once[rows] / plain[rows], twice[rows] / plain[rows]
        at = np.rint(np.clip(np.nan_to_num(first - 1) * len(members), 0, len(members) - 1))
        mark, columns = marks[at.astype(int)], members[at.astype(int)]
        # Neighbouring marks differ so little that only a very close match proves a lone entry.
        alone = np.abs(first - mark) + np.abs(second - mark**2) < _TOLERANCE / 100
        alone &= weights[columns] > 0
        rows, columns = rows[alone], columns[alone]
        yield rows, columns, plain[rows] / weights[columns]


def _whole_columns(multiply: Multiply, wanted: Bool[np.ndarray, " size"]) -> Iterator[_Entries]:
    columns = np.flatnonzero(wanted)
    for first in range(0, len(columns), PROBES):
        batch = columns[first : first + PROBES]
        seeds = np.zeros((PROBES, len(wanted)))
        seeds[np.arange(len(batch)), batch] = 1
        products = multiply(seeds)[: len(batch)]
        which, rows = np.nonzero(products)
        yield rows, batch[which], products[which, rows]


def _merged(parts: list[_Entries], size: int) -> _Entries:
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    keys = np.maximum(rows, columns) * size + np.minimum(rows, columns)
    keys, first = np.unique(keys, return_index=True)
    return keys // size, keys % size, values[first]


def _primes() -> Iterator[int]:
    """Primes that each exceed the last by half."""
    number = 3
    while True:
        if all(number % divisor for divisor in range(2, int(number**0.5) + 1)):
            yield number
            number += number // 2
        number += 1
