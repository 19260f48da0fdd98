"""Replicates that are the rows of a pytree. On a CPU, any number of them compiles once."""

from collections.abc import Callable, Mapping
from functools import partial

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import PyTree

from ecojax.core.code_digests import Watch
from ecojax.core.devices import AXIS
from ecojax.core.memory import device_bytes, is_accelerated, lanes_for, narrowed, traced_bytes
from ecojax.core.runtime import compiled
from ecojax.studies.replicates.driver import Driver
from ecojax.studies.replicates.job import RERUN_SECONDS, Collector, Job
from ecojax.studies.replicates.shelf import Shelf

_CPU_BLOCK = 32
_MOST_BYTES = 2**22  # of one run's inputs, which a Dask task carries
_MARK = "inputs"
_SERIAL = Driver()


def each_row(
    function: Callable[..., PyTree],
    shared: PyTree,
    rows: PyTree,
    driver: Driver = _SERIAL,
    shelf: Shelf | None = None,
    tolerance: float = 1e-6,
) -> PyTree:
    """`function(shared, row)` along the first axis of `rows`, as NumPy arrays.

    A shelf supplies the rows whose inputs it has met. Its results, and those of a worker, must be
    ours to within the relative `tolerance`.
    """
    leaves, form = jax.tree.flatten(rows)
    job, count = _Rows(function, shared, rows, driver.mesh, tolerance), len(leaves[0])
    job.longest = _MOST_BYTES // sum(leaf[:1].nbytes for leaf in leaves)
    marks = {} if shelf is None else {_MARK: marks_of(rows)}

    def inputs(span: range) -> PyTree:
        return jax.tree.unflatten(form, [leaf[span.start : span.stop] for leaf in leaves])

    def columns(span: range, part: PyTree) -> dict[str, np.ndarray]:
        return _by_name(part) | {k: v[span.start : span.stop] for k, v in marks.items()}

    # The first block compiles on this thread, where a fault in a user's code is raised once.
    first = range(min(job.width, count))
    example = job.chunk(inputs(first))
    collector = Collector(chunk := columns(first, example), count)
    if shelf is not None:
        shelf.fill(collector := _Matching(chunk, marks[_MARK]))
        _check_results(shelf, job, collector, lambda span: _by_name(job.chunk(inputs(span))))
        driver.advance(int(collector.filled.sum()))
    if not collector.filled[: len(first)].any():
        driver.keep(first, chunk, collector, shelf)
    driver.run(job, collector, inputs, columns, shelf)
    found = [collector.columns[name] for name in _by_name(example)]
    return jax.tree.unflatten(jax.tree.structure(example), found)


def repeated(tree: PyTree, count: int) -> PyTree:
    """`count` copies along a new first axis."""
    return jax.tree.map(lambda leaf: np.broadcast_to(leaf, (count, *np.shape(leaf))), tree)


def marks_of(rows: PyTree) -> np.ndarray:
    """A number for each row, which nearly any change to it would alter. Leaves have no order."""

    def mark(leaf: np.ndarray) -> np.ndarray:
        values = np.nan_to_num(leaf.reshape(len(leaf), -1).astype(float), False, -0.5, 1e99, -1e99)
        return np.arcsinh(values) @ (2 + np.sin(np.arange(values.shape[1])))

    return np.sum([mark(leaf) for leaf in jax.tree.leaves(rows)], axis=0)


def matching(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """Which marks are the same, allowing for rounding on another machine."""
    return np.isclose(ours, theirs, 1e-10, 1e-7)


class _Matching(Collector[str]):
    """Takes only the rows that were computed from our inputs."""

    def __init__(self, example: Mapping[str, np.ndarray], marks: np.ndarray) -> None:
        super().__init__(example, len(marks))
        self._marks, self.took_all = marks, True

    def put(self, rows: range, chunk: Mapping[str, np.ndarray]) -> None:
        ours = self._marks[rows.start : rows.stop]
        taken = np.flatnonzero(matching(ours, chunk[_MARK][: len(ours)]))
        for name, column in self.columns.items():
            column[rows.start + taken] = chunk[name][taken]
        self.filled[rows.start + taken] = True
        self.took_all &= len(taken) == len(rows)


class _Rows(Job[PyTree, PyTree]):
    def __init__(
        self,
        function: Callable[..., PyTree],
        shared: PyTree,
        rows: PyTree,
        mesh: Mesh | None,
        tolerance: float,
    ) -> None:
        self._in_turn, self._devices = not is_accelerated(), mesh.size if mesh else 1
        self.width = _CPU_BLOCK * self._devices
        if not self._in_turn:
            needed = traced_bytes(function, shared, jax.tree.map(lambda leaf: leaf[0], rows))
            share = max(1, len(jax.tree.leaves(rows)[0]) // self._devices)
            self.width = lanes_for(needed, device_bytes(), share) * self._devices
        self.arguments = function, self._in_turn, mesh, shared if mesh else jax.device_put(shared)
        self.tolerance = tolerance

    def chunk(self, rows: PyTree) -> PyTree:
        leaves, form = jax.tree.flatten(rows)
        count, parts, at = len(leaves[0]), [], 0
        while at < count:
            width = self.width  # which another thread may change
            end = at + width
            taken = slice(at, end) if end <= count else np.arange(at, end) % count
            block = jax.tree.unflatten(form, [leaf[taken] for leaf in leaves])
            try:
                parts.append(jax.tree.map(np.asarray, _block(*self.arguments, block)))
                at = end
            except (RuntimeError, ValueError, MemoryError) as error:
                lanes = narrowed(1 if self._in_turn else width // self._devices, error)
                self.width = min(self.width, lanes * self._devices)
        return jax.tree.map(lambda *blocks: np.concatenate(blocks)[:count], *parts)

    def check(self, rows: PyTree) -> Callable[[], bool] | None:
        if not Watch(self.arguments):
            return None
        ours = _by_name(self.chunk(rows))
        return lambda: not self.differing(ours, _by_name(self.chunk(rows))).any()

    def differing(
        self, theirs: Mapping[str, np.ndarray], ours: Mapping[str, np.ndarray]
    ) -> np.ndarray:
        """By row, allowing for rounding on another machine."""
        found = []
        for name, column in ours.items():
            new, old = (c.reshape(len(c), -1).astype(float) for c in (column, theirs[name]))
            size = np.abs(np.where(np.isfinite(new), new, 0)).max(1, keepdims=True)
            found.append(~np.isclose(old, new, 0, self.tolerance * size, equal_nan=True).all(1))
        return np.any(found, axis=0)


def _check_results(
    shelf: Shelf, job: _Rows, held: _Matching, run: Callable[[range], dict[str, np.ndarray]]
) -> None:
    """A block of the stored rows is run again, and after an edit to a user's code many more."""
    digest = watch.digest() if (watch := Watch(job.arguments)) else None
    edited = shelf.code().get("digest") != digest
    for numbers, theirs, ours in held.run_again(run, job.width, RERUN_SECONDS * edited):
        if (changed := job.differing(theirs, ours)).any():
            raise shelf.edited(f"gave another result for replicate {numbers[changed][0]}")
    if edited:
        checked = held.took_all and shelf.count() <= len(held.filled)
        shelf.keep_code({"digest": digest if checked else "unknown"})


def _by_name(tree: PyTree) -> dict[str, np.ndarray]:
    named = jax.tree.leaves_with_path(tree)
    return {jax.tree_util.keystr(path, simple=True, separator="."): leaf for path, leaf in named}


@partial(compiled, static_argnums=(0, 1, 2), wide=True)
def _block(
    function: Callable[..., PyTree], in_turn: bool, mesh: Mesh | None, shared: PyTree, rows: PyTree
) -> PyTree:
    def own(shared: PyTree, rows: PyTree) -> PyTree:
        # A CPU is faster with one row at a time: no refit then waits for the slowest of its block.
        one = partial(function, shared)
        return jax.lax.map(one, rows) if in_turn else jax.vmap(one)(rows)

    if mesh is None:
        return own(shared, rows)
    specs = PartitionSpec(), PartitionSpec(AXIS)
    spread = jax.shard_map(own, mesh=mesh, in_specs=specs, out_specs=specs[1], check_vma=False)
    return spread(shared, rows)
