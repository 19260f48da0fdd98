"""Compile plainly at first, and with the optimiser only once the work has earned it."""

import os
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import numpy as np

from ecojax.core.arguments import one_of
from ecojax.core.runtime import compiled, compiling_seconds
from ecojax.core.watching import Watch

LARGE = 100_000  # values in the largest array
# The tuned program takes several times as long to make as the plain one, and seldom under 2 s.
_LEAST_SECONDS = 2.0
_COMPILATIONS = 3


def chosen_tier() -> str:
    """What `ECOJAX_TIER` asks for. On a GPU each step from the host would cost a round trip."""
    tier = one_of(
        os.environ.get("ECOJAX_TIER") or "auto", "ECOJAX_TIER", ("auto", "quick", "tuned")
    )
    return "tuned" if tier == "auto" and jax.default_backend() != "cpu" else tier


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
        function: Callable[..., Any],
        static_argnums: int | tuple[int, ...] = (),
        quick: Callable[..., Any] | None = None,
    ) -> None:
        super().__init__(function, static_argnums)
        self.quick = quick or compiled(function, static_argnums, plain=True)
        self._watches: dict[Any, Watch | None] = {}  # None where there is no need to wait
        self._accounts: dict[Any, _Account] = defaultdict(_Account)

    def _stand_in(self, key: Any, arguments: tuple[Any, ...]) -> Callable[..., Any] | None:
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

    def _charged(self, account: _Account, arguments: tuple[Any, ...], *_: Any) -> Any:
        began, made = time.process_time(), compiling_seconds()
        results = jax.block_until_ready(self.quick(*arguments))
        compiling = compiling_seconds() - made
        account.compiling += compiling
        account.running += time.process_time() - began - compiling
        return results


def _spans_devices(arguments: tuple[Any, ...]) -> bool:
    arrays = (leaf for leaf in jax.tree.leaves(arguments) if isinstance(leaf, jax.Array))
    return any(len(array.sharding.device_set) > 1 for array in arrays)
