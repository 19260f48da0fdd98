"""Runs a job's replicates in chunks: in a thread for each core, or on Dask workers."""

import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
from jax.sharding import Mesh

from ecojax.core import EcojaxError
from ecojax.core.devices import Devices, mesh_of
from ecojax.core.interrupts import Threads, wait_for_all
from ecojax.core.progress import progress_bar
from ecojax.core.runtime import stream_count
from ecojax.studies.replicates.cluster import connected, on_cluster
from ecojax.studies.replicates.job import Collector, Dealer, Inputs, Job, Key, Part
from ecojax.studies.replicates.shelf import Shelf

_CHUNK_SECONDS = 0.25  # short enough for the progress bar and Ctrl-C


@dataclass(frozen=True)
class Driver:
    """Where replicates run. A job that is built with `mesh` spreads each chunk over it."""

    streams: int = 1
    mesh: Mesh | None = None
    client: object = None
    advance: Callable[[int], None] = lambda count: None

    @staticmethod
    def of(cores: int | None, devices: Devices = None, client: object = None) -> "Driver":
        """From the arguments of `study`. One with a client must be `started`."""
        mesh = mesh_of(devices)
        if mesh and client:
            raise EcojaxError(
                "Give devices or client, not both. A Dask worker uses its own device."
            )
        return Driver(1 if mesh and cores is None else stream_count(cores), mesh, client)

    @contextmanager
    def started(
        self, total: int, progress: bool | None, title: str = "Fitting"
    ) -> Iterator["Driver"]:
        """This driver, connected, and with a bar for so many replicates."""
        with connected(self.client) as client, progress_bar(total, progress, title) as advance:
            yield replace(self, client=client, advance=advance)

    def run(
        self,
        job: Job[Inputs, Part],
        collector: Collector[Key],
        inputs: Callable[[range], Inputs],
        columns: Callable[[range, Part], Mapping[Key, np.ndarray]],
        shelf: Shelf | None = None,
    ) -> None:
        """Compute the rows that `collector` lacks. `inputs` and `columns` run in this process."""

        def deliver(rows: range, part: Part) -> None:
            self.keep(rows, columns(rows, part), collector, shelf)

        if not (gaps := collector.gaps()):
            return
        dealer = Dealer(job, gaps)
        if self.client is None:
            _in_threads(self.streams, job, dealer, inputs, deliver)
        else:
            trial = inputs(range(min(max(2, job.width), len(collector.filled))))
            on_cluster(self.client, job, trial, dealer, inputs, deliver)

    def keep(
        self,
        rows: range,
        chunk: Mapping[Key, np.ndarray],
        collector: Collector[Key],
        shelf: Shelf | None,
    ) -> None:
        if shelf is not None:
            shelf.write(rows, chunk)
        collector.put(rows, chunk)
        self.advance(len(rows))


def _in_threads(
    streams: int,
    job: Job[Inputs, Part],
    dealer: Dealer,
    inputs: Callable[[range], Inputs],
    deliver: Callable[[range, Part], None],
) -> None:
    stop = threading.Event()

    def stream() -> None:
        size = job.width
        while not stop.is_set() and (rows := dealer.deal(size, streams)):
            began = time.perf_counter()
            part = job.chunk(inputs(rows))
            fitting = len(rows) * _CHUNK_SECONDS / (time.perf_counter() - began)
            size = max(1, int(min(64 * size, fitting)))
            deliver(rows, part)

    with Threads(streams) as pool:
        try:
            wait_for_all([pool.submit(stream) for _ in range(streams)])
        finally:
            stop.set()
