"""Work that only Ctrl-C ends, for `test_waits`."""

import atexit
import sys
import time
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from ecojax.core import waits
from ecojax.core.interrupts import Threads
from ecojax.core.progress import progress_bar
from ecojax.core.runtime import compiled

ENDLESS = 2**60
waits.PATIENCE_SECONDS = 0.2


def looping(count, x):
    """Counts to `count`, with work that XLA takes for cheap if `x` is short."""
    return jax.lax.fori_loop(0, count, lambda _, s: (s[0] + 1, jnp.cos(s[1]) + 1), (0, x))


def nap(x):
    print("called back")
    time.sleep(1000)


class Lingering:
    def __del__(self):
        time.sleep(1000)


@waits.awaited("Tidying")
def tidy():
    Lingering()
    time.sleep(1000)


def session():
    naps = [1000, 0]
    slow_to_trace = compiled(lambda x: time.sleep(naps.pop(0)) or x)
    cheap, costly = compiled(looping), compiled(looping)
    calling_back = compiled(
        lambda f, x: jax.pure_callback(f, jax.ShapeDtypeStruct(x.shape, x.dtype), x),
        static_argnums=0,
    )
    small, large = np.ones(1), np.ones(2000)
    cheap.ready(3, small)
    costly(3, large)  # a quick call, so that the next is made on this thread

    def pool():
        with progress_bar(2, None), Threads(1) as threads:
            list(threads.map(partial(cheap, ENDLESS), [small, small]))

    def three():
        return cheap(3, small)[0]

    atexit.register(print, "exit handler ran")
    for name, endless, brief in (
        ("tracing", partial(slow_to_trace, 3), partial(slow_to_trace, 3)),
        ("callback", partial(calling_back, nap, small), partial(calling_back, lambda x: x, 3)),
        ("cheap", partial(cheap, ENDLESS, small), three),
        ("costly", partial(costly, ENDLESS, large), lambda: costly(3, large)[0]),
        ("finaliser", tidy, three),
        ("pool", pool, three),
    ):
        try:
            print(name, "begins")
            endless()
        except KeyboardInterrupt:
            print(name, "interrupted, then", brief())
    sys.exit(7)


def compilation():
    @compiled
    def vast(x):
        for step in range(300):
            x = jnp.sin(x) * step + jnp.cumsum(x)
        return x

    def announce(event, value, fun_name=""):
        if "backend_compile" in event and "vast" in fun_name:
            print("handed to XLA")

    jax.monitoring.register_scalar_listener(announce)
    vast(np.ones(50))


{"session": session, "compilation": compilation}[sys.argv[1]]()
