"""A job of replicates, how they are dealt out, and where their results go."""

import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Generic, TypeVar

import numpy as np

Inputs = TypeVar("Inputs")
Part = TypeVar("Part")
Key = TypeVar("Key", bound=Hashable)

MOST_REPLICATES = 2**31
RERUN_SECONDS = 10.0  # for which stored replicates are run again after an edit to a user's code


class Job(ABC, Generic[Inputs, Part]):
    """Computes any run of replicates, each alike in every run. It is pickled for Dask workers.

    Attributes:
        width: How many it computes at once. Runs are multiples of this, but for the last.
        shortest: The fewest in a run that keep its lanes busy, if there are enough for all takers.
        longest: The most in one run.
    """

    width = 1
    shortest = 1
    longest = MOST_REPLICATES

    @abstractmethod
    def chunk(self, inputs: Inputs, /) -> Part:
        """The results of these replicates, in order. Several threads call it at once."""

    def check(self, inputs: Inputs, /) -> Callable[[], bool] | None:
        """If the job has a user's code, a test that a worker's copy gives what it gives here."""
        return None


class Dealer:
    """Hands out runs of the replicates that are left."""

    def __init__(self, job: Job, gaps: list[range]) -> None:
        self._gaps, self._left = deque(gaps), sum(map(len, gaps))
        self._total, self._job, self._lock = self._left, job, threading.Lock()

    def deal(self, size: int, takers: int) -> range:
        """Runs shrink near the end, so that the takers finish together. At last they are empty."""
        with self._lock:
            if not self._gaps:
                return range(0)
            job, gap = self._job, self._gaps.popleft()
            least = min(job.shortest, -(-self._total // takers))
            size = min(max(least, min(size, self._left // (2 * takers))), job.longest)
            size = max(job.width, size - size % job.width)
            if len(gap) - size < least // 2:  # so few would leave most lanes idle
                size = max(size, min(len(gap), job.longest))
            if len(gap) > size:
                self._gaps.appendleft(gap[size:])
            self._left -= len(gap[:size])
            return gap[:size]


class Collector(Generic[Key]):
    """Puts chunks in their rows, in whatever order they come. A chunk is arrays by name."""

    def __init__(self, example: Mapping[Key, np.ndarray], count: int) -> None:
        self.columns = {k: np.empty((count, *v.shape[1:]), v.dtype) for k, v in example.items()}
        self.filled = np.zeros(count, dtype=bool)

    def put(self, rows: range, chunk: Mapping[Key, np.ndarray]) -> None:
        """Rows beyond the count are dropped."""
        span = slice(rows.start, rows.stop)
        for key, column in self.columns.items():
            column[span] = chunk[key][: len(column[span])]
        self.filled[span] = True

    def gaps(self) -> list[range]:
        edges = np.flatnonzero(np.diff(self.filled, prepend=True, append=True))
        return [range(first, last) for first, last in edges.reshape(-1, 2).tolist()]

    def run_again(
        self, run: Callable[[range], Mapping[Key, np.ndarray]], size: int, seconds: float
    ) -> Iterator[tuple[np.ndarray, dict[Key, np.ndarray], dict[Key, np.ndarray]]]:
        """The numbers of filled rows, what they hold, and what `run` gives for them now.

        It goes in growing runs, from one of this size until the time is up.
        """
        left, end = np.flatnonzero(self.filled), time.perf_counter() + seconds
        while len(left):
            numbers, left = np.split(left, [np.searchsorted(left, left[0] + size)])
            found = run(range(numbers[0], numbers[-1] + 1))
            ours = {key: column[numbers - numbers[0]] for key, column in found.items()}
            yield numbers, {key: self.columns[key][numbers] for key in ours}, ours
            if time.perf_counter() >= end:
                return
            size += size // 2
