"""Runs one estimator's replicates in chunks, one stream for each core."""

import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import as_completed
from functools import partial
from typing import Any, TypeAlias

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array, Bool, Int

from ecojax.core import Status
from ecojax.core.devices import AXIS
from ecojax.core.interrupts import Threads
from ecojax.core.runtime import compiled
from ecojax.core.status import STATUSES
from ecojax.inference.solver import Start
from ecojax.inference.starts import AGREEMENT, is_vague, variance_drops
from ecojax.studies.kernel import Job, Outcome, run_chunk, run_short_chunk

# The estimate is then within 0.001 standard errors of the optimum, before a last Newton step.
_TOLERANCE = 1e-7
_ROUGH = 1e-3
_ATTEMPTS = 4
_PILOTS = 2**31 + np.arange(4)  # replicate numbers that no study reaches
_CHUNK = 256
_CHUNK_SECONDS = 0.25  # short enough for the progress bar and Ctrl-C
_AT_OPTIMUM = np.array([status.at_optimum for status in STATUSES])

Deliver: TypeAlias = Callable[[range, Outcome], None]


class Runner:
    """A job with its starts. Making one compiles the kernel and runs the pilots.

    A `short` run starts with the kernel compiled plainly.
    """

    def __init__(
        self,
        job: Job,
        near: Start,
        default: Start,
        variances: Bool[np.ndarray, " outer"],
        mesh: Mesh | None = None,
        short: bool = False,
    ) -> None:
        self._short = short
        self._variances = np.flatnonzero(variances & job.problem.unaided())
        self._job, self._mesh = job if mesh else jax.device_put(job), mesh
        self._devices = mesh.size if mesh else 1
        self.width = job.lanes * self._devices  # replicates computed at once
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

    def chunk(self, rows: range) -> Outcome:
        """These replicates, in order."""
        numbers, most = np.arange(rows.start, rows.stop), self._capacity * self._devices
        parts = [self._with_retries(numbers[at : at + most]) for at in range(0, len(rows), most)]
        return jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)

    def _with_retries(self, replicates: Int[np.ndarray, " count"]) -> Outcome:
        outcomes = self._attempt(replicates, self._start, 0)
        for attempt in range(1, _ATTEMPTS):
            failed = np.flatnonzero(~_AT_OPTIMUM[outcomes.status])
            if not len(failed):
                break
            again = self._attempt(replicates[failed], self._default, attempt)
            _put(outcomes, failed, again, _AT_OPTIMUM[again.status])
        self._try_other_variances(replicates, outcomes)
        return outcomes._replace(x=None, inverse=None)

    def _try_other_variances(self, replicates: Int[np.ndarray, " count"], outcomes: Any) -> None:
        """As `fit` does, look for a higher peak across the valley from a poorly known variance."""
        for place in self._variances:
            vague = _AT_OPTIMUM[outcomes.status] & is_vague(outcomes.inverse)[:, place]
            level = max(self._start.x[place], self._default.x[place])
            drops = variance_drops(self._job.problem)
            vanished = vague & (outcomes.x[:, place] < level - drops[0])
            others = [(vanished, level + 1), *((vague & ~vanished, level - drop) for drop in drops)]
            for doubtful, value in others:
                x = np.where(np.arange(len(self._start.x)) == place, value, self._start.x)
                self._keep_higher(replicates, outcomes, np.flatnonzero(doubtful), x)

    def _keep_higher(
        self, replicates: Int[np.ndarray, " count"], outcomes: Any, rows: np.ndarray, x: np.ndarray
    ) -> None:
        """Only where a rough descent from x gets higher is the whole fit made."""
        start = self._start._replace(x=x)
        for begin in (start._replace(tolerance=_ROUGH, check=False), start):
            if not len(rows):
                return
            again = self._attempt(replicates[rows], begin, 1)
            higher = again.objective < outcomes.objective[rows] - AGREEMENT
            _put(outcomes, rows, again, higher & _AT_OPTIMUM[again.status] & begin.check)
            rows = rows[higher]

    def _attempt(self, replicates: Int[np.ndarray, " count"], start: Start, attempt: int) -> Any:
        count, devices = len(replicates), self._devices
        padded = np.resize(replicates, self._capacity * devices).astype(np.uint32)
        if self._mesh is None:
            kernel = run_short_chunk if self._short else run_chunk
            outcomes = kernel(self._job, start, padded, count, attempt)
            return jax.tree.map(lambda leaf: np.asarray(leaf)[:count].copy(), outcomes)
        # Dealt in turn, so that a short chunk keeps every device busy.
        hands, counts = padded.reshape(-1, devices).T, (count + np.arange(devices)[::-1]) // devices
        outcomes = _run_sharded(self._mesh, self._job, start, hands, counts, attempt)
        turns, holders = np.divmod(np.arange(count), devices)
        return jax.tree.map(lambda leaf: np.asarray(leaf)[holders, turns], outcomes)


class Dealer:
    """Hands out runs of the replicates that are left."""

    def __init__(self, gaps: list[range]) -> None:
        self._gaps, self._left = deque(gaps), sum(map(len, gaps))
        self._lock = threading.Lock()

    def deal(self, size: int, least: int, takers: int) -> range:
        """Runs shrink near the end, so that the takers finish together. At last they are empty."""
        with self._lock:
            if not self._gaps:
                return range(0)
            size, gap = max(least, min(size, self._left // (2 * takers))), self._gaps.popleft()
            if len(gap) > size:
                self._gaps.appendleft(gap[size:])
            self._left -= len(gap[:size])
            return gap[:size]


def in_threads(runner: Runner, gaps: list[range], streams: int, deliver: Deliver) -> None:
    dealer, stop = Dealer(gaps), threading.Event()

    def stream() -> None:
        size = runner.width
        while not stop.is_set() and (rows := dealer.deal(size, runner.width, streams)):
            began = time.perf_counter()
            outcome = runner.chunk(rows)
            size = int(min(64 * size, len(rows) * _CHUNK_SECONDS / (time.perf_counter() - began)))
            deliver(rows, outcome)

    with Threads(streams) as pool:
        try:
            for running in as_completed([pool.submit(stream) for _ in range(streams)]):
                running.result()
        finally:
            stop.set()


@partial(compiled, static_argnums=0)
def _run_sharded(
    mesh: Mesh,
    job: Job,
    start: Start,
    hands: Int[Array, "devices capacity"],
    counts: Int[Array, " devices"],
    attempt: int,
) -> Outcome:
    def own(job: Job, start: Start, hand: Array, count: Array, attempt: int) -> Outcome:
        outcomes = run_chunk.__wrapped__(job, start, hand[0], count[0], attempt)  # type: ignore[attr-defined]
        return jax.tree.map(lambda leaf: leaf[None], outcomes)

    whole, split = PartitionSpec(), PartitionSpec(AXIS)
    specs = whole, whole, split, split, whole
    spread = jax.shard_map(own, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False)
    return spread(job, start, hands, counts, attempt)


def _put(target: Any, rows: np.ndarray, source: Any, chosen: Bool[np.ndarray, " rows"]) -> None:
    for into, values in zip(jax.tree.leaves(target), jax.tree.leaves(source), strict=True):
        into[rows[chosen]] = values[chosen]
