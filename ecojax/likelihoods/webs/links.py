"""A sparse web's links as lists, over which a CPU sums twice as fast as over a matrix.

Each group's links fill columns of one height. A sum goes down the columns, and then over those of
each group. Both only gather, which is several times cheaper than scattering. A group's first column
is at its own position, so only its further ones are looked up.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt

from ecojax.likelihoods.domains import Values
from ecojax.likelihoods.webs.arrays import ByGroup

ByLink: TypeAlias = Float[Array, "height columns"]

_HEIGHT = 6
_VECTOR = 8  # axes are padded to a multiple of this, so that no loop has a scalar remainder


class Links(NamedTuple):
    """Links in columns by predator. Padding points to the last column, which is empty."""

    real: Bool[Values, "height columns"]
    prey: UInt[Values, "height columns"]
    predator: UInt[Values, " columns"]
    predator_columns: UInt[Values, "most padded"]
    by_prey: UInt[Values, "height prey_columns"]  # flat positions of the links inside the web
    prey_columns: UInt[Values, "prey_most padded"]

    def of(self, matrix: Float[Array, "#prey #groups"]) -> ByLink:
        """Each link's entry, or the one that all share."""
        rows, columns = matrix.shape
        if matrix.size == 1:
            return matrix[0, 0]
        return matrix[self.prey * (rows > 1), self.predator * (columns > 1)]


def list_links(linked: Bool[np.ndarray, "groups+1 groups"]) -> Links:
    return _listed(linked.tobytes(), linked.shape[1])


def summed(links: Links, flows: Callable[[], ByLink], groups: int) -> tuple[ByGroup, ByGroup]:
    """The sums of `flows()` for each predator, and for each prey."""

    def computed() -> tuple[Array, Array]:
        values = flows()
        return jnp.ones(_HEIGHT) @ values, values.ravel()

    def empty() -> tuple[Array, Array]:
        return jnp.zeros(len(links.predator)), jnp.zeros(links.real.size)

    # A branch keeps XLA from fusing these arrays into the gathers, and so computing them again.
    eaten, values = jax.lax.cond(links.real.any(), computed, empty)
    lost = take(values, links.by_prey).sum(0)
    eaten = eaten[:groups] + take(eaten, links.predator_columns).sum(0)[:groups]
    first, *others = take(lost, links.prey_columns)  # added by rows, to fuse with what follows
    return eaten, lost[:groups] + sum(others, first)[:groups]


def take(vector: Float[Array, " size"], places: UInt[Values, "*shape"]) -> Float[Array, "*shape"]:
    """`vector[places]`, without widening the indices: narrow ones are loaded four at a time."""
    axes = jax.lax.GatherDimensionNumbers((), (0,), (0,))
    return jax.lax.gather(vector, places[..., None], axes, (1,), mode="promise_in_bounds")


@lru_cache(8)
def _listed(linked: bytes, groups: int) -> Links:
    prey, predator = np.nonzero(np.frombuffer(linked, bool).reshape(-1, groups))
    slots, owner, predator_columns = _columns(predator, groups)
    real, prey_of = slots >= 0, np.append(prey, 0)[slots]
    inside = real & (prey_of < groups)
    by_prey, _, prey_columns = _columns(prey_of[inside], groups)
    by_prey = np.append(np.flatnonzero(inside), real.size - 1)[by_prey]
    kind = np.uint16 if max(real.size, by_prey.size, groups) < 2**16 else np.uint32
    indices = prey_of, owner, predator_columns, by_prey, prey_columns
    return Links(real, *(index.astype(kind) for index in indices))


def _columns(owners: Int[np.ndarray, " items"], groups: int) -> tuple[np.ndarray, ...]:
    """Items in columns, padded with -1; each column's group; and each group's further ones."""
    counts = np.bincount(owners, minlength=groups)
    further = np.maximum(counts - 1, 0) // _HEIGHT
    owner = np.append(np.arange(groups), np.repeat(np.arange(groups), further))
    slots = np.full((_HEIGHT, _padded(len(owner) + 1)), -1)
    columns = np.full((1 + max(further.max(), 1), _padded(groups)), slots.shape[1] - 1)
    for group in range(groups):
        own, items = np.flatnonzero(owner == group), np.flatnonzero(owners == group)
        column, row = np.divmod(np.arange(len(items)), _HEIGHT)
        slots[row, own[column]], columns[: len(own), group] = items, own
    return slots, np.pad(owner, (0, slots.shape[1] - len(owner))), columns[1:]


def _padded(size: int) -> int:
    return -(-size // _VECTOR) * _VECTOR
