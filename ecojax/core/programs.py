"""Compiled programs kept on disk by the types of their arguments.

JAX's own cache is keyed by the traced program, so each process traces and lowers it again, and that
is most of a command's time. This key needs no tracing. It is sound only for code that cannot change
unseen, so anything that holds a user's function or class is left to JAX.
"""

import copyreg
import hashlib
import io
import os
import pickle
import platform
import sys
import time
from contextlib import suppress
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from typing import Any

import equinox
import jax
import numpy as np

from ecojax.core.errors import EcojaxError
from ecojax.core.files import replacing

CACHE_BYTES = 2**29  # for these programs, and as much again for JAX's own cache
_PACKAGE = Path(__file__).parents[1]
_IMPORTED = time.time_ns()
_TRUSTED = ("ecojax", "jax", "jaxlib", "equinox", "numpy", "numpyro", "builtins", "copyreg")
_WORTH_SECONDS = 0.1
# Their libraries know these by identity, which a pickled copy would lose.
_MARKERS = (("equinox._module._flatten", "MISSING"), ("jax._src.layout", "AutoLayout"))
# How machine code begins on Linux, and on Apple's ARM.
_OBJECT_FILES = (b"\x7fELF\x02\x01\x01", b"\xcf\xfa\xed\xfe\x0c\x00\x00\x01")


def stored_program(folder: Path, jitted: Any, key: Any, arguments: Any, dynamic: Any) -> Any | None:
    """The program for these arguments, which takes the `dynamic` ones. None if none is kept."""
    from jax.experimental.serialize_executable import deserialize_and_load, serialize

    _pickle_markers_by_name()
    try:
        path = folder / f"{_digest(key)}.program"
    except (pickle.PicklingError, AttributeError, OSError, TypeError, ValueError):
        return None
    # Whatever is wrong with a stored program, compiling it again is the remedy.
    with suppress(Exception):
        code, outputs = pickle.loads(path.read_bytes())
        if b"lapack" in code:
            _load_lapack()
        loaded = deserialize_and_load(code, jax.tree.structure((dynamic, {})), outputs)
        path.touch()
        return loaded
    began = time.perf_counter()
    made = jitted.lower(*arguments).compile()
    if time.perf_counter() - began > _WORTH_SECONDS:
        with suppress(EcojaxError, OSError, pickle.PicklingError, NotImplementedError, ValueError):
            _check_unedited()
            code, _, outputs = serialize(made)
            types = outputs, jax.typeof(np.zeros(1))
            intact = pickle.loads(pickle.dumps(types)) == types
            # A program that came from JAX's cache is written out without its machine code.
            if intact and any(mark in code for mark in _OBJECT_FILES):
                with replacing(path) as file:
                    pickle.dump((code, outputs), file)
                _evict(folder)
    return made


@cache
def _pickle_markers_by_name() -> None:
    for place in _MARKERS:
        with suppress(ImportError, AttributeError):
            copyreg.pickle(type(_marker(*place)), partial(_by_name, place))


def _by_name(place: tuple[str, str], _: Any) -> tuple[Any, ...]:
    return _marker, place


def _marker(module: str, name: str) -> Any:
    return getattr(import_module(module), name)


class _KeyPickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        module = getattr(value, "__module__", None) or type(value).__module__
        if module.partition(".")[0] not in _TRUSTED:
            raise pickle.PicklingError(f"{module} may change unseen")
        return NotImplemented


def _digest(key: Any) -> str:
    settings = {k: str(v) for k, v in jax.config.values.items() if "cache" not in k}
    text = io.BytesIO()
    pickler = _KeyPickler(text)
    pickler.fast = True  # or equal values would pickle differently if one were shared
    pickler.dump((key, sorted(settings.items()), _environment(), _sources()))
    return hashlib.sha256(text.getvalue()).hexdigest()


@cache
def _environment() -> tuple[Any, ...]:
    from importlib.metadata import version

    processor = platform.node()
    with suppress(OSError, StopIteration), Path("/proc/cpuinfo").open() as lines:
        processor = next(line for line in lines if line.startswith(("flags", "Features")))
    libraries = [module.__version__ for module in (jax, equinox, np)]
    libraries += map(version, ("jaxlib", "numpyro", "scipy"))
    return processor, sys.version, libraries, os.environ.get("XLA_FLAGS")


@cache
def _sources() -> str:
    _check_unedited()
    digest = hashlib.sha256()
    for path in sorted(_PACKAGE.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def _check_unedited() -> None:
    if any(_IMPORTED < path.stat().st_mtime_ns < time.time_ns() for path in _PACKAGE.rglob("*.py")):
        raise ValueError("ecojax has been edited since it was imported")


@cache
def _load_lapack() -> None:
    """JAX finds the LAPACK routines only when it lowers a call to one."""
    jax.jit(jax.lax.linalg.cholesky).lower(np.eye(1))


def _evict(folder: Path) -> None:
    files = {path: path.stat() for path in folder.glob("*.program")}
    total = 0
    for path in sorted(files, key=lambda path: -files[path].st_mtime):
        total += files[path].st_size
        if total > CACHE_BYTES:
            path.unlink(missing_ok=True)
