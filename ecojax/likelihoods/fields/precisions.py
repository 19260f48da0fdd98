"""Precision matrices, each of which knows its products, its determinant and its draws."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import log, pi, prod
from typing import Self, TypeAlias
from zlib import crc32

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from ecojax.core import EcojaxError, Scalar
from ecojax.core.derivatives import jvp_of_changes
from ecojax.numerics.cholesky import Elimination, Stored, at, log_determinant

Field: TypeAlias = Float[Array, "... nodes"]

_WIDEST = 32  # terms of a product that are written out


class Precision(eqx.Module):
    """The inverse covariance of a field of this `shape`. Methods take batch axes first."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]: ...

    @abstractmethod
    def times(self, field: Field) -> Field:
        """The matrix times a field."""

    @abstractmethod
    def log_determinant(self) -> Scalar:
        """It is NaN unless the matrix is positive definite."""

    @abstractmethod
    def colour(self, noise: Field) -> Field:
        """Turns standard normal draws into draws of the field."""

    def log_constant(self) -> Scalar:
        """The log density of a field of zeros."""
        return (self.log_determinant() - prod(self.shape) * log(2 * pi)) / 2


@jax.custom_jvp
def quadratic(precision: Precision, field: Field) -> Float[Array, "..."]:
    """x' Q x. Its gradient is a product with Q, where autodiff's would be a slow scatter."""
    return _inner(precision, field, precision.times(field))


@partial(quadratic.defjvp, symbolic_zeros=True)
def _quadratic_change(inputs: tuple[Precision, Field], changes: tuple) -> tuple[Array, Array]:
    precision, field = inputs
    product = precision.times(field)

    def expansion(moved: Precision, near: Field) -> Array:
        return _inner(precision, field, moved.times(field)) + 2 * _inner(precision, near, product)

    return _inner(precision, field, product), jvp_of_changes(expansion, inputs, changes)


def _inner(precision: Precision, first: Field, second: Field) -> Float[Array, "..."]:
    return (first * second).sum(tuple(range(-len(precision.shape), 0)))


class Pattern(eqx.Module):
    """Where a symmetric matrix has its `Entries`, and how it is factored."""

    rows: Int[Stored, " entries"]
    columns: Int[Stored, " entries"]
    # The columns and places in `Entries` of each row's first few. Padding is one past the end.
    neighbours: Int[Stored, "2 width size"]
    overflow: Int[Stored, "3 rest"]  # the rows, columns and places of the others
    plan: Elimination
    checksum: int = eqx.field(static=True)  # so that a sum can tell, under a trace, that they match

    @classmethod
    def of(
        cls, rows: Int[np.ndarray, " pairs"], columns: Int[np.ndarray, " pairs"], size: int
    ) -> Self:
        from ecojax.numerics import fronts

        graph = fronts.symmetric_graph(rows, columns, size)
        found = fronts.find_fronts(graph)
        fronts.check_memory(found.entries(), f"A precision of {size:,} rows")
        ends = np.array(fronts.triangle(graph), dtype=np.int32)
        plan = fronts.eliminate(found, *ends)
        return cls(ends[0], ends[1], *_by_row(ends[0], ends[1], size), plan, crc32(ends.tobytes()))

    def summed(
        self, rows: np.ndarray, columns: np.ndarray, values: np.ndarray
    ) -> Float[np.ndarray, " entries"]:
        """The entries of the matrix that sums these values, of which one triangle is read."""
        size, lower = len(self.plan.slots), rows >= columns
        keys = np.asarray(self.rows, np.int64) * size + np.asarray(self.columns)
        order = np.argsort(keys)
        wanted = rows[lower].astype(np.int64) * size + columns[lower]
        return np.bincount(order[np.searchsorted(keys[order], wanted)], values[lower], len(keys))


class SparsePrecision(Precision):
    """A sparse symmetric matrix. Those of one pattern add, and scale by a number."""

    pattern: Pattern
    entries: Float[Stored, " entries"]

    __array_ufunc__ = None  # so that a NumPy number on the left leaves the product to this class

    @property
    def shape(self) -> tuple[int]:
        return (len(self.pattern.plan.slots),)

    def times(self, field: Field) -> Field:
        entries, (columns, places) = jnp.append(self.entries, 0), self.pattern.neighbours
        weights = at(entries, places, "get")
        total = entries[: self.shape[0]] * field
        for rank in range(len(columns)):  # written out, since a sum over an axis is slower
            total += weights[rank] * at(field, (..., columns[rank]), "get")
        rows, columns, places = self.pattern.overflow
        if not len(rows):
            return total
        terms = at(entries, places, "get") * at(field, (..., columns), "get")
        return at(total, (..., rows), "add", terms)

    def log_determinant(self) -> Scalar:
        return log_determinant(self.pattern.plan, jnp.asarray(self.entries))

    def colour(self, noise: Field) -> Field:
        return self._by_factor(Elimination.colour, noise)

    def solve(self, field: Field) -> Field:
        return self._by_factor(Elimination.solve, field)

    def __add__(self, other: "SparsePrecision") -> Self:
        if (
            not isinstance(other, SparsePrecision)
            or other.pattern.checksum != self.pattern.checksum
        ):
            raise EcojaxError(
                "Only sparse precisions of one pattern can be added. Make them all in one call of "
                "ej.likelihoods.sparse_precisions."
            )
        return replace(self, entries=self.entries + other.entries)

    def __sub__(self, other: "SparsePrecision") -> Self:
        return self + -1.0 * other

    def __mul__(self, number: ArrayLike) -> Self:
        if isinstance(number, Precision) or jnp.ndim(number):
            raise EcojaxError("A sparse precision can be scaled by one number only.")
        return replace(self, entries=self.entries * number)

    __rmul__ = __mul__

    def __truediv__(self, number: ArrayLike) -> Self:
        return self * (1 / jnp.asarray(number))

    def _by_factor(self, method: Callable[..., Array], fields: Field) -> Field:
        plan = self.pattern.plan
        factor = plan.factorise(jnp.asarray(self.entries))
        rows = jnp.reshape(fields, (-1, *self.shape))
        return jax.vmap(lambda row: method(plan, factor, row))(rows).reshape(fields.shape)


class Squared(Precision):
    """K diag(weights) K. Only K is factored, which has a third of the entries."""

    root: SparsePrecision
    weights: Float[Array, " nodes"]

    @property
    def shape(self) -> tuple[int]:
        return self.root.shape

    def times(self, field: Field) -> Field:
        return self.root.times(self.weights * self.root.times(field))

    def log_determinant(self) -> Scalar:
        return 2 * self.root.log_determinant() + jnp.log(self.weights).sum()

    def colour(self, noise: Field) -> Field:
        return self.root.solve(noise / jnp.sqrt(self.weights))


class FirstOrder(Precision):
    """Of a stationary AR(1) series."""

    rho: Scalar
    sd: Scalar
    length: int = eqx.field(static=True)

    @property
    def shape(self) -> tuple[int]:
        return (self.length,)

    def whiten(self, field: Field) -> Field:
        return (field - self.rho * _shifted(field, 1)) / self._innovation_sds()

    def times(self, field: Field) -> Field:
        scaled = self.whiten(field) / self._innovation_sds()
        return scaled - self.rho * _shifted(scaled, -1)

    def log_determinant(self) -> Scalar:
        return -2 * jnp.log(self._innovation_sds()).sum()

    def colour(self, noise: Field) -> Field:
        shocks = jnp.moveaxis(noise * self._innovation_sds(), -1, 0)
        series = jax.lax.scan(lambda last, new: (self.rho * last + new,) * 2, 0 * shocks[0], shocks)
        return jnp.moveaxis(series[1], 0, -1)

    def _innovation_sds(self) -> Float[Array, " length"]:
        later = jnp.sqrt((1 - self.rho) * (1 + self.rho))
        return self.sd * jnp.where(jnp.arange(self.length) == 0, 1.0, later)


class Separable(Precision):
    """The Kronecker product, for a field with the axes of `first` and then those of `second`."""

    first: Precision
    second: Precision

    @property
    def shape(self) -> tuple[int, ...]:
        return self.first.shape + self.second.shape

    def times(self, field: Field) -> Field:
        return self._along_first(self.first.times, self.second.times(field))

    def log_determinant(self) -> Scalar:
        first, second = self.first.log_determinant(), self.second.log_determinant()
        return prod(self.second.shape) * first + prod(self.first.shape) * second

    def colour(self, noise: Field) -> Field:
        return self._along_first(self.first.colour, self.second.colour(noise))

    def _along_first(self, function: Callable[[Field], Field], field: Field) -> Field:
        count = len(self.first.shape)
        own, last = range(-len(self.shape), count - len(self.shape)), range(-count, 0)
        return jnp.moveaxis(function(jnp.moveaxis(field, own, last)), last, own)


def _by_row(rows: np.ndarray, columns: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """A `Pattern`'s neighbours and overflow. Few rows overflow, since a scatter is slow."""
    places = np.arange(size, len(rows))
    both = np.hstack([[rows[size:], columns[size:], places], [columns[size:], rows[size:], places]])
    both = both[:, np.argsort(both[0], kind="stable")]
    ranks = np.arange(both.shape[1]) - np.searchsorted(both[0], both[0])
    width = min(int(np.quantile(np.bincount(both[0], minlength=size), 0.95)), _WIDEST)
    neighbours, near = np.zeros((2, width, size), np.int32), ranks < width
    neighbours[1] = len(rows)
    neighbours[:, ranks[near], both[0, near]] = both[1:, near]
    return neighbours, both[:, ~near].astype(np.int32)


def _shifted(series: Field, lag: int) -> Field:
    """Along the last axis, with zeros where it runs out."""
    return jax.lax.pad(series, 0.0, [*[(0, 0, 0)] * (series.ndim - 1), (lag, -lag, 0)])
