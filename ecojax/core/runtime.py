"""Precision, compiler settings and the compile cache."""

import os
import stat
import threading
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from typing import Any

import jax

from ecojax.core.arguments import whole_number
from ecojax.core.errors import EcojaxError

_CACHE_BYTES = 2**30
_SETTING_UP = threading.Lock()
_CPU_OPTIONS: dict[str, Any] = {
    # The default schedule hands operations from thread to thread, which slows parallel studies.
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    # Our graphs are many small operations. These halve their compile time.
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_parallel_codegen_split_count": min(32, os.cpu_count() or 1),
}
# XLA runs each operation as its own kernel, but compiles a loop whole if one pass touches fewer
# bytes than this. Small state-space fits run three times faster so. Far larger limits would take
# matrix products from their tuned library. Only the environment can set it.
_WHOLE_LOOPS = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=500000"


def configure() -> None:
    """Turn on float64 and whole-loop compilation for the process. Importing ecojax does this."""
    jax.config.update("jax_enable_x64", True)
    flags = os.environ.get("XLA_FLAGS", "")
    if _WHOLE_LOOPS.partition("=")[0] not in flags:
        os.environ["XLA_FLAGS"] = f"{flags} {_WHOLE_LOOPS}".strip()


def compiled(function: Callable[..., Any], **jit_options: Any) -> Callable[..., Any]:
    """`jax.jit` with the engine's settings, for a module-level function that the host calls."""

    @cache
    def jitted() -> Any:
        with _SETTING_UP:
            _use_cache()
            return jax.jit(function, compiler_options=_compiler_options(), **jit_options)

    @wraps(function)
    def call(*arguments: Any, **options: Any) -> Any:
        if not jax.config.read("jax_enable_x64"):
            raise EcojaxError(
                "JAX is set to float32, which is too coarse for standard errors. "
                "Call jax.config.update('jax_enable_x64', True)."
            )
        return jitted()(*arguments, **options)

    call.jitted = jitted  # type: ignore[attr-defined]
    return call


def cores() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def stream_count(wanted: int | None) -> int:
    """How many compiled calls to run at once."""
    if wanted is not None:
        return whole_number(wanted, "cores", most=4096)
    return cores() if jax.default_backend() == "cpu" else 1


@cache
def _compiler_options() -> dict[str, Any]:
    if jax.default_backend() != "cpu":
        return {}
    # XLA renames its options now and then. Losing them costs only speed.
    try:
        jax.jit(lambda: None, compiler_options=_CPU_OPTIONS).lower().compile()
    except jax.errors.JaxRuntimeError:
        return {}
    return _CPU_OPTIONS


@cache
def _use_cache() -> None:
    setting = os.environ.get("ECOJAX_CACHE", "")
    if setting == "off" or jax.config.values["jax_compilation_cache_dir"]:
        return
    folder = _private_folder(setting)
    if folder is not None:
        from jax.experimental.compilation_cache import compilation_cache

        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_compilation_cache_max_size", _CACHE_BYTES)
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)
        compilation_cache.reset_cache()  # JAX looks for a cache only at its first compilation


def _private_folder(setting: str) -> Path | None:
    """The cache holds machine code, so a folder that others can write to is not used."""
    try:
        base = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        folder = Path(setting) if setting else base / "ecojax"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        found = folder.stat()
    except (OSError, RuntimeError):
        return None
    if hasattr(os, "getuid"):
        shared = found.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
        if shared or found.st_uid != os.getuid():
            return None
    return folder if os.access(folder, os.W_OK) else None
