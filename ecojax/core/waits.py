"""Says what is happening once a wait has passed two seconds, if a person is watching."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import wraps
from typing import ParamSpec, TypeVar

from ecojax.core.shutdown import left_running
from ecojax.core.status_line import DRAWING, Line, watched_line

PATIENCE_SECONDS = 2.0
COMPILING, WORKING = "Compiling", "Working"
_TICK_SECONDS = 0.2
_IDLE_TICKS = 25  # after which the thread ends
_P = ParamSpec("_P")
_R = TypeVar("_R")


class waiting:
    """A stretch of work, on any thread. Nested ones share a line, which the outermost names.

    It only leaves a note for the thread that draws, so it can go around short calls too.
    """

    __slots__ = ("began", "title")

    def __init__(self, title: str = WORKING) -> None:
        self.title = title

    def __enter__(self) -> None:
        self.began = time.monotonic()
        if not _WAITS:
            _DISPLAY.attend()
        _WAITS[self] = threading.current_thread()

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        _WAITS.pop(self, None)
        if kind is KeyboardInterrupt:
            left_running()
        if _DISPLAY.line is not None and not _WAITS:
            _DISPLAY.clear()


def awaited(title: str) -> Callable[[Callable[_P, _R]], Callable[_P, _R]]:
    """Makes each call of a function one wait. Its warnings need a `stacklevel` one higher."""

    def decorate(function: Callable[_P, _R]) -> Callable[_P, _R]:
        @wraps(function)
        def call(*arguments: _P.args, **options: _P.kwargs) -> _R:
            with waiting(title):
                return function(*arguments, **options)

        return call

    return decorate


def is_waiting(thread: threading.Thread) -> bool:
    return thread in _WAITS.copy().values()


def forget(thread: threading.Thread) -> None:
    """Nobody waits for this thread's work any more."""
    for wait, owner in _WAITS.copy().items():
        if owner is thread:
            wait.__exit__(None)


@dataclass(eq=False)
class Bar:
    """A progress bar, which takes the line's text as a note whenever it stands still."""

    note: Callable[[str], None]
    moved: float = field(default_factory=time.monotonic)


@contextmanager
def giving_way_to(bar: Bar) -> Iterator[None]:
    try:
        with DRAWING:
            _DISPLAY.bars.append(bar)
            _DISPLAY.clear()
        yield
    finally:
        with DRAWING:
            _DISPLAY.bars.remove(bar)


class _Display:
    def __init__(self) -> None:
        self.line: Line | None = None
        self.bars: list[Bar] = []
        self._thread: threading.Thread | None = None
        self._idle = 0

    def attend(self) -> None:
        self._idle = 0
        if self._thread is None and watched_line() and _is_wanted():
            with DRAWING:
                if self._thread is None:
                    thread = threading.Thread(target=self._run, name="ecojax-status", daemon=True)
                    thread.start()
                    self._thread = thread

    def clear(self) -> None:
        with DRAWING:
            if self.line is not None:
                with suppress(Exception):
                    self.line.clear()
                self.line = None

    def _run(self) -> None:
        while True:
            time.sleep(_TICK_SECONDS)
            with DRAWING:
                self._idle = 0 if _WAITS else self._idle + 1
                if self._idle > _IDLE_TICKS:
                    self._thread = None
                    return
                with suppress(Exception):  # a display that fails must not disturb the work
                    self._draw(list(_WAITS.copy()), time.monotonic())

    def _draw(self, waits: list[waiting], now: float) -> None:
        if not waits:
            return
        doing = COMPILING if any(wait.title == COMPILING for wait in waits) else WORKING
        if self.bars:
            still = now - self.bars[-1].moved
            long = still >= PATIENCE_SECONDS
            self.bars[-1].note(f"{doing.lower()}, {_duration(still)}" if long else "")
        elif now - waits[0].began >= PATIENCE_SECONDS:
            title = next((w.title for w in waits if w.title not in (COMPILING, WORKING)), doing)
            detail = ": compiling" if doing == COMPILING != title else ""
            self.line = self.line or watched_line()
            # The last wait may have ended just now, and found no line to clear.
            if self.line and _WAITS:
                self.line.show(f"{title}{detail}, {_duration(now - waits[0].began)}")
            else:
                self.clear()


def _is_wanted() -> bool:
    """Worker processes, such as Dask's, share the terminal of one that speaks for them."""
    processes = sys.modules.get("multiprocessing")
    is_worker = processes is not None and processes.current_process().name != "MainProcess"
    return not is_worker and os.environ.get("ECOJAX_STATUS") != "off"


def _duration(seconds: float) -> str:
    minutes, rest = divmod(int(seconds), 60)
    return f"{minutes} min {rest} s" if minutes else f"{rest} s"


_WAITS: dict[waiting, threading.Thread] = {}  # oldest first
_DISPLAY = _Display()
