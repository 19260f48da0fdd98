"""Checks what JAX reads from its persistent cache.

JAX runs an entry unchecked if it can unpack it. If it cannot, it warns and compiles in every
process from then on, since it never replaces an entry.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from ecojax.core.files import sealed, unsealed


class Compilation(threading.local):
    """What this thread asks of the cache, and what it got."""

    afresh = False  # whether to ignore the cache
    fresh = False  # whether it is known that the cache gave nothing


_COMPILATION = Compilation()


@contextmanager
def compiling(*, afresh: bool) -> Iterator[Compilation]:
    _COMPILATION.afresh, _COMPILATION.fresh = afresh, False
    try:
        yield _COMPILATION
    finally:
        _COMPILATION.afresh = False


def guard_jax_cache(own_folder: Path | None) -> None:
    """JAX has no public hook. Should it move this one, its cache works as it does without us."""
    with suppress(ImportError, AttributeError):
        module: Any = import_module("jax._src.compilation_cache")
        usual, unpack = module.get_file_cache, module.decompress_executable

        def guarded(path: str) -> Any:
            found = usual(path)
            if found is None or "://" in str(path):
                return found
            return _Guarded(found[0], Path(path), Path(path) == own_folder, unpack), *found[1:]

        module.get_file_cache = guarded


class _Guarded:
    """Entries in our folder are sealed. Other programs may read a user's, so those stay plain."""

    def __init__(self, cache: Any, folder: Path, seal: bool, unpack: Any) -> None:
        self._cache, self._folder, self._seal, self._unpack = cache, folder, seal, unpack

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def get(self, key: str) -> bytes | None:
        name = self._name(key)
        stored = None if _COMPILATION.afresh else self._cache.get(name)
        content = None if stored is None else self._checked(name, stored)
        if stored is not None and content is None:
            with suppress(OSError):
                (self._folder / f"{name}-cache").unlink()
        _COMPILATION.fresh = content is None
        return content

    def put(self, key: str, content: bytes) -> None:
        name = self._name(key)
        stored = sealed(name, content) if self._seal else content
        try:
            self._cache.put(name, stored)
        except FileNotFoundError:
            # One entry without its time of use, as a killed process leaves, stops all writing.
            for entry in self._folder.glob("*-cache"):
                entry.with_name(f"{entry.name.removesuffix('-cache')}-atime").touch()
            self._cache.put(name, stored)
        except KeyboardInterrupt:  # JAX writes in place
            with suppress(OSError):
                (self._folder / f"{name}-cache").unlink()
            raise

    def _name(self, key: str) -> str:
        return f"{key}-sealed" if self._seal else key

    def _checked(self, name: str, stored: bytes) -> bytes | None:
        if self._seal:
            return unsealed(name, stored)
        try:
            return stored if self._unpack(stored) else None
        except Exception:  # each compressor has its own
            return None
