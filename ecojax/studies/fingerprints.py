"""Whether a user's code still gives the replicates that a store holds.

Four pilots miss an edit to a rare event. So a store also keeps a number for each of its first data
sets, and after any edit its replicates are run again, for as long as one would wait.
"""

import time
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ecojax.core.code_digests import Watch
from ecojax.core.programs import engine
from ecojax.core.runtime import compiled
from ecojax.studies.kernel import Task
from ecojax.studies.replicates.job import RERUN_SECONDS
from ecojax.studies.replicates.rows import matching
from ecojax.studies.results import LOGLIK, Columns, differing
from ecojax.studies.sources import Source
from ecojax.studies.store import EstimatorShelf

_BLOCK, _MOST_MARKS = 32, 2**14
_MARKING_SECONDS = 2.0


def check_code(
    shelf: EstimatorShelf, task: Task, run: Callable[[range], Columns], replicates: int
) -> None:
    """Raise unless this task gives what the shelf holds, and then record its code."""
    if not (watch := Watch(task)):
        return
    stored = shelf.code()
    known = stored.get("marks", np.zeros(0))
    marks = _marks(task.source, len(known), replicates) if Watch(task.source) else known
    if not matching(marks[: len(known)], known).all():
        raise shelf.edited("was fitted to other simulated data")
    if stored.get("digest") != watch.digest():
        _run_again(shelf, task, run, lenient=stored.get("engine") != engine())
    if stored.get("digest") != watch.digest() or len(marks) > len(known):
        # The replicates of an earlier engine stay in the store, and so does its name.
        writer = stored.get("engine") if shelf.count() else engine()
        shelf.keep_code({"digest": watch.digest(), "marks": marks, "engine": writer})


def first_marks(source: Source, first: int = 0) -> Float[np.ndarray, " block"]:
    """A number for each of a few data sets, which nearly any change to the data would alter."""
    return np.asarray(_mark(source, np.arange(first, first + _BLOCK, dtype=np.uint32)))


def _marks(source: Source, least: int, wanted: int) -> Float[np.ndarray, " replicates"]:
    blocks = [first_marks(source)]
    end = time.perf_counter() + _MARKING_SECONDS
    while (count := len(blocks) * _BLOCK) < least or (
        count < min(wanted, _MOST_MARKS) and time.perf_counter() < end
    ):
        blocks.append(first_marks(source, count))
    return np.concatenate(blocks)


def _run_again(
    shelf: EstimatorShelf, task: Task, run: Callable[[range], Columns], lenient: bool
) -> None:
    """`lenient` allows for replicates from another release, whose search may have differed."""
    own_model = bool(Watch((task.source, task.problem)))
    for numbers, theirs, ours in shelf.collected().run_again(run, 4, RERUN_SECONDS):
        if lenient:
            theirs |= {key: column for key, column in ours.items() if key[0] in ("se", "df")}
        moved, changed = differing(theirs, ours)
        if lenient:
            moved &= own_model & (ours[LOGLIK] < theirs[LOGLIK])
        if (moved | changed).any():
            raise shelf.edited(f"gave another result for replicate {numbers[moved | changed][0]}")


@compiled
def _mark(source: Source, replicates: Int[Array, " block"]) -> Float[Array, " block"]:
    def one(replicate: Array) -> Array:
        leaves = jax.tree.leaves(source.draw(replicate)[0].observations())
        values = jnp.concatenate([jnp.zeros(0), *(jnp.ravel(leaf) for leaf in leaves)])
        weights = 2 + jnp.sin(jnp.arange(values.size))
        return weights @ jnp.arcsinh(jnp.nan_to_num(values, nan=-0.5, posinf=1e300, neginf=-1e300))

    return jax.lax.map(one, replicates)
