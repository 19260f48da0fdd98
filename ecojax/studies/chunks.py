"""One estimator's replicates as a job: starts, lanes and the spread over devices."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array, Bool, Int, PyTree

from ecojax.core import Status
from ecojax.core.code_digests import Watch
from ecojax.core.devices import AXIS
from ecojax.core.memory import device_bytes, is_accelerated, lanes_for, narrowed, program_bytes
from ecojax.core.runtime import compiled
from ecojax.inference.solver import Start
from ecojax.inference.starts import variance_drops
from ecojax.studies.fingerprints import first_marks
from ecojax.studies.kernel import (
    Orders,
    Outcome,
    Starts,
    Task,
    lane_bytes,
    run_chunk,
    run_short_chunk,
)
from ecojax.studies.replicates import Job
from ecojax.studies.replicates.rows import matching
from ecojax.studies.results import LOGLIK, STATUS, Columns, differing
from ecojax.studies.retries import Numbers, Retries, joined

_PILOTS = 2**31 + np.arange(4)  # replicate numbers that no study reaches
_CHUNK = 256  # at one lane
_REFILLS = 32  # of each lane in a call. Lanes are idle only at its end
_FEW_ROWS = 4096  # whose results cost too little to be worth a program with room for fewer
_GATHERED = 4  # calls whose retries are made together


class Batches:
    """Calls the kernel, with as many lanes as suit the device, and fewer if memory runs out.

    Attributes:
        lanes: On each device. There are never more in all than `replicates`.
    """

    def __init__(
        self,
        task: Task,
        starts: Starts,
        replicates: int | None = None,
        lanes: int | None = None,
        mesh: Mesh | None = None,
        short: bool = False,
    ) -> None:
        self._mesh, self._short, self.devices = mesh, short, mesh.size if mesh else 1
        self._share = replicates and max(1, replicates // self.devices)
        self._entries = max(1, task.problem.outer.size) ** 2
        self._chosen = not lanes and is_accelerated()
        if self._chosen:
            lanes = lanes_for(lane_bytes(task, starts), device_bytes(), self._share)
        self.lanes = min(lanes or 1, self._share or lanes or 1)

    @property
    def capacity(self) -> int:
        """The most fits in one call."""
        return self._rows(self.lanes) * self.devices

    def run(self, task: Task, starts: Starts, orders: Orders) -> Outcome:
        parts, done = [], 0
        while done < len(orders.replicate):
            lanes = self.lanes  # which another thread may change
            own = task if task.lanes == lanes else replace(task, lanes=lanes)
            try:
                part = self._call(own, starts, orders, done)
            except (RuntimeError, ValueError, MemoryError) as error:
                self.lanes = min(self.lanes, narrowed(lanes, error))
                continue
            if part is not None:
                parts.append(part)
                done += len(part.status)
        return joined(parts)

    def _rows(self, lanes: int) -> int:
        # Each replicate returns a Hessian, so many parameters mean short chunks.
        if lanes == 1:
            return min(max(2**21 // self._entries, len(_PILOTS)), _CHUNK)
        rows = min(_REFILLS * lanes, max(2**26 // self._entries, 2 * lanes))
        return min(rows, max(_FEW_ROWS, 1 << (self._share or rows).bit_length()))

    def _call(self, task: Task, starts: Starts, orders: Orders, first: int) -> Outcome | None:
        """As many of the orders as one call holds, or None if it needs fewer lanes."""
        devices, room = self.devices, self._rows(task.lanes) * self.devices
        count = min(room, len(orders.replicate) - first)
        rows = first + np.arange(room) % count
        if self._mesh is not None:
            # Dealt in turn, so that a short chunk keeps every device busy.
            hands = jax.tree.map(lambda leaf: leaf[rows.reshape(-1, devices).T], orders)
            counts = (count + np.arange(devices)[::-1]) // devices
            outcomes = _run_sharded(self._mesh, task, starts, hands, counts)._replace(passes=None)
            turns, holders = np.divmod(np.arange(count), devices)
            return jax.tree.map(lambda leaf: np.asarray(leaf)[holders, turns], outcomes)
        arguments = task, starts, jax.tree.map(lambda leaf: leaf[rows], orders), count
        if self._chosen and task.lanes > 1:
            # The lanes were chosen from an estimate. Compiling again is worth it only if far out.
            needed, memory = program_bytes(run_chunk.bound(*arguments)) or 0, device_bytes()
            if needed > memory // 2:
                self.lanes = min(self.lanes, lanes_for(needed // task.lanes, memory))
                return None
        outcomes = (run_short_chunk if self._short else run_chunk)(*arguments)._replace(passes=None)
        return jax.tree.map(lambda leaf: np.asarray(leaf)[:count].copy(), outcomes)


class Runner(Job[range, Outcome]):
    """A task with its starts. Making one compiles the kernel and runs the pilots.

    A `short` run starts with the kernel compiled plainly. `replicates` limits the lanes.
    """

    def __init__(
        self,
        task: Task,
        near: Start,
        default: Start,
        variances: Bool[np.ndarray, " outer"],
        mesh: Mesh | None = None,
        short: bool = False,
        lanes: int | None = None,
        replicates: int | None = None,
    ) -> None:
        self._task = task if mesh else jax.device_put(task)
        near = near._replace(precise=False)
        self._batches = Batches(task, (near, default), replicates, lanes, mesh, short)
        pilots = self._batches.run(self._task, (near, default), Orders.of(_PILOTS, near.x))
        good = pilots.status == Status.CONVERGED.code
        if good.any():
            # The typical Hessian turns the first steps of every replicate into Newton steps.
            inverse = np.linalg.inv(np.linalg.inv(pilots.inverse[good]).mean(0))
            x = pilots.x[good].mean(0) if task.alternative else near.x
            near = near._replace(x=x, inverse=inverse, scaled=True)
        self._starts, self.example = (near, default), _reported(pilots)
        places = np.flatnonzero(variances & task.problem.unaided())
        self._retries = Retries(near.x, default.x, places, variance_drops(task.problem))
        self.width = self._batches.lanes * self._batches.devices
        self.shortest = self._batches.capacity if self._batches.lanes > 1 else 1

    def chunk(self, rows: range) -> Outcome:
        numbers, most = np.arange(rows.start, rows.stop), _GATHERED * self._batches.capacity
        parts = np.array_split(numbers, -(-len(rows) // most))
        return joined([self._with_retries(part) for part in parts])

    def check(self, rows: range) -> Callable[[], bool] | None:
        if not Watch(self._task):
            return None
        marks, theirs = first_marks(self._task.source), self._sample(rows)

        def agrees() -> bool:
            ours = self._sample(rows)
            same = ours.keys() == theirs.keys() and not np.any(differing(theirs, ours))
            return same and bool(matching(first_marks(self._task.source), marks).all())

        return agrees

    def _sample(self, rows: range) -> Columns:
        outcome = jax.device_get(self.chunk(rows))
        columns = {STATUS: outcome.status, LOGLIK: outcome.loglik}
        for n, value in enumerate(outcome.value.T):
            columns["estimate", str(n)] = value
            columns["se", str(n)] = np.sqrt(outcome.variance[:, n])
        for n, leaf in enumerate(jax.tree.leaves(outcome.statistic)):
            columns["statistic", str(n)] = leaf.reshape(len(leaf), -1).sum(1)
        return columns

    def _with_retries(self, replicates: Numbers) -> Outcome:
        run = partial(self._batches.run, self._task, self._starts)
        outcomes = run(Orders.of(replicates, self._starts[0].x))
        self._retries.improve(replicates, outcomes, run)
        return _reported(outcomes)


@partial(compiled, static_argnums=0, wide=True)
def _run_sharded(
    mesh: Mesh, task: Task, starts: Starts, hands: Orders, counts: Int[Array, " devices"]
) -> Outcome:
    def own(task: Task, starts: Starts, hand: Orders, count: Array) -> Outcome:
        orders = jax.tree.map(lambda leaf: leaf[0], hand)
        outcomes = run_chunk.__wrapped__(task, starts, orders, count[0])  # type: ignore[attr-defined]
        return jax.tree.map(lambda leaf: leaf[None], outcomes)

    whole, split = PartitionSpec(), PartitionSpec(AXIS)
    specs = whole, whole, split, split
    spread = jax.shard_map(own, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False)
    return spread(task, starts, hands, counts)


def _reported(outcomes: PyTree) -> Outcome:
    """Without what only the retries need, which would be most of a worker's reply."""
    return outcomes._replace(x=None, inverse=None)
