"""The Cholesky factor of a sparse matrix, and its selected inverse.

Columns are grouped in fronts. A front is a dense block of pivots, with the rows below it that
they reach: its boundary. Fronts that do not depend on each other form a stage, which is padded to
one size and factored as one batch. So a large matrix is a few dense operations, on any device.
"""

from typing import NamedTuple, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ecojax.core.lapack import MOST_WORK
from ecojax.numerics.blocks import inverse_root

Stored: TypeAlias = Array | np.ndarray  # made on the host, and then perhaps traced
Entries: TypeAlias = Float[Array, " entries"]  # the diagonal, and then the rest of one triangle
Vector: TypeAlias = Float[Array, " size"]


class Stage(eqx.Module):
    """Its `panels` are a run of one flat array: all its pivot blocks, then the blocks below."""

    boundary: Int[Stored, "fronts rows"]  # slots; padding points at the spare slot
    sources: Int[Stored, " updates"]  # into the boundary's products with itself
    targets: Int[Stored, " updates"]  # into the panels of later stages
    pivots: int = eqx.field(static=True)

    @property
    def slots(self) -> int:
        return len(self.boundary) * self.pivots

    @property
    def panels(self) -> int:
        return self.slots * (self.pivots + self.boundary.shape[1])


class SparseFactor(NamedTuple):
    """The lower factor R by stage: its pivot blocks inverted, and the blocks below them."""

    inverses: tuple[Float[Array, "fronts pivots pivots"], ...]
    below: tuple[Float[Array, "fronts rows pivots"], ...]

    def log_determinant(self) -> Float[Array, ""]:
        """Of the matrix itself. It is not finite unless the matrix is positive definite."""
        diagonals = [one.reshape(len(one), -1)[:, :: one.shape[1] + 1] for one in self.inverses]
        return -2 * jnp.log(jnp.concatenate([one.ravel() for one in diagonals])).sum()


class Elimination(eqx.Module):
    """The order of work for one pattern, made by `fronts.eliminate`."""

    stages: tuple[Stage, ...]
    slots: Int[Stored, " size"]  # of each element among the padded pivots
    elements: Int[Stored, " slots"]  # the reverse; padding is one past the end
    places: Int[Stored, " entries"]  # in the panels
    padding: Int[Stored, " padded"]  # the places of its diagonal

    def factorise(self, entries: Entries) -> SparseFactor:
        panels = jnp.zeros(sum(stage.panels for stage in self.stages))
        panels = at(at(panels, self.places, "set", entries), self.padding, "set", 1.0)
        inverses, belows = [], []
        for stage, first in zip(self.stages, self._starts("panels"), strict=True):
            (fronts, rows), pivots = stage.boundary.shape, stage.pivots
            middle = first + stage.slots * pivots
            lower = panels[first:middle].reshape(fronts, pivots, pivots)
            inverse = _inverse_roots(_symmetric(lower))
            below = panels[middle : first + stage.panels].reshape(fronts, rows, pivots)
            below = below @ inverse.mT
            if rows:
                update = at((below @ below.mT).ravel(), stage.sources, "get")
                panels = at(panels, stage.targets, "add", -update)
            inverses.append(inverse)
            belows.append(below)
        return SparseFactor(tuple(inverses), tuple(belows))

    def blank(self) -> SparseFactor:
        """Zeros in the shape of a factor, to begin a loop with."""
        shapes = [(*stage.boundary.shape, stage.pivots) for stage in self.stages]
        inverses = (jnp.zeros((fronts, pivots, pivots)) for fronts, _, pivots in shapes)
        return SparseFactor(tuple(inverses), tuple(map(jnp.zeros, shapes)))

    def whiten(self, factor: SparseFactor, vector: Vector) -> Vector:
        """R^-1 v. Its squared length is v' A^-1 v."""
        return at(self._forward(factor, self._spread(vector)), self.slots, "get")

    def colour(self, factor: SparseFactor, vector: Vector) -> Vector:
        """R^-T v. It turns standard normal draws into draws with precision A."""
        return at(self._backward(factor, self._spread(vector)), self.slots, "get")

    def solve(self, factor: SparseFactor, vector: Vector) -> Vector:
        whitened = self._forward(factor, self._spread(vector))
        return at(self._backward(factor, whitened), self.slots, "get")

    def selected_inverse(self, factor: SparseFactor) -> Entries:
        """The entries of A^-1 where A has its own, by Takahashi's recursion."""
        panels = jnp.zeros(sum(stage.panels for stage in self.stages))
        steps = zip(self.stages, self._starts("panels"), *factor, strict=True)
        for stage, first, inverse, below in reversed(list(steps)):
            (fronts, rows), own = stage.boundary.shape, inverse.mT @ inverse
            parts = []
            if rows:
                known = at(panels, stage.targets, "get")
                outer = at(jnp.zeros(fronts * rows**2), stage.sources, "set", known)
                gain = below @ inverse
                cross = _symmetric(outer.reshape(fronts, rows, rows)) @ gain
                own, parts = own + gain.mT @ cross, [-cross.ravel()]
            found = jnp.concatenate([own.ravel(), *parts])
            panels = jax.lax.dynamic_update_slice(panels, found, [first])
        return at(panels, self.places, "get")

    def _starts(self, kind: str) -> list[int]:
        sizes = [getattr(stage, kind) for stage in self.stages]
        return [sum(sizes[:place]) for place in range(len(sizes))]

    def _spread(self, vector: Vector) -> Float[Array, " slots"]:
        return at(jnp.append(vector, 0), self.elements, "get")

    def _forward(self, factor: SparseFactor, vector: Array) -> Array:
        parts = []
        for stage, first, inverse, below in zip(
            self.stages, self._starts("slots"), *factor, strict=True
        ):
            own = _times(inverse, vector[first : first + stage.slots].reshape(-1, stage.pivots))
            if below.size:
                vector = at(vector, stage.boundary, "add", -_times(below, own))
            parts.append(own.ravel())
        return jnp.concatenate([*parts, jnp.zeros(1)])

    def _backward(self, factor: SparseFactor, vector: Array) -> Array:
        steps = zip(self.stages, self._starts("slots"), *factor, strict=True)
        for stage, first, inverse, below in reversed(list(steps)):
            own = vector[first : first + stage.slots].reshape(-1, stage.pivots)
            if below.size:
                own -= _by_rows(at(vector, stage.boundary, "get"), below)
            vector = jax.lax.dynamic_update_slice(vector, _by_rows(own, inverse).ravel(), [first])
        return vector


@jax.custom_jvp
def log_determinant(plan: Elimination, entries: Entries) -> Float[Array, ""]:
    """Its derivative is the selected inverse, which is far cheaper than autodiff's."""
    return plan.factorise(entries).log_determinant()


@log_determinant.defjvp
def _trace(inputs: tuple[Elimination, Entries], changes: tuple[object, Entries]) -> tuple:
    plan, entries = inputs
    factor = plan.factorise(entries)
    counts = jnp.where(jnp.arange(len(entries)) < len(plan.slots), 1, 2)
    return factor.log_determinant(), (counts * plan.selected_inverse(factor)) @ changes[1]


def _inverse_roots(blocks: Array) -> Array:
    """In even groups that `avoid_deadlock` leaves whole, which compile far faster than its own."""
    count, size = blocks.shape[:2]
    groups = -(-count // max(1, MOST_WORK // size**3))
    if groups == 1:
        return inverse_root(blocks)
    spare = jnp.broadcast_to(jnp.eye(size), (-count % groups, size, size))
    grouped = jnp.concatenate([blocks, spare]).reshape(groups, -1, size, size)
    return jax.lax.map(inverse_root, grouped).reshape(-1, size, size)[:count]


def _symmetric(lower: Array) -> Array:
    size = lower.shape[-1]
    return jnp.where(jnp.arange(size)[:, None] >= jnp.arange(size), lower, lower.mT)


def _times(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]


def _by_rows(vectors: Array, matrices: Array) -> Array:
    return (vectors[:, None] @ matrices)[:, 0]


def at(values: Stored, index: Stored | tuple, method: str, *given: Array | float) -> Array:
    """Indexing with no check of bounds, which would double its time."""
    options = {"mode": "promise_in_bounds", "wrap_negative_indices": False}
    return getattr(jnp.asarray(values).at[index], method)(*given, **options)
