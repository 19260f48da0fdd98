"""Compile plainly at first, and with the optimiser only once the work has earned it."""

import os
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial

import jax
import numpy as np
from jaxtyping import PyTree

from ecojax.core.arguments import one_of
from ecojax.core.code_digests import Watch
from ecojax.core.info import is_traced
from ecojax.core.runtime import Key, compiled, compiling_seconds

LARGE = 100_000  # values in the largest array
# The tuned program takes several times as long to make as the plain one, and seldom under 2 s.
_LEAST_SECONDS = 2.0
_COMPILATIONS = 3
_MANY_FITS = 30
_EXPECTED = threading.local()


def chosen_tier() -> str:
    """What `ECOJAX_TIER` asks for. On a GPU each step from the host would cost a round trip."""
    tier = one_of(
        os.environ.get("ECOJAX_TIER") or "auto", "ECOJAX_TIER", ("auto", "quick", "tuned")
    )
    at_once = is_one_of_many() or jax.default_backend() != "cpu"
    return "tuned" if tier == "auto" and at_once else tier


@contextmanager
def expecting(fits: int) -> Iterator[None]:
    """Says that this thread's fit is one of so many of one shape, which may earn tuning at once."""
    _EXPECTED.many = fits >= _MANY_FITS
    try:
        yield
    finally:
        _EXPECTED.many = False


def is_one_of_many() -> bool:
    return getattr(_EXPECTED, "many", False) and jax.default_backend() == "cpu"


@dataclass
class _Account:
    """CPU seconds that the quick tier has spent on one structure of arguments."""

    compiling: float = 0.0
    running: float = 0.0

    @property
    def has_paid(self) -> bool:
        return self.running > max(_LEAST_SECONDS, _COMPILATIONS * self.compiling)


class tiered(compiled):
    """A `compiled` function with a `quick` stand-in that gives the same answers.

    The stand-in serves until it has run for about as long as tuning would take. It is not used for
    large data, or if the tuned program is on disk. By default it is the same code, made plainly.
    """

    def __init__(
        self,
        function: Callable[..., PyTree],
        static_argnums: int | tuple[int, ...] = (),
        quick: Callable[..., PyTree] | None = None,
        wide: bool = False,
    ) -> None:
        super().__init__(function, static_argnums, wide=wide)
        self.quick = quick or compiled(function, static_argnums, plain=True)
        self._watches: dict[Key, Watch | None] = {}  # None where there is no need to wait
        self._accounts: dict[Hashable, _Account] = defaultdict(_Account)

    def _stand_in(self, key: Key, arguments: tuple[PyTree, ...]) -> Callable[..., PyTree] | None:
        if (tier := chosen_tier()) != "auto":
            return partial(self._charged, _Account(), arguments) if tier == "quick" else None
        if key not in self._watches:
            tree, types, static = key
            large = any(np.prod(shape) > LARGE for shape, _, _ in types)
            watch = Watch((tree, static))
            at_once = large or _spans_devices(arguments) or (not watch and self._is_stored(key))
            self._watches[key] = None if at_once else watch
        if (watched := self._watches[key]) is None:
            return None
        account = self._accounts[key, watched.version()]
        return None if account.has_paid else partial(self._charged, account, arguments)

    def _charged(self, account: _Account, arguments: tuple[PyTree, ...], *_: PyTree) -> PyTree:
        began, made = time.process_time(), compiling_seconds()
        results = jax.block_until_ready(self.quick(*arguments))
        compiling = compiling_seconds() - made
        account.compiling += compiling
        account.running += time.process_time() - began - compiling
        return results


class nestable(tiered):
    """A `tiered` function that users may also call within their own transformations."""

    def __call__(self, *arguments: PyTree) -> PyTree:
        if not is_traced():
            return super().__call__(*arguments)
        with Watch(arguments).tracing():
            return self._nested(*arguments)

    @cached_property
    def _nested(self) -> Callable[..., PyTree]:
        return jax.jit(self.function)  # only the outermost call may have compiler options


def _spans_devices(arguments: tuple[PyTree, ...]) -> bool:
    arrays = (leaf for leaf in jax.tree.leaves(arguments) if isinstance(leaf, jax.Array))
    return any(len(array.sharding.device_set) > 1 for array in arrays)
