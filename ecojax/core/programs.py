"""Compiled programs kept on disk by the types of their arguments.

JAX's own cache is keyed by the traced program, so each process traces and lowers it again, and that
is most of a command's time. This key needs no tracing. It is sound only for code that cannot change
unseen, so anything that holds a user's function or class is traced by each process.
"""

import copyreg
import hashlib
import io
import os
import pickle
import platform
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from typing import Any

import equinox
import jax
import numpy as np
from jaxtyping import PyTree

from ecojax.core.errors import EcojaxError
from ecojax.core.files import replacing, sealed, unsealed
from ecojax.core.jax_cache import compiling

CACHE_BYTES = 2**29  # for these programs, and as much again for JAX's own cache
_PACKAGE = Path(__file__).parents[1]
_IMPORTED = time.time_ns()
_TRUSTED = ("ecojax", "jax", "jaxlib", "equinox", "numpy", "numpyro", "builtins", "copyreg")
_WORTH_SECONDS = 0.1
# Their libraries know these by identity, which a pickled copy would lose.
_MARKERS = (("equinox._module._flatten", "MISSING"), ("jax._src.layout", "AutoLayout"))
# The name of the section of machine code in ELF and COFF (Linux, Windows), and in Mach-O (macOS).
_CODE_SECTIONS = (b".text\0", b".ltext\0", b"__text\0")


def program_path(folder: Path, key: object) -> Path | None:
    """Where the program for `key` is kept, if it can be."""
    _pickle_markers_by_name()
    try:
        return folder / f"{_digest(key)}.program"
    except (pickle.PicklingError, AttributeError, OSError, TypeError, ValueError):
        return None


def stored_program(path: Path, lower: Callable[[], jax.stages.Lowered], dynamic: PyTree) -> Any:
    """The program that takes the `dynamic` arguments. It is lowered only if it is not at `path`."""
    from jax.experimental.serialize_executable import deserialize_and_load, serialize

    # Whatever is wrong with a stored program, compiling it again is the remedy.
    with suppress(Exception):
        if content := unsealed(path.name, path.read_bytes()):
            code, outputs = pickle.loads(content)
            if b"lapack" in code:
                _load_lapack()
            loaded = deserialize_and_load(code, jax.tree.structure((dynamic, {})), outputs)
            with suppress(OSError):
                path.touch()
            return loaded
    began, damaged = time.perf_counter(), path.exists()
    lowered = lower()
    # A program that came from JAX's cache is written out without its machine code.
    with compiling(afresh=damaged) as compilation:
        made = lowered.compile()
    with suppress(EcojaxError, OSError, pickle.PicklingError, NotImplementedError, ValueError):
        if damaged:
            path.unlink()
        if damaged or time.perf_counter() - began > _WORTH_SECONDS:
            _check_unedited()
            code, _, outputs = serialize(made)
            types = outputs, jax.typeof(np.zeros(1))
            intact = pickle.loads(pickle.dumps(types)) == types
            if intact and (compilation.fresh or any(mark in code for mark in _CODE_SECTIONS)):
                with replacing(path) as file:
                    file.write(sealed(path.name, pickle.dumps((code, outputs))))
                _evict(path.parent)
    return made


def engine() -> str:
    """Differs between any two installations whose searches might end in different places."""
    try:
        return f"{_sources()} {jax.__version__}"
    except (OSError, ValueError):
        return "edited"


@cache
def _pickle_markers_by_name() -> None:
    for place in _MARKERS:
        with suppress(ImportError, AttributeError):
            copyreg.pickle(type(_marker(*place)), partial(_by_name, place))


def _by_name(place: tuple[str, str], _: object) -> tuple[Callable[..., object], tuple[str, str]]:
    return _marker, place


def _marker(module: str, name: str) -> object:
    return getattr(import_module(module), name)


class _KeyPickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        module = getattr(value, "__module__", None) or type(value).__module__
        if module.partition(".")[0] not in _TRUSTED:
            raise pickle.PicklingError(f"{module} may change unseen")
        if isinstance(value, type) and hasattr(value, "gather_pytree_data_fields"):
            # NumPyro orders a distribution's fields by their hashes, which differ by process.
            kind: Any = value
            fields = kind.gather_pytree_data_fields(), kind.gather_pytree_aux_fields()
            return tuple, ((module, kind.__qualname__, *fields),)
        return NotImplemented


def _digest(key: object) -> str:
    settings = {k: str(v) for k, v in jax.config.values.items() if "cache" not in k}
    text = io.BytesIO()
    pickler = _KeyPickler(text)
    pickler.fast = True  # or equal values would pickle differently if one were shared
    pickler.dump((key, sorted(settings.items()), _environment(), _sources()))
    return hashlib.sha256(text.getvalue()).hexdigest()


@cache
def _environment() -> tuple[object, ...]:
    from importlib.metadata import version

    libraries = [module.__version__ for module in (jax, equinox, np)]
    libraries += map(version, ("jaxlib", "numpyro", "scipy"))
    return _processor(), sys.platform, sys.version, libraries, os.environ.get("XLA_FLAGS")


def _processor() -> str:
    """What decides which machine code will run. Failing all else, that is the machine's name."""
    found = ""
    with suppress(OSError, StopIteration, subprocess.SubprocessError):
        if sys.platform == "win32":
            found = os.environ.get("PROCESSOR_IDENTIFIER", "")
        elif sys.platform == "darwin":  # whose name changes with the network
            command = ["/usr/sbin/sysctl", "-n", "machdep.cpu.brand_string"]
            found = subprocess.check_output(command, text=True, timeout=5)
        else:
            with Path("/proc/cpuinfo").open() as lines:
                found = next(line for line in lines if line.startswith(("flags", "Features")))
    return f"{platform.machine()} {found or platform.node()}"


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
