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
from ecojax.studies.kernel import Job, Source
from ecojax.studies.results import LOGLIK, Columns
from ecojax.studies.store import Shelf, differing

_BLOCK, _MOST_MARKS = 32, 2**14
_MARKING_SECONDS, _RERUN_SECONDS = 2.0, 10.0


def check_code(shelf: Shelf, job: Job, run: Callable[[range], Columns], replicates: int) -> None:
    """Raise unless this job gives what the shelf holds, and then record its code."""
    if not (watch := Watch(job)):
        return
    stored = shelf.code()
    known = stored.get("marks", np.zeros(0))
    marks = _marks(job.source, len(known), replicates) if Watch(job.source) else known
    if not same_marks(marks[: len(known)], known):
        raise shelf.refusal("was fitted to other simulated data")
    if stored.get("digest") != watch.digest():
        _run_again(shelf, job, run, lenient=stored.get("engine") != engine())
    if stored.get("digest") != watch.digest() or len(marks) > len(known):
        # The replicates of an earlier engine stay in the store, and so does its name.
        writer = stored.get("engine") if shelf.count() else engine()
        shelf.keep_code({"digest": watch.digest(), "marks": marks, "engine": writer})


def first_marks(source: Source, first: int = 0) -> Float[np.ndarray, " block"]:
    """A number for each of a few data sets, which nearly any change to the data would alter."""
    return np.asarray(_mark(source, np.arange(first, first + _BLOCK, dtype=np.uint32)))


def same_marks(ours: np.ndarray, theirs: np.ndarray) -> bool:
    return np.allclose(ours, theirs, 1e-10, 1e-7)


def _marks(source: Source, least: int, wanted: int) -> Float[np.ndarray, " replicates"]:
    blocks = [first_marks(source)]
    end = time.perf_counter() + _MARKING_SECONDS
    while (count := len(blocks) * _BLOCK) < least or (
        count < min(wanted, _MOST_MARKS) and time.perf_counter() < end
    ):
        blocks.append(first_marks(source, count))
    return np.concatenate(blocks)


def _run_again(shelf: Shelf, job: Job, run: Callable[[range], Columns], lenient: bool) -> None:
    """`lenient` allows for replicates from another release, whose search may have differed."""
    held, end = shelf.collected(), time.perf_counter() + _RERUN_SECONDS
    own_model = bool(Watch((job.source, job.problem)))
    first, size, count = 0, 4, len(held.filled)
    while first < count and (not first or time.perf_counter() < end):
        first += int(held.filled[first:].argmax())
        rows = range(first, min(first + size, count))
        filled = held.filled[first : rows.stop]
        ours = {key: column[filled] for key, column in run(rows).items()}
        theirs = {key: held.columns[key][first : rows.stop][filled] for key in ours}
        if lenient:
            theirs |= {key: column for key, column in ours.items() if key[0] in ("se", "df")}
        moved, changed = differing(theirs, ours)
        if lenient:
            moved &= own_model & (ours[LOGLIK] < theirs[LOGLIK])
        if (moved | changed).any():
            replicate = np.array(rows)[filled][moved | changed][0]
            raise shelf.refusal(f"gave another result for replicate {replicate}")
        first, size = rows.stop, size + size // 2


@compiled
def _mark(source: Source, replicates: Int[Array, " block"]) -> Float[Array, " block"]:
    def one(replicate: Array) -> Array:
        leaves = jax.tree.leaves(source.draw(replicate)[0].observations())
        values = jnp.concatenate([jnp.zeros(0), *(jnp.ravel(leaf) for leaf in leaves)])
        weights = 2 + jnp.sin(jnp.arange(values.size))
        return weights @ jnp.arcsinh(jnp.nan_to_num(values, nan=-0.5, posinf=1e300, neginf=-1e300))

    return jax.lax.map(one, replicates)
