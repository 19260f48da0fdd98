"""Notices when a user's code, or anything that it reads, has changed.

JAX knows a function by its identity, and keeps the values that it saw when it first traced it.
Tracing again before every call would cost more than a fit. So a call takes a digest of all that
the user's functions and classes can reach: their code, the globals that they name, their closures,
defaults and attributes, and so on through their helpers. A new digest means a new trace.
"""

import dis
import hashlib
import io
import logging
import os
import pickle
import re
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache, partial
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import jax
import numpy as np
from jaxtyping import PyTree

from ecojax.core.shutdown import is_abandoned

# Code that is taken not to change while a process runs.
_LIBRARIES = sys.stdlib_module_names - {"__main__"} | {
    *("ecojax", "jax", "jaxlib", "jaxtyping", "equinox", "numpy", "numpyro", "pandas", "scipy"),
    *("diffrax", "lineax", "optimistix", "optax", "flax", "matplotlib", "ml_dtypes", "pyarrow"),
}
# A class that is made by `exec` or by a call names one of these as its module.
_MAKERS = ("builtins", "abc", "types", "equinox._module._module")
_MADE_AT_RUN_TIME = 1 << 9
_PLAIN = (bool, int, float, complex, str, bytes, type(None))
_OPAQUE = (jax.core.Tracer, jax.Device, logging.Logger, io.IOBase, threading.Thread, Iterator)
# What Python and Equinox note on a class or a wrapper, some of it only when first used.
_BOOKKEEPING = {
    *("__dict__", "__weakref__", "__doc__", "__annotations__", "__slotnames__", "_abc_impl"),
    *("__dataclass_fields__", "__dataclass_params__", "__firstlineno__", "__annotate_func__"),
}
_FILE_NAME = re.compile(r".{1,1000}\.[A-Za-z]\w{0,7}")
_MOST_ECHOES = 4096

# Part of the key of each of JAX's caches, so that a helper under the user's own `jax.jit` or
# `lax.scan` is traced again too.
_VERSION = jax.make_user_context()
# Tracing may itself change what a function reaches, as when it counts its calls. That is no edit,
# so the digest after a trace stands for the one before it.
_ECHOES: dict[bytes, bytes] = {}


class Watch:
    """The user's functions, classes and objects in a pytree, static fields included."""

    def __init__(self, tree: PyTree) -> None:
        leaves, structure = jax.tree.flatten(tree)
        self.roots = list(_users_own([structure, *leaves]))

    def digest(self) -> str:
        """The version as text. Another process may give another for the same code."""
        return hashlib.sha256(b"".join(self.version())).hexdigest()

    def __bool__(self) -> bool:
        return bool(self.roots)

    def version(self) -> tuple[bytes, ...]:
        """Equal for as long as the code would compute the same."""
        return tuple(_ECHOES.get(digest, digest) for digest in map(_digest, self.roots))

    @contextmanager
    def tracing(self) -> Iterator[None]:
        """Within this, JAX reuses no trace of another version."""
        if not self.roots:
            yield
            return
        before = self.version()
        try:
            with _VERSION(before):
                yield
        finally:
            self.unedited_since(before)

    def unedited_since(self, version: tuple[bytes, ...]) -> None:
        """Declare that what has changed since `version` was the code's own doing."""
        if is_abandoned():  # the user has been free to edit it meanwhile
            return
        if len(_ECHOES) > _MOST_ECHOES:
            _ECHOES.clear()
        for digest, known in zip(map(_digest, self.roots), version, strict=True):
            if digest != known:
                _ECHOES[digest] = known


def shapes_of(function: Callable[..., PyTree], *arguments: PyTree) -> PyTree:
    """`jax.eval_shape`, of the user's code as it is now."""
    if not (watch := Watch((function, arguments))):
        return jax.eval_shape(function, *arguments)  # JAX may reuse its trace of our own code
    with watch.tracing():
        return jax.eval_shape(lambda *given: function(*given), *arguments)


def _is_library(value: object) -> bool:
    """Whether this module, function or class is a library's."""
    if isinstance(value, FunctionType):
        name = value.__globals__.get("__name__")  # a wrapper takes the `__module__` of another
    else:
        name = value.__name__ if isinstance(value, ModuleType) else value.__module__
    if name in _MAKERS and isinstance(value, type) and value.__flags__ & _MADE_AT_RUN_TIME:
        return getattr(sys.modules[str(name)], value.__name__, None) is value
    package = str(name).partition(".")[0]
    if package not in _LIBRARIES:
        return False
    if package not in sys.stdlib_module_names:
        return True
    # A user's own code.py or trace.py hides the standard one.
    file = getattr(sys.modules.get(package), "__file__", None)
    return file is None or file.startswith((str(Path(os.__file__).parent), sys.base_prefix))


def _users_own(values: Iterable[object], *, wrappers: bool = True) -> Iterator[Any]:
    """The outermost things among and within these values that are not a library's."""
    waiting, seen = list(values), {}
    while waiting:
        value = waiting.pop()
        if isinstance(value, (*_PLAIN, np.ndarray, np.generic, jax.Array)) or id(value) in seen:
            continue
        seen[id(value)] = value
        if isinstance(value, jax.tree_util.PyTreeDef):
            waiting += value.children()
            if node := value.node_data():
                # The static fields of a user's class may be lists or arrays that change in place.
                if _is_library(node[0]):
                    waiting.append(node[1])
                else:
                    yield node
        elif not _is_library(
            value if isinstance(value, FunctionType | ModuleType | type) else type(value)
        ):
            yield value
        elif isinstance(value, tuple | list | set | frozenset):
            waiting += value
        elif isinstance(value, dict):
            waiting += value.values()
        elif callable(value) and not isinstance(value, type):
            # A library's wrapper is watched whole, since `partial(f, scales)` holds values too.
            if not wrappers:
                waiting += _held(value)
            elif any(True for _ in _users_own([value], wrappers=False)):
                yield value


def _held(wrapper: object) -> list[Any]:
    """What a library's function or callable object keeps."""
    if isinstance(wrapper, FunctionType):
        return [_cells(wrapper), wrapper.__defaults__, wrapper.__kwdefaults__]
    if isinstance(wrapper, MethodType):
        return [wrapper.__func__, wrapper.__self__]
    if isinstance(wrapper, partial):
        return [wrapper.func, wrapper.args, wrapper.keywords]
    return [_attributes(wrapper)]


def _digest(root: object) -> bytes:
    return _Reader().digest(root)


def _node(*label: object) -> None:
    """Stands for an object in the pickle that is hashed, and never loaded."""


class _Reader(pickle.Pickler):
    """Pickle walks plain containers quickly. Other objects get a number, and wait their turn."""

    def __init__(self) -> None:
        self._hash = hashlib.sha256()
        self.write = self._hash.update
        super().__init__(self)
        self._objects: list[object] = []
        self._modules: dict[str, dict[str, object]] = {}
        self._words: set[str] = set()  # every name and text in the code that was read

    def digest(self, root: object) -> bytes:
        self.dump(root)
        done, read = 0, set[tuple[str, str]]()
        while done < len(self._objects):
            value, done = self._objects[done], done + 1
            # An object that cannot be read is still known by its type.
            with suppress(Exception):
                self.dump(self._state(value))
            if done == len(self._objects):
                # Of a module, only plain values and what some code names.
                for module, names in list(self._modules.items()):
                    for name, item in list(names.items()):
                        named = name in self._words or (type(item) in _PLAIN and name[:1] != "_")
                        if named and (module, name) not in read:
                            read.add((module, name))
                            self.dump((module, name, item))
        return self._hash.digest()

    def reducer_override(self, value: Any) -> Any:
        if value is _node:
            return NotImplemented
        self._objects.append(value)
        return _node, (len(self._objects), type(value).__qualname__)

    def _state(self, value: Any) -> object:
        if isinstance(value, _OPAQUE) and _is_library(type(value)):
            return None
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, ModuleType):
            if not _is_library(value):
                self._modules[value.__name__] = vars(value)
            return value.__name__
        if isinstance(value, type):
            if _is_library(value):
                return value.__module__, value.__qualname__
            return value.__bases__, _attributes(value)
        if type(value) is np.ndarray or isinstance(value, np.generic | np.memmap | jax.Array):
            return array_state(value)
        if isinstance(value, MethodType | partial):
            return _held(value)
        if isinstance(value, property):
            return value.fget
        if isinstance(value, staticmethod | classmethod):
            return value.__func__
        if isinstance(value, MappingProxyType):
            return dict(value)
        if isinstance(value, os.PathLike):
            return os.fspath(value), _stamp(Path(value))
        if isinstance(value, jax.tree_util.PyTreeDef):
            return value.node_data(), value.children()
        if not _is_library(type(value)):
            return type(value), _attributes(value), _contents(value)
        if callable(value):  # jitted functions would be pickled with their caches
            names = getattr(value, "__name__", None), getattr(value, "__self__", None)
            return type(value), names, _attributes(value)
        return type(value), _contents(value) or _attributes(value)

    def _function(self, function: FunctionType) -> tuple[object, ...]:
        if _is_library(function):
            return function.__module__, function.__qualname__, _held(function)
        code, names, imports, words = _parsed(function.__code__)
        self._words |= words
        space = function.__globals__
        named = {name: space[name] for name in names if name in space}
        if not {"globals", "eval"}.isdisjoint(names):
            self._modules[space.get("__name__", "")] = space
        package = space.get("__package__")
        modules = [sys.modules.get(n) or sys.modules.get(f"{package}.{n}") for n in imports]
        held = _held(function)
        environment = None if words.isdisjoint(("environ", "getenv")) else dict(os.environ)
        files = _files([*named.values(), *held[0], *(held[1] or ())], words)
        return code, named, modules, held, _attributes(function), environment, files


@lru_cache(maxsize=4096)
def _parsed(code: CodeType) -> tuple[str, tuple[str, ...], tuple[str, ...], frozenset[str]]:
    """A digest of the code, its globals, its imports, and all its names and texts."""
    steps = list(dis.get_instructions(code))
    names = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    imports = {step.argval for step in steps if step.opname in ("IMPORT_NAME", "IMPORT_FROM")}
    words, constants = set(code.co_names), []
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            constant, inner_names, inner_imports, inner_words = _parsed(constant)
            names.update(inner_names)
            imports.update(inner_imports)
            words.update(inner_words)
        elif isinstance(constant, str):
            words.add(constant)
        constants.append(sorted(map(repr, constant)) if type(constant) is frozenset else constant)
    text = repr((code.co_code, constants, code.co_names, code.co_varnames, code.co_argcount))
    digest = hashlib.sha256(text.encode()).hexdigest()
    return digest, tuple(sorted(names)), tuple(sorted(imports)), frozenset(words)


def _cells(function: FunctionType) -> list[object]:
    values = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # not yet assigned
            values.append(cell.cell_contents)
    return values


def _attributes(value: object) -> dict[str, object]:
    found = dict(getattr(value, "__dict__", ()))
    for kind in type(value).__mro__:
        slots = vars(kind).get("__slots__", ())
        for name in [slots] if isinstance(slots, str) else slots:
            found[name] = getattr(value, name, None)
    return {name: item for name, item in found.items() if name not in _BOOKKEEPING}


def _contents(value: Any) -> Any:
    """What pickle would keep, which includes the state of objects written in C."""
    try:
        parts = value.__reduce_ex__(4)
    except Exception:
        return None
    if isinstance(parts, str):
        return parts
    return [list(part) if isinstance(part, Iterator) else part for part in parts[1:]]


def array_state(value: Any) -> tuple[object, ...]:
    """Plain values that differ between any two arrays that do."""
    if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    array = np.asarray(value)
    if array.dtype.hasobject:
        return array.tolist()
    content = hashlib.sha256(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data).digest()
    return str(array.dtype), array.shape, content, getattr(value, "weak_type", None)


def _files(values: list[object], words: frozenset[str]) -> list[object]:
    """When the files that a function names were last written."""
    texts = [value for value in values if isinstance(value, str)]
    names = [text for text in (*sorted(words), *texts) if _FILE_NAME.fullmatch(text)]
    folders: list[str | Path] = [
        "",
        *texts,
        *(value for value in values if isinstance(value, Path)),
    ]
    return [_stamp(Path(folder, name)) for name in names for folder in folders]


def _stamp(path: Path) -> tuple[int, int] | None:
    with suppress(OSError, ValueError):
        if path.is_file():
            return path.stat().st_mtime_ns, path.stat().st_size
    return None
