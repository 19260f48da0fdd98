"""One estimator's replicates as a job: starts, retries and the spread over devices."""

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
from ecojax.core.runtime import compiled
from ecojax.inference.solver import Start
from ecojax.inference.starts import AGREEMENT, is_vague, variance_drops
from ecojax.studies.fingerprints import first_marks
from ecojax.studies.kernel import Outcome, Task, run_chunk, run_short_chunk
from ecojax.studies.replicates import Job
from ecojax.studies.replicates.rows import matching
from ecojax.studies.results import AT_OPTIMUM, LOGLIK, STATUS, Columns, differing

# The estimate is then within 0.001 standard errors of the optimum, before a last Newton step.
_TOLERANCE = 1e-7
_ROUGH = 1e-3
_ATTEMPTS = 4
_PILOTS = 2**31 + np.arange(4)  # replicate numbers that no study reaches
_CHUNK = 256
_GPU_LANES = 256

Numbers = Int[np.ndarray, " count"]  # of replicates


class Runner(Job[range, Outcome]):
    """A task with its starts. Making one compiles the kernel and runs the pilots.

    A `short` run starts with the kernel compiled plainly.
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
    ) -> None:
        task = replace(task, lanes=lanes or (1 if jax.default_backend() == "cpu" else _GPU_LANES))
        self._short = short
        self._variances = np.flatnonzero(variances & task.problem.unaided())
        self._task, self._mesh = task if mesh else jax.device_put(task), mesh
        self._devices = mesh.size if mesh else 1
        self.width = task.lanes * self._devices
        # Each replicate returns a Hessian, so many parameters mean short chunks.
        wanted = int(np.clip(2**21 // max(1, len(near.x)) ** 2, len(_PILOTS), _CHUNK))
        self._capacity = -(-wanted // task.lanes) * task.lanes
        self._default = default._replace(tolerance=_TOLERANCE)
        self._start = near._replace(tolerance=_TOLERANCE, precise=False)
        pilots = self._attempt(_PILOTS, self._start, 0)
        good = pilots.status == Status.CONVERGED.code
        if good.any():
            # The typical Hessian turns the first steps of every replicate into Newton steps.
            inverse = np.linalg.inv(np.linalg.inv(pilots.inverse[good]).mean(0))
            x = pilots.x[good].mean(0) if task.alternative else near.x
            self._start = self._start._replace(x=x, inverse=inverse, scaled=True)
        self.example = _reported(pilots)

    def chunk(self, rows: range) -> Outcome:
        numbers, most = np.arange(rows.start, rows.stop), self._capacity * self._devices
        parts = [self._with_retries(numbers[at : at + most]) for at in range(0, len(rows), most)]
        return jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)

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
        outcomes = self._attempt(replicates, self._start, 0)
        for attempt in range(1, _ATTEMPTS):
            failed = np.flatnonzero(~AT_OPTIMUM[outcomes.status])
            if not len(failed):
                break
            again = self._attempt(replicates[failed], self._default, attempt)
            _put(outcomes, failed, again, AT_OPTIMUM[again.status])
        self._try_other_variances(replicates, outcomes)
        return _reported(outcomes)

    def _try_other_variances(self, replicates: Numbers, outcomes: Outcome) -> None:
        """As `fit` does, look for a higher peak across the valley from a poorly known variance."""
        for place in self._variances:
            vague = AT_OPTIMUM[outcomes.status] & is_vague(outcomes.inverse)[:, place]
            level = max(self._start.x[place], self._default.x[place])
            drops = variance_drops(self._task.problem)
            vanished = vague & (outcomes.x[:, place] < level - drops[0])
            others = [(vanished, level + 1), *((vague & ~vanished, level - drop) for drop in drops)]
            for doubtful, value in others:
                x = np.where(np.arange(len(self._start.x)) == place, value, self._start.x)
                self._keep_higher(replicates, outcomes, np.flatnonzero(doubtful), x)

    def _keep_higher(
        self, replicates: Numbers, outcomes: Outcome, rows: np.ndarray, x: np.ndarray
    ) -> None:
        """Only where a rough descent from x gets higher is the whole fit made."""
        start = self._start._replace(x=x)
        for begin in (start._replace(tolerance=_ROUGH, check=False), start):
            if not len(rows):
                return
            again = self._attempt(replicates[rows], begin, 1)
            higher = again.objective < outcomes.objective[rows] - AGREEMENT
            _put(outcomes, rows, again, higher & AT_OPTIMUM[again.status] & begin.check)
            rows = rows[higher]

    def _attempt(self, replicates: Numbers, start: Start, attempt: int) -> Outcome:
        count, devices = len(replicates), self._devices
        padded = np.resize(replicates, self._capacity * devices).astype(np.uint32)
        if self._mesh is None:
            kernel = run_short_chunk if self._short else run_chunk
            outcomes = kernel(self._task, start, padded, count, attempt)
            return jax.tree.map(lambda leaf: np.asarray(leaf)[:count].copy(), outcomes)
        # Dealt in turn, so that a short chunk keeps every device busy.
        hands, counts = padded.reshape(-1, devices).T, (count + np.arange(devices)[::-1]) // devices
        outcomes = _run_sharded(self._mesh, self._task, start, hands, counts, attempt)
        turns, holders = np.divmod(np.arange(count), devices)
        return jax.tree.map(lambda leaf: np.asarray(leaf)[holders, turns], outcomes)


@partial(compiled, static_argnums=0)
def _run_sharded(
    mesh: Mesh,
    task: Task,
    start: Start,
    hands: Int[Array, "devices capacity"],
    counts: Int[Array, " devices"],
    attempt: int,
) -> Outcome:
    def own(task: Task, start: Start, hand: Array, count: Array, attempt: int) -> Outcome:
        outcomes = run_chunk.__wrapped__(task, start, hand[0], count[0], attempt)  # type: ignore[attr-defined]
        return jax.tree.map(lambda leaf: leaf[None], outcomes)

    whole, split = PartitionSpec(), PartitionSpec(AXIS)
    specs = whole, whole, split, split, whole
    spread = jax.shard_map(own, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False)
    return spread(task, start, hands, counts, attempt)


def _reported(outcomes: PyTree) -> Outcome:
    """Without what only the retries need, which would be most of a worker's reply."""
    return outcomes._replace(x=None, inverse=None)


def _put(target: Outcome, rows: np.ndarray, source: Outcome, chosen: np.ndarray) -> None:
    for into, values in zip(jax.tree.leaves(target), jax.tree.leaves(source), strict=True):
        into[rows[chosen]] = values[chosen]
