"""How much memory the arrays of a computation can have, and how many lanes that allows."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING

import jax
from jaxtyping import PyTree

from ecojax.core.code_digests import Watch
from ecojax.core.errors import EcojaxError

if TYPE_CHECKING:
    from jax.extend.core import Jaxpr, Var

_CONTAINER_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"
# An eighth of a card is gigabytes in each pass, beside which its launches cost little. A wider
# batch would only leave more lanes idle at its end.
_SHARE = 8
_MOST_LANES = 2**14


def device_bytes() -> int:
    """All of the default device's memory: a GPU's, or that of the machine or its container."""
    if limit := (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit"):
        return int(limit)
    import psutil

    limits = [psutil.virtual_memory().total]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def lanes_for(lane_bytes: int, memory: int, replicates: int | None = None) -> int:
    """How many replicates to compute side by side on an accelerator with this much memory.

    It is a power of two, so that studies of about the same size share a program.
    """
    most = min(memory // _SHARE // max(1, lane_bytes), _MOST_LANES, replicates or _MOST_LANES)
    return 1 << max(1, most).bit_length() - 1


def is_accelerated() -> bool:
    """Whether lanes pay. A CPU is fastest with one replicate at a time."""
    return jax.default_backend() != "cpu"


def narrowed(lanes: int, error: Exception) -> int:
    """The lanes to try next, if `error` says that memory ran out. Otherwise it is raised."""
    text = str(error)
    exhausted = "RESOURCE_EXHAUSTED" in text or "out of memory" in text.lower()
    if isinstance(error, EcojaxError) or not (exhausted or isinstance(error, MemoryError)):
        raise error
    if lanes == 1:
        raise EcojaxError(
            "One replicate needs more memory than the device has free. Use a smaller design, or "
            "fewer cores=, or stop other programs on the device. To leave a GPU for the CPU, set "
            f"JAX_PLATFORMS=cpu. JAX says: {text.partition(chr(10))[0] or 'out of memory'}"
        ) from error
    warnings.warn(f"Memory ran out with {lanes} lanes. Going on with {lanes // 2}.", stacklevel=2)
    return lanes // 2


def program_bytes(program: object) -> int | None:
    """What a compiled program allocates when it runs, if XLA says."""
    analyse = getattr(getattr(program, "executable", program), "memory_analysis", None)
    found = analyse and analyse()
    return found.temp_size_in_bytes + found.output_size_in_bytes if found else None


def traced_bytes(function: Callable[..., PyTree], *arguments: PyTree) -> int:
    """The most that a function's own arrays hold at once, by its trace. Fusion makes it less."""
    with Watch((function, arguments)).tracing():
        return _peak(jax.make_jaxpr(lambda *given: function(*given))(*arguments).jaxpr)


def _peak(graph: "Jaxpr") -> int:
    """From the last operation to the first: an array lives from its making to its last use."""
    made = {id(array): _bytes(array) for step in graph.eqns for array in step.outvars}
    living = {id(array): made.get(id(array), 0) for array in graph.outvars}
    peak = held = sum(living.values())
    for step in reversed(graph.eqns):
        for key in {*map(id, step.invars)} - living.keys():
            held += living.setdefault(key, made.get(key, 0))
        results = sum(living.pop(id(array), 0) for array in step.outvars)
        parts = (getattr(part, "jaxpr", part) for part in jax.tree.leaves(step.params))
        within = max((_peak(part) for part in parts if hasattr(part, "eqns")), default=0)
        held -= results
        peak = max(peak, held + max(results, within))
    return peak


def _bytes(array: "Var") -> int:
    shape, dtype = getattr(array.aval, "shape", ()), getattr(array.aval, "dtype", None)
    return prod(shape) * getattr(dtype, "itemsize", 0)
