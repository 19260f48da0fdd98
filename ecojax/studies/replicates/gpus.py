"""Local Dask workers on GPUs: the card and the memory that each may use, and their processes."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

import jax

from ecojax.core import EcojaxError

if TYPE_CHECKING:
    from distributed import Client

_VISIBLE = "CUDA_VISIBLE_DEVICES"
_PREALLOCATE = "XLA_PYTHON_CLIENT_PREALLOCATE"
_FRACTION, _OLD_FRACTION = "XLA_CLIENT_MEM_FRACTION", "XLA_PYTHON_CLIENT_MEM_FRACTION"
_USUAL_FRACTION = 0.75
_CONTEXT_BYTES = 3 * 2**28  # left for CUDA itself in each process, outside JAX's pool
_LEAST_BYTES = 2**28
_START_SECONDS, _STOP_SECONDS = 600, 10


def gpu_shares(count: int | None) -> list[dict[str, str]]:
    """The environment of each of `count` workers, or of one for each GPU. Empty if JAX has none."""
    gpus = [device for device in jax.local_devices() if device.platform == "gpu"]
    if not gpus:
        return []
    # This process computes on its default GPU, so that one is the last to get a worker.
    home = jax.config.values["jax_default_device"]
    home = home if home in gpus else gpus[0]
    gpus.sort(key=lambda gpu: gpu == home)
    cards = [gpus[worker % len(gpus)] for worker in range(count or len(gpus))]
    return [
        {_VISIBLE: _name(gpu), _PREALLOCATE: "false"} | _limit(gpu, cards.count(gpu), gpu == home)
        for gpu in cards
    ]


def _name(gpu: jax.Device) -> str:
    """CUDA numbers only the visible cards, and their list may have UUIDs as well as numbers."""
    if _VISIBLE not in os.environ:
        return str(gpu.local_hardware_id)
    names = [name.strip() for name in os.environ[_VISIBLE].split(",") if name.strip()]
    if gpu.local_hardware_id >= len(names):
        raise EcojaxError(
            f"{_VISIBLE} is '{os.environ[_VISIBLE]}', but JAX had already started with more GPUs. "
            "Set it before Python starts."
        )
    return names[gpu.local_hardware_id]


def _limit(gpu: jax.Device, workers: int, is_home: bool) -> dict[str, str]:
    """Workers split what one process may take of a card, or what this one leaves if less."""
    stats = gpu.memory_stats() or {}
    if not (limit := stats.get("bytes_limit")):  # an allocator with no pool
        return {}
    card = limit / float(os.getenv(_FRACTION) or os.getenv(_OLD_FRACTION) or _USUAL_FRACTION)
    room, held = card - (workers + 1) * _CONTEXT_BYTES, stats.get("pool_bytes", 0)
    if os.getenv(_PREALLOCATE) not in ("false", "False", "0"):
        # JAX takes its whole pool with its first array on a card, and never gives it back.
        held = limit if is_home or stats.get("peak_bytes_in_use") else held
    elif is_home:  # it will run the pilots there, as wide as a worker's chunks
        held = max(held, room / (workers + 1))
    share = min(limit, room - held) / workers
    if share < _LEAST_BYTES:
        raise EcojaxError(
            f"GPU {_name(gpu)} has too little memory for {workers} Dask worker"
            f"{'s' * (workers > 1)}: this process keeps {held / 2**30:.1f} of its "
            f"{card / 2**30:.1f} GiB. Ask for fewer workers, or set {_PREALLOCATE}=false before "
            "Python starts, or give devices= in place of client=."
        )
    return {_FRACTION: f"{share / card:.6f}", _OLD_FRACTION: ""}  # JAX refuses both at once


@contextmanager
def gpu_workers(client: "Client", shares: Sequence[Mapping[str, str]]) -> Iterator[None]:
    """Runs a worker in each of these environments.

    They are commands of their own. A `LocalCluster` sets a worker's environment only after it has
    imported the user's script again, which may by then have started JAX on every GPU.
    """
    command = [sys.executable, "-P", "-m", "dask", "worker", client.scheduler.address]
    command += ["--host=127.0.0.1", "--nthreads=1", "--memory-limit=0", "--no-dashboard"]
    common = {"DASK_LOGGING__DISTRIBUTED": "error", **os.environ}
    common["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, sys.path))
    with ExitStack() as stack:
        processes = []
        for share in shares:
            process = subprocess.Popen(command, stdin=subprocess.DEVNULL, env={**common, **share})
            stack.callback(_reap, process)
            processes.append(process)
        for process in processes:
            stack.callback(process.terminate)
        deadline = time.monotonic() + _START_SECONDS
        while len(client.nthreads()) < len(processes):
            if time.monotonic() > deadline or any(p.poll() is not None for p in processes):
                raise EcojaxError(
                    "A Dask worker for a GPU did not start. See what it printed, or give devices= "
                    "in place of client=."
                )
            time.sleep(0.05)
        yield


def _reap(process: subprocess.Popen) -> None:
    try:
        process.wait(_STOP_SECONDS)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
