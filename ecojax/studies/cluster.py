"""Runs chunks of replicates on Dask workers."""

import os
import pickle
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import jax
import numpy as np

from ecojax.core import EcojaxError
from ecojax.core.arguments import whole_number
from ecojax.core.code_digests import Watch
from ecojax.core.runtime import cores
from ecojax.studies.chunks import Dealer, Deliver, Runner
from ecojax.studies.fingerprints import first_marks, same_marks
from ecojax.studies.kernel import Job, Outcome, Source
from ecojax.studies.results import LOGLIK, STATUS, Columns
from ecojax.studies.store import differing

_TASK_SECONDS = 1.0
_WAIT_SECONDS = 600  # for a first worker, which a batch queue may be slow to start
_UNPACKING = threading.Lock()


@contextmanager
def connected(client: Any) -> Iterator[Any]:
    """A Dask client, or None. One that is made here is closed afterwards."""
    if client is None or client is False:
        yield None
        return
    try:
        from distributed import Client, LocalCluster
    except ImportError:
        raise EcojaxError(
            "client needs Dask. Install it with `pip install 'dask[distributed]'`, or ecojax's "
            "extra 'cluster'."
        ) from None
    if isinstance(client, Client):
        yield client
    elif client is True or client == "local" or not _is_scheduler(client):
        count = cores() if client is True or client == "local" else whole_number(client, "client")
        private = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": None}
        with (
            LocalCluster(n_workers=count, threads_per_worker=1, **private) as cluster,
            Client(cluster, set_as_default=False) as made,
        ):
            yield made
    else:
        try:
            made = Client(client, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise EcojaxError(
                f"No Dask scheduler answers at {client} ({error}). Give its address, as in "
                "'tcp://host:8786', or 'local'."
            ) from error
        with made:
            yield made


def on_cluster(client: Any, job: Job, runner: Runner, gaps: list[range], deliver: Deliver) -> None:
    """Keeps two chunks queued for each worker thread. Dask reruns those of a worker that dies."""
    from distributed import KilledWorker, as_completed

    try:
        client.wait_for_workers(1, timeout=_WAIT_SECONDS)
    except TimeoutError as error:
        raise EcojaxError(
            "The Dask scheduler has no workers. Start some, and run again."
        ) from error
    # As a task's result, it is sent once to each worker and is made again if they are lost.
    parcel = client.submit(bytes, _packed(job, runner), key=f"study-{os.urandom(8).hex()}")
    dealer, size = Dealer(gaps), runner.width
    queued: set[Any] = set()
    finishing = as_completed(loop=client.loop)
    threads, counted = 1, -float("inf")
    try:
        while True:
            if time.monotonic() > counted + _TASK_SECONDS:
                threads, counted = max(1, sum(client.nthreads().values())), time.monotonic()
            while len(queued) < 2 * threads and (rows := dealer.deal(size, runner.width, threads)):
                task = client.submit(_run, parcel, rows, pure=False)
                queued.add(task)
                finishing.add(task)
            if not queued:
                return
            task = next(finishing)
            queued.remove(task)
            rows, outcome, seconds = task.result()
            deliver(rows, outcome)
            size = int(min(8 * size, len(rows) * _TASK_SECONDS / seconds))
    except KilledWorker as error:
        raise EcojaxError(
            "Several Dask workers died on one chunk. Check that they have this version of ecojax "
            "and enough memory. With path=, the finished chunks are kept."
        ) from error
    finally:
        client.cancel([parcel, *queued])


def _is_scheduler(client: Any) -> bool:
    return isinstance(client, str) or hasattr(client, "scheduler_address")


def _run(parcel: bytes, rows: range) -> tuple[range, Outcome, float]:
    with _UNPACKING:
        runner = _unpacked(parcel)
    began = time.perf_counter()
    return rows, runner.chunk(rows), time.perf_counter() - began


def _packed(job: Job, runner: Runner) -> bytes:
    """With a user's code goes a sample of its results, for each worker to check."""
    import cloudpickle

    check = (job.source, _sample(job.source, runner)) if Watch(job) else None
    return cloudpickle.dumps((runner, check))


@lru_cache(maxsize=2)
def _unpacked(parcel: bytes) -> Runner:
    """Once for each worker: a user's functions, unpacked again, would be compiled again."""
    runner, check = pickle.loads(parcel)
    if check is None:
        runner.chunk(range(1))
    elif not _agree(_sample(check[0], runner), check[1]):
        # Functions of a module are sent by name, and each worker has its own copy of the module.
        raise EcojaxError(
            "A Dask worker gets other results from your code than this process does, so its copy "
            "of a module, or of a value in one, differs. Restart the workers after an edit, and "
            "pass values that you set at run time in the model's data."
        )
    return runner


def _sample(source: Source, runner: Runner) -> tuple[np.ndarray, Columns]:
    outcome = runner.chunk(range(2))
    columns: dict[Any, Any] = {STATUS: outcome.status, LOGLIK: outcome.loglik}
    for name, (value, variance) in enumerate(zip(outcome.value.T, outcome.variance.T, strict=True)):
        columns["estimate", str(name)], columns["se", str(name)] = value, np.sqrt(variance)
    for name, leaf in enumerate(jax.tree.leaves(outcome.statistic)):
        columns["statistic", str(name)] = leaf.reshape(len(leaf), -1).sum(1)
    return first_marks(source), columns


def _agree(ours: tuple[np.ndarray, Columns], theirs: tuple[np.ndarray, Columns]) -> bool:
    if ours[1].keys() != theirs[1].keys():
        return False
    return same_marks(ours[0], theirs[0]) and not np.any(differing(theirs[1], ours[1]))
