"""Runs replicates and scenarios in chunks of one size, so that their number compiles nothing."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np

from ecojax.core import EcojaxError
from ecojax.core.interrupts import Threads
from ecojax.core.runtime import compiled, stream_count
from ecojax.fisheries.evaluate_strategies.loop import Case, Procedure, closed_loop

MOST_STEPS = 20_000_000  # replicates times years. Their paths take about 3 GB

_CPU_CHUNK, _DEVICE_CHUNK = 32, 4096

Paths = dict[str, np.ndarray]


def run_scenarios(scenarios: Sequence[tuple[Procedure, Case]], cores: int | None) -> list[Paths]:
    """The paths of each scenario's replicates. Scenarios of the same form run as one batch."""
    groups: dict[Any, list[int]] = {}
    for number, (procedure, cases) in enumerate(scenarios):
        shapes = tuple(np.shape(leaf) for leaf in jax.tree.leaves(cases))
        constants = tuple(np.asarray(leaf).tobytes() for leaf in jax.tree.leaves(procedure))
        form = jax.tree.structure((procedure, cases)), shapes, constants
        groups.setdefault(form, []).append(number)
    found: dict[int, Paths] = {}
    for numbers in groups.values():
        cases = _joined([scenarios[number][1] for number in numbers])
        procedure = scenarios[numbers[0]][0].for_records(cases.catches.shape[1])
        paths = each_row(closed_loop, procedure, cases, cores)
        parts = {name: np.split(values, len(numbers)) for name, values in paths.items()}
        for place, number in enumerate(numbers):
            found[number] = {name: values[place] for name, values in parts.items()}
    return [found[number] for number in range(len(scenarios))]


def each_row(function: Callable[[Any, Any], Any], shared: Any, rows: Any, cores: int | None) -> Any:
    """`function(shared, row)` along the first axis of `rows`, with one stream for each core."""
    on_cpu = jax.default_backend() == "cpu"
    streams = stream_count(cores)
    size, count = _CPU_CHUNK if on_cpu else _DEVICE_CHUNK, len(jax.tree.leaves(rows)[0])
    padded = np.arange(-(-count // size) * size) % count
    leaves, form = jax.tree.flatten(jax.tree.map(lambda leaf: leaf[padded], rows))
    shared = jax.device_put(shared)

    def chunk(first: int) -> Any:
        part = jax.tree.unflatten(form, [leaf[first : first + size] for leaf in leaves])
        return jax.tree.map(np.asarray, _chunk(function, on_cpu, shared, part))

    try:
        compiling = chunk(0)
    except jax.errors.JAXTypeError as error:
        raise EcojaxError(
            "A rule runs inside compiled code, so it must use jax.numpy, with jnp.where in place "
            f"of if, min and max. {str(error).splitlines()[0]}"
        ) from error
    with Threads(streams) as pool:
        chunks = [compiling, *pool.map(chunk, range(size, count, size))]
    return jax.tree.map(lambda leaf: leaf[:count], _joined(chunks))


def yearly_noise(seed: int, stream: int, years: range, count: int) -> np.ndarray:
    """Normal numbers, replicates by years. None depends on how many there are of either."""
    seeds = ([seed, 1 + stream, year % 2**32] for year in years)
    rows = [np.random.default_rng(own).standard_normal(count) for own in seeds]
    return np.reshape(rows, (len(years), count)).T


def repeated(tree: Any, count: int) -> Any:
    """`count` copies along a new first axis."""
    return jax.tree.map(lambda leaf: np.broadcast_to(leaf, (count, *np.shape(leaf))), tree)


@partial(compiled, static_argnums=(0, 1))
def _chunk(function: Callable[[Any, Any], Any], in_turn: bool, shared: Any, rows: Any) -> Any:
    # A CPU is faster with one row at a time: no refit then waits for the slowest of its chunk.
    one = partial(function, shared)
    return jax.lax.map(one, rows) if in_turn else jax.vmap(one)(rows)


def _joined(trees: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *trees)
