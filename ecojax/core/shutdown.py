"""Going on, or exiting, while XLA is still at work on something that Ctrl-C has abandoned."""

import atexit
import ctypes
import sys
import threading
import time
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from importlib import import_module

import jax

GRACE_SECONDS = 0.3  # in which a study's chunks under way can finish, and be saved


class Worker(threading.Thread):
    abandoned = False


def is_abandoned() -> bool:
    """Whether this thread works for a caller who has gone."""
    return getattr(threading.current_thread(), "abandoned", False)


def left_running() -> None:
    """Declare that XLA may still be at work for this thread, which no longer waits for it."""
    _guard_exit()
    # A thread's programs run in order, so the next would queue behind the abandoned one.
    with suppress(ImportError, AttributeError):
        import_module("jaxlib._jax").set_execution_stream_id(time.monotonic_ns())


def join_all(threads: Iterable[threading.Thread], seconds: float) -> None:
    end = time.monotonic() + seconds
    for thread in threads:
        if thread.is_alive():
            thread.join(max(0, end - time.monotonic()))


@cache
def _guard_exit() -> None:
    atexit.register(_leave_safely)  # the last to be registered runs first, so before JAX's own


def _leave_safely() -> None:
    """Python shuts down as usual, with its own exit status, but XLA is not taken apart."""
    with suppress(KeyboardInterrupt):
        workers = [thread for thread in threading.enumerate() if isinstance(thread, Worker)]
        for worker in workers:  # so that none goes on tracing, or starts to write a file
            interrupt = ctypes.c_ulong(worker.ident or 0), ctypes.py_object(KeyboardInterrupt)
            ctypes.pythonapi.PyThreadState_SetAsyncExc(*interrupt)
        join_all(workers, GRACE_SECONDS)
    # Freeing the client would wait for its programs, or pull it from under the compiler.
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(jax.devices()[0].client))
    if sys.platform == "linux":
        with suppress(AttributeError, OSError):
            system = ctypes.CDLL(None)
            # Skip the destructors of C++ globals, which the compiler is still using.
            system.on_exit(system._exit, None)
            # A thread that returns from XLA now would abort the process. Park it, as Python 3.14
            # does. This is `std::set_terminate`.
            ctypes.CDLL("libstdc++.so.6")._ZSt13set_terminatePFvvE(system.pause)
