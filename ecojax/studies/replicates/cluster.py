"""Runs chunks of replicates on Dask workers."""

import os
import pickle
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from ecojax.core import EcojaxError, whole_number
from ecojax.core.runtime import cores
from ecojax.studies.replicates.gpus import gpu_shares, gpu_workers
from ecojax.studies.replicates.job import Dealer, Inputs, Job, Part

if TYPE_CHECKING:
    from distributed import LocalCluster

_TASK_SECONDS = 1.0
_WAIT_SECONDS = 600  # for a first worker, which a batch queue may be slow to start
_UNPACKING = threading.Lock()


@contextmanager
def connected(client: object) -> Iterator[object]:
    """A Dask client, or None. One that is made here is closed afterwards."""
    if client is None or client is False:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise EcojaxError(
            "client needs Dask. Install it with `pip install 'dask[distributed]'`, or ecojax's "
            "extra 'cluster'."
        ) from None
    if isinstance(client, Client):
        yield client
    elif client is True or client == "local" or not _is_scheduler(client):
        count = None if client is True or client == "local" else whole_number(client, "client")
        shares = gpu_shares(count)
        on_cpu = 0 if shares else count or cores()
        with (
            local_cluster(on_cpu) as cluster,
            Client(cluster, set_as_default=False) as made,
            gpu_workers(made, shares),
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


def local_cluster(workers: int) -> "LocalCluster":
    """Workers of one thread, which only this machine can reach."""
    from distributed import LocalCluster

    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        memory_limit=None,
        dashboard_address=None,
        # Even with no dashboard, a scheduler would take port 8787, and warn if another had it.
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    )


def on_cluster(
    client: Any,
    job: Job[Inputs, Part],
    trial: Inputs,
    dealer: Dealer,
    inputs: Callable[[range], Inputs],
    deliver: Callable[[range, Part], None],
) -> None:
    """Keeps two chunks queued for each worker thread. Dask reruns those of a worker that dies."""
    from distributed import KilledWorker, as_completed

    try:
        client.wait_for_workers(1, timeout=_WAIT_SECONDS)
    except TimeoutError as error:
        raise EcojaxError(
            "The Dask scheduler has no workers. Start some, and run again."
        ) from error
    # As a task's result, it is sent once to each worker and is made again if they are lost.
    parcel = client.submit(bytes, _packed(job, trial), key=f"study-{os.urandom(8).hex()}")
    queued: dict[object, range] = {}
    finishing, size = as_completed(loop=client.loop), job.width
    threads, counted = 1, -float("inf")
    try:
        while True:
            if time.monotonic() > counted + _TASK_SECONDS:
                threads, counted = max(1, sum(client.nthreads().values())), time.monotonic()
            while len(queued) < 2 * threads and (rows := dealer.deal(size, threads)):
                task = client.submit(_run, parcel, inputs(rows), pure=False)
                queued[task] = rows
                finishing.add(task)
            if not queued:
                return
            task = next(finishing)
            rows, (part, seconds) = queued.pop(task), task.result()
            deliver(rows, part)
            size = max(1, int(min(8 * size, len(rows) * _TASK_SECONDS / seconds)))
    except KilledWorker as error:
        raise EcojaxError(
            "Several Dask workers died on one chunk. Check that they have this version of ecojax "
            "and enough memory. With path=, the finished chunks are kept."
        ) from error
    finally:
        client.cancel([parcel, *queued])


def _is_scheduler(client: object) -> bool:
    return isinstance(client, str) or hasattr(client, "scheduler_address")


def _run(parcel: bytes, inputs: object) -> tuple[object, float]:
    with _UNPACKING:
        job = _unpacked(parcel)
    began = time.perf_counter()
    return job.chunk(inputs), time.perf_counter() - began


def _packed(job: Job[Inputs, Part], trial: Inputs) -> bytes:
    """With a user's code goes a sample of its results, for each worker to check."""
    import cloudpickle

    return cloudpickle.dumps((job, trial, job.check(trial)))


@lru_cache(maxsize=2)
def _unpacked(parcel: bytes) -> Job:
    """Once for each worker: a user's functions, unpacked again, would be compiled again."""
    job, trial, check = pickle.loads(parcel)
    if check is None:
        job.chunk(trial)
    elif not check():
        # Functions of a module are sent by name, and each worker has its own copy of the module.
        raise EcojaxError(
            "A Dask worker gets other results from your code than this process does, so its copy "
            "of a module, or of a value in one, differs. Restart the workers after an edit, and "
            "pass values that you set at run time in the model's data."
        )
    return job
