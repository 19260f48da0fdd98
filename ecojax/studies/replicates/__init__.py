"""The driver of replicates: chunks, threads, devices, Dask workers, the store and progress."""

from ecojax.studies.replicates.cluster import connected
from ecojax.studies.replicates.driver import Driver
from ecojax.studies.replicates.job import Collector, Job
from ecojax.studies.replicates.rows import each_row, repeated
from ecojax.studies.replicates.shelf import Shelf

__all__ = ["Collector", "Driver", "Job", "Shelf", "connected", "each_row", "repeated"]
