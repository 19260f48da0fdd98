"""Ctrl-C. XLA cannot stop a compilation or a running program, so we stop waiting for it instead.

JAX itself gives way to Ctrl-C while it compiles and in `block_until_ready`. It does not in
`np.asarray`, nor in a program that it takes for cheap and runs on the calling thread.
"""

import _thread
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_EXCEPTION, Executor, Future, wait
from contextlib import suppress
from functools import cache
from queue import SimpleQueue
from typing import Any

import jax
from jaxtyping import PyTree

from ecojax.core.shutdown import GRACE_SECONDS, Worker, is_abandoned, join_all, left_running
from ecojax.core.waits import forget, is_waiting

_REPEAT_SECONDS = 0.01  # for the main thread to leave the hook
_POLL_SECONDS = 0.1  # Windows delivers no Ctrl-C to a wait without a limit


class PolledFuture(Future):
    """A wait for its result can be interrupted on any system."""

    def result(self, timeout: float | None = None) -> Any:
        while timeout is None and not self.done():
            wait([self], _POLL_SECONDS)
        return super().result(timeout)


class PolledLock:
    """A lock that may be held for a whole compilation, and whose wait can be interrupted."""

    def __init__(self) -> None:
        self._lock = threading.Lock()

    def __enter__(self) -> None:
        while not self._lock.acquire(timeout=_POLL_SECONDS):
            pass

    def __exit__(self, *_: object) -> None:
        self._lock.release()


def wait_for(event: threading.Event) -> None:
    while not event.wait(_POLL_SECONDS):
        pass


def wait_for_all(futures: Iterable[Future]) -> None:
    """The first error is raised as soon as it happens."""
    running = set(futures)
    while running:
        done, running = wait(running, _POLL_SECONDS, FIRST_EXCEPTION)
        for future in done:
            future.result()


class Threads(Executor):
    """A thread pool that Ctrl-C leaves at once. Its threads stop at their next compiled call."""

    def __init__(self, count: int, grace: float = GRACE_SECONDS) -> None:
        self._count, self._grace = count, grace
        self._tasks: SimpleQueue[Any] = SimpleQueue()
        self._workers: list[Worker] = []
        self._futures: list[Future] = []

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future:
        future = PolledFuture()
        self._futures.append(future)
        self._tasks.put((future, lambda: fn(*args, **kwargs)))
        if len(self._workers) < self._count:
            self._workers.append(Worker(target=self._work, name="ecojax-worker", daemon=True))
            self._workers[-1].start()
        return future

    def _work(self) -> None:
        with suppress(KeyboardInterrupt):
            while task := self._tasks.get():
                future, call = task
                if future.set_running_or_notify_cancel():
                    try:
                        future.set_result(call())
                    except BaseException as error:
                        future.set_exception(error)

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        try:
            for future in self._futures if kind else ():
                future.cancel()
            for _worker in self._workers:
                self._tasks.put(None)
            if kind and issubclass(kind, KeyboardInterrupt):
                join_all(self._workers, self._grace)
            else:
                while any(worker.is_alive() for worker in self._workers):
                    join_all(self._workers, _POLL_SECONDS)
        finally:
            # Not by `is_alive`, which an interrupted `join` makes false before Python 3.13.
            for worker in set(self._workers).intersection(threading.enumerate()):
                worker.abandoned = True
                forget(worker)
                left_running()


@cache
def repeat_lost_interrupts() -> None:
    """Python drops a Ctrl-C that lands in a finaliser, or in JAX's hook on garbage collection."""
    usual, main = sys.unraisablehook, threading.main_thread()

    def again() -> None:
        time.sleep(_REPEAT_SECONDS)
        if is_waiting(main):
            if hasattr(signal, "pthread_kill"):
                signal.pthread_kill(main.ident or 0, signal.SIGINT)
            else:
                signal.raise_signal(signal.SIGINT)

    def hook(lost: "sys.UnraisableHookArgs") -> None:
        ours = threading.current_thread() is main and is_waiting(main)
        if ours and lost.exc_type is KeyboardInterrupt:
            # Not `threading`, whose locks the interrupted code may hold.
            _thread.start_new_thread(again, ())
        else:
            usual(lost)

    sys.unraisablehook = hook


def stop_if_abandoned() -> None:
    if is_abandoned():
        raise KeyboardInterrupt


def finished(program: Callable[..., PyTree], arguments: tuple[PyTree, ...], aside: bool) -> PyTree:
    """The program's results, once they are ready. `aside` runs it on a thread of its own."""
    if aside and threading.current_thread() is threading.main_thread():
        with Threads(1, grace=0) as pool:
            running = pool.submit(finished, program, arguments, False)
            try:
                wait_for_all([running])
            except KeyboardInterrupt:
                # JAX holds all later calls until the first returns, unless it is made to forget.
                with suppress(AttributeError):
                    getattr(program, "executable", program)._call = None  # type: ignore[union-attr]
                raise
        return running.result()
    try:
        return jax.block_until_ready(program(*arguments))
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        # Ctrl-C reached a user's callback, and XLA kept only the text.
        if "\nKeyboardInterrupt" in str(error):
            raise KeyboardInterrupt from None
        raise
