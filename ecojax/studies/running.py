"""Runs one estimator's replicates in chunks, one stream for each core."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import Any

import jax
import numpy as np
from jaxtyping import Int

from ecojax.core import Status
from ecojax.core.status import STATUSES
from ecojax.inference.solver import Start
from ecojax.studies.kernel import Job, Outcome, run_chunk

# The estimate is then within 0.001 standard errors of the optimum, before a last Newton step.
_TOLERANCE = 1e-7
_ATTEMPTS = 4
_PILOTS = 2**31 + np.arange(4)  # replicate numbers that no study reaches
_CHUNK = 256
_CHUNK_SECONDS = 0.25  # short enough for the progress bar and Ctrl-C
_AT_OPTIMUM = np.array([status.at_optimum for status in STATUSES])


class Runner:
    """A job with its starts. Making one compiles the kernel and runs the pilots."""

    def __init__(self, job: Job, near: Start, default: Start) -> None:
        self._job = jax.device_put(job)
        # Each replicate returns a Hessian, so many parameters mean short chunks.
        wanted = int(np.clip(2**21 // max(1, len(near.x)) ** 2, len(_PILOTS), _CHUNK))
        self._capacity = -(-wanted // job.lanes) * job.lanes
        self._default = default._replace(tolerance=_TOLERANCE)
        self._start = near._replace(tolerance=_TOLERANCE, precise=False)
        pilots = self._attempt(_PILOTS, self._start, 0)
        good = pilots.status == Status.CONVERGED.code
        if good.any():
            # The typical Hessian turns the first steps of every replicate into Newton steps.
            inverse = np.linalg.inv(np.linalg.inv(pilots.inverse[good]).mean(0))
            x = pilots.x[good].mean(0) if job.rival else near.x
            self._start = self._start._replace(x=x, inverse=inverse, scaled=True)
        self.example = pilots._replace(x=None, inverse=None)

    def run(self, count: int, cores: int, advance: Callable[[int], None]) -> Outcome:
        """Replicates 0 to `count` - 1, in order."""
        results = jax.tree.map(lambda a: np.empty((count, *a.shape[1:]), a.dtype), self.example)
        lock, stop, taken = threading.Lock(), threading.Event(), 0

        def stream() -> None:
            nonlocal taken
            size = self._job.lanes
            while not stop.is_set():
                with lock:
                    # Chunks shrink near the end, so that the streams finish together.
                    first = taken
                    size = min(size, max(self._job.lanes, (count - first) // (2 * cores)))
                    last = taken = min(count, first + size)
                if first == last:
                    return
                began = time.perf_counter()
                _put(results, slice(first, last), self._chunk(np.arange(first, last)))
                advance(last - first)
                fitting = size * _CHUNK_SECONDS / (time.perf_counter() - began)
                size = int(np.clip(fitting, self._job.lanes, self._capacity))

        with ThreadPoolExecutor(cores) as pool:
            try:
                for running in as_completed([pool.submit(stream) for _ in range(cores)]):
                    running.result()
            finally:
                stop.set()
        return results

    def _chunk(self, replicates: Int[np.ndarray, " count"]) -> Outcome:
        outcomes = self._attempt(replicates, self._start, 0)
        for attempt in range(1, _ATTEMPTS):
            failed = np.flatnonzero(~_AT_OPTIMUM[outcomes.status])
            if not len(failed):
                break
            again = self._attempt(replicates[failed], self._default, attempt)
            better = _AT_OPTIMUM[again.status]
            _put(outcomes, failed[better], jax.tree.map(lambda a, keep=better: a[keep], again))
        return outcomes._replace(x=None, inverse=None)

    def _attempt(self, replicates: Int[np.ndarray, " count"], start: Start, attempt: int) -> Any:
        padded = np.resize(replicates, self._capacity).astype(np.uint32)
        outcomes = run_chunk(self._job, start, padded, len(replicates), attempt)
        return jax.tree.map(lambda leaf: np.asarray(leaf)[: len(replicates)].copy(), outcomes)


def _put(target: Any, rows: Any, source: Any) -> None:
    for into, values in zip(jax.tree.leaves(target), jax.tree.leaves(source), strict=True):
        into[rows] = values
