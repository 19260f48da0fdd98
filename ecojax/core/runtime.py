"""Precision, compiler settings and the compile cache."""

import gc
import os
import stat
import threading
import time
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, nullcontext
from functools import cache, cached_property, partial, update_wrapper
from pathlib import Path
from types import FunctionType
from typing import Any, TypeAlias
from weakref import WeakSet

import jax
from jaxtyping import PyTree

from ecojax.core.arguments import whole_number
from ecojax.core.code_digests import Watch
from ecojax.core.errors import EcojaxError
from ecojax.core.interrupts import (
    PolledLock,
    Threads,
    finished,
    repeat_lost_interrupts,
    stop_if_abandoned,
)
from ecojax.core.jax_cache import guard_jax_cache
from ecojax.core.lapack import avoid_deadlock
from ecojax.core.programs import CACHE_BYTES, program_path, stored_program
from ecojax.core.versions import Program, Versions, traced_anew
from ecojax.core.waits import COMPILING, waiting

_SETTING_UP = threading.Lock()
_FUNCTIONS: WeakSet["compiled"] = WeakSet()
_CLOCK = threading.local()
_SPARE = threading.local()
_BRIEF_SECONDS = 0.25
_MOST_MAPS = 0.8  # of the system's limit
_WIDTH = "xla_cpu_prefer_vector_width"
_CPU_OPTIONS: dict[str, str | int | bool] = {
    # The default schedule hands operations from thread to thread, which slows parallel studies.
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    # Our graphs are many small operations. These halve their compile time.
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_parallel_codegen_split_count": min(32, os.cpu_count() or 1),
    # XLA leaves half of a 512-bit register unused. A processor with narrower ones ignores this.
    _WIDTH: 512,
}
_PLAIN_OPTIONS = {"xla_backend_optimization_level": 0}
# XLA runs each operation as its own kernel, but compiles a loop whole if one pass touches fewer
# bytes than this. Small state-space fits run three times faster so. Far larger limits would take
# matrix products from their tuned library. Only the environment can set it.
_WHOLE_LOOPS = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=500000"


def configure() -> None:
    """Turn on float64 and whole-loop compilation for the process. Importing ecojax does this."""
    jax.config.update("jax_enable_x64", True)
    avoid_deadlock()
    repeat_lost_interrupts()
    flags = os.environ.get("XLA_FLAGS", "")
    if flags.strip() and not flags.lstrip().startswith("--"):  # XLA takes it for a file of flags
        try:
            flags = Path(flags).read_text()
        except (OSError, ValueError):
            return
    if _WHOLE_LOOPS.partition("=")[0] not in flags:
        os.environ["XLA_FLAGS"] = f"{flags} {_WHOLE_LOOPS}".strip()


# The structure of a call's arguments, their types, and the static ones.
Key: TypeAlias = tuple[Any, tuple[Any, ...], tuple[Hashable, ...]]


class compiled:
    """`jax.jit` with the engine's settings, for a module-level function that the host calls.

    A `plain` one skips the optimiser: it compiles several times faster, and runs that much slower.
    A `wide` one uses 512-bit vectors. They speed up a study, but slow Ecosim by a quarter.
    """

    def __init__(
        self,
        function: Callable[..., PyTree],
        static_argnums: int | tuple[int, ...] = (),
        plain: bool = False,
        wide: bool = False,
    ) -> None:
        update_wrapper(self, function)
        self.function, self.plain, self.wide = function, plain, wide
        self.static = (static_argnums,) if isinstance(static_argnums, int) else static_argnums
        self.programs: dict[Key, Any] = {}  # by the arguments' types; None where JAX keeps it
        self._making = PolledLock()
        self._brief = False  # whether the last call was quick, and no program is newer
        with _SETTING_UP:
            _FUNCTIONS.add(self)

    @cached_property
    def jitted(self) -> Any:
        return jax.jit(self.function, static_argnums=self.static, compiler_options=self._options())

    def _options(self) -> dict[str, str | int | bool]:
        return {k: v for k, v in _options(self.plain).items() if k != _WIDTH or self.wide}

    def __call__(self, *arguments: PyTree) -> PyTree:
        stop_if_abandoned()
        with waiting():
            program, began = self.bound(*arguments), time.monotonic()
            # Anything else may trace or call back, which must stay on this thread.
            aside = not self._brief and isinstance(program, (jax.stages.Compiled, Program))
            try:
                results = finished(program, self._dynamic(arguments), aside)
            finally:
                self._brief = time.monotonic() - began < _BRIEF_SECONDS
        stop_if_abandoned()
        return results

    def bound(self, *arguments: PyTree) -> Callable[..., PyTree]:
        """The program for arguments like these, which takes those that are not static."""
        if not jax.config.read("jax_enable_x64"):
            raise EcojaxError(
                "JAX is set to float32, which is too coarse for standard errors. "
                "Call jax.config.update('jax_enable_x64', True)."
            )
        program = self._program(arguments, self._dynamic(arguments))
        if program is not None and not isinstance(program, Watch):
            return program

        def through_jax(*dynamic: PyTree) -> PyTree:
            given = iter(dynamic)
            merged = [
                a if place in self.static else next(given) for place, a in enumerate(arguments)
            ]
            with program.tracing() if program else nullcontext():
                return self.jitted(*merged)

        return through_jax

    def ready(self, *arguments: PyTree) -> None:
        """Compile for these arguments, and run nothing."""
        program = self._program(arguments, self._dynamic(arguments))
        if program is None or isinstance(program, Watch):
            with self._compiling(), program.tracing() if program else nullcontext():
                self.jitted.lower(*arguments).compile()

    @contextmanager
    def _compiling(self) -> Iterator[None]:
        stop_if_abandoned()
        with waiting(COMPILING):
            yield
        stop_if_abandoned()  # the user may have edited the code since this thread began to trace it
        self._brief = False

    def _dynamic(self, arguments: tuple[PyTree, ...]) -> tuple[PyTree, ...]:
        return tuple(value for place, value in enumerate(arguments) if place not in self.static)

    def _program(self, arguments: tuple[PyTree, ...], dynamic: tuple[PyTree, ...]) -> Any | None:
        """What to call. None leaves it to `jitted`, and so does a `Watch` of the user's code."""
        leaves, tree = jax.tree.flatten(dynamic)
        if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
            return None
        if _debugging():
            return Watch(arguments)
        types = tuple((t.shape, t.dtype, t.weak_type) for t in map(jax.typeof, leaves))
        static = tuple(arguments[place] for place in self.static)
        key = tree, types, static
        found = self.programs.get(key, self)
        if stand_in := self._stand_in(key, arguments):
            return stand_in
        if found is self:
            with self._compiling(), self._making, _timed():
                if (found := self.programs.get(key, self)) is self:
                    _make_room()
                    found = self.programs[key] = self._first(key, arguments)
        if not isinstance(found, Versions):
            return found

        def make() -> Program:
            with self._compiling(), _timed():
                _make_room()
                return traced_anew(self.function, arguments, self.static, self._options())

        return found.program(make)

    def _stand_in(self, key: Key, arguments: tuple[PyTree, ...]) -> Callable[..., PyTree] | None:
        """What to call in place of the program, for now. See `tiered`."""
        return None

    def _first(self, key: Key, arguments: tuple[PyTree, ...]) -> Any | None:
        if watch := Watch((key[0], key[2])):
            # An executable is tied to where its arguments are, so JAX keeps those of many devices.
            return Versions(watch) if jax.device_count() == 1 else watch
        jitted = self.jitted

        def lower() -> jax.stages.Lowered:
            lowered = jitted.lower(*arguments)
            if begin := vars(_SPARE).pop("begin", None):
                begin()
            return lowered

        if path := self._path(key):
            return stored_program(path, lower, self._dynamic(arguments))
        return lower().compile() if jax.device_count() == 1 else None

    def _path(self, key: Key) -> Path | None:
        tree, types, static = key
        if (name := _own_name(self.function)) and (folder := _program_folder()):
            _options(self.plain)  # the key holds JAX's settings, and this changes some
            return program_path(folder, (name, self.plain, self.wide, tree, repr(types), static))
        return None

    def _is_stored(self, key: Key) -> bool:
        return (path := self._path(key)) is not None and path.exists()


@contextmanager
def while_compiling(task: Callable[[], object]) -> Iterator[None]:
    """Runs `task` on a spare core, if and when this thread hands a program to the compiler.

    Any sooner, the two threads would only take turns at tracing. The task's errors are dropped.
    """
    with Threads(1) as spare:
        _SPARE.begin = partial(spare.submit, task) if cores() > 1 else None
        try:
            yield
        finally:
            _SPARE.begin = None


def compiling_seconds() -> float:
    """The CPU time that has passed while this thread waited for programs to be made."""
    return getattr(_CLOCK, "seconds", 0.0)


@contextmanager
def _timed() -> Iterator[None]:
    before, began = compiling_seconds(), time.process_time()
    collecting = gc.isenabled()
    gc.disable()  # tracing makes many objects that live on, and walking them costs a sixth more
    try:
        yield
    finally:
        if collecting:
            gc.enable()
        _CLOCK.seconds = before + time.process_time() - began


def _options(plain: bool = False) -> dict[str, str | int | bool]:
    """The compiler's options, with the cache made ready."""
    with _SETTING_UP:
        _use_cache()
        return _compiler_options() | (_PLAIN_OPTIONS if plain else {})


def _make_room() -> None:
    """Linux aborts a process at its limit of memory maps, and a program can hold a thousand."""
    try:
        limit = int(Path("/proc/sys/vm/max_map_count").read_text())
        used = Path("/proc/self/maps").read_bytes().count(b"\n")
    except OSError:
        return
    if used > _MOST_MAPS * limit:
        with _SETTING_UP:
            for function in _FUNCTIONS:
                function.programs.clear()
        jax.clear_caches()
        gc.collect()


def _debugging() -> bool:
    return bool(jax.config.jax_disable_jit or jax.config.jax_debug_nans)  # type: ignore[attr-defined]


def _own_name(function: Callable[..., PyTree]) -> str | None:
    """What identifies a function of this package, if its source says all that it does."""
    if not isinstance(function, FunctionType) or function.__closure__:
        return None
    name = f"{function.__module__}.{function.__qualname__}"
    return name if name.startswith("ecojax.") and "<" not in name else None


@cache
def _program_folder() -> Path | None:
    """A stored program is tied to its device, so only the usual single CPU has them."""
    alone = jax.default_backend() == "cpu" and jax.device_count() == 1
    return _cache_folder() if alone else None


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
def _compiler_options() -> dict[str, str | int | bool]:
    if jax.default_backend() != "cpu":
        return {}
    if _accepted(_CPU_OPTIONS):
        return _CPU_OPTIONS
    # XLA drops an option now and then. That costs some speed, and must not cost the others.
    return {name: value for name, value in _CPU_OPTIONS.items() if _accepted({name: value})}


def _accepted(options: dict[str, str | int | bool]) -> bool:
    try:
        jax.jit(lambda: None, compiler_options=options).lower().compile()
    except (RuntimeError, TypeError, ValueError):
        return False
    return True


@cache
def _use_cache() -> None:
    from jax.experimental.compilation_cache import compilation_cache

    folder = None
    if not jax.config.values["jax_compilation_cache_dir"] and (folder := _cache_folder()):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_compilation_cache_max_size", CACHE_BYTES)
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)
    guard_jax_cache(folder)
    compilation_cache.reset_cache()  # JAX looks for a cache only at its first compilation


@cache
def _cache_folder() -> Path | None:
    setting = os.environ.get("ECOJAX_CACHE", "")
    return None if setting == "off" else _private_folder(setting)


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
