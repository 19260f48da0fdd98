"""Gaussian fields with sparse precisions: on a mesh, on a graph, in time, and their products."""

from functools import partial, reduce
from math import inf, pi, sqrt
from typing import TYPE_CHECKING

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from ecojax.core import EcojaxError, Scalar, positive, whole_number
from ecojax.likelihoods.calls import Call, Numbers, Size
from ecojax.likelihoods.domains import FINITE, POSITIVE, Domain
from ecojax.likelihoods.fields import meshes
from ecojax.likelihoods.fields.meshes import Mesh
from ecojax.likelihoods.fields.precisions import (
    FirstOrder,
    Pattern,
    Precision,
    Separable,
    SparsePrecision,
    Squared,
    quadratic,
)

if TYPE_CHECKING:
    from scipy.sparse import coo_array, sparray

_CORRELATION = Domain("a correlation between -1 and 1", lambda x: (x > -1) & (x < 1))
_EDGES_ACROSS = 15
_MOST_NODES = 10**7


class NeighbourGraph(eqx.Module):
    """The `weights` between neighbours, and each area's total of them on a diagonal."""

    weights: SparsePrecision
    totals: SparsePrecision


def gaussian_field(field: Numbers, precision: Precision) -> Float[Array, "..."]:
    """The log density of a Gaussian field with mean zero.

    Args:
        field: `(..., *precision.shape)`. It is latent, so no value may be missing.
        precision: From `matern`, `car`, `ar1`, `separable` or `sparse_precisions`.
    """
    shape, values = _shape("gaussian_field", precision), jnp.asarray(field, float)
    if values.shape[-len(shape) :] != shape:
        raise EcojaxError(
            f"gaussian_field: field has shape {values.shape}, but its last axes must be {shape}."
        )
    if not isinstance(values, jax.core.Tracer):
        Call("gaussian_field").given("field", field, "", FINITE)
    return _log_density(precision, values)


def simulate_gaussian_field(key: PRNGKeyArray, precision: Precision, *, size: Size = ()) -> Array:
    """Draws of the field, of shape `(*size, *precision.shape)`."""
    call = Call("simulate_gaussian_field")
    call.sized(size, "")
    shape = (*call.batch, *_shape(call.function, precision))
    return _coloured(precision, jax.random.normal(call.key(key), shape))


def sparse_precisions(*matrices: "ArrayLike | sparray") -> tuple[SparsePrecision, ...]:
    """Symmetric matrices, dense or of `scipy.sparse`, laid out on one pattern.

    Call it once, on the host. Inside a density, `a * first + b * second` is then a precision.
    """
    found = [_symmetric("sparse_precisions", matrix) for matrix in matrices]
    if len({matrix.shape for matrix in found}) != 1:
        raise EcojaxError("sparse_precisions: give one or more matrices, all of one size.")
    rows, columns = np.hstack([matrix.coords for matrix in found])
    pattern = Pattern.of(rows, columns, found[0].shape[0])
    return tuple(SparsePrecision(pattern, pattern.summed(m.row, m.col, m.data)) for m in found)


def mesh(nodes: ArrayLike, triangles: ArrayLike | None = None) -> Mesh:
    """A mesh with these nodes. Call it once, on the host.

    Args:
        nodes: `(nodes, 2)`. Their x and y, in one unit of length.
        triangles: `(triangles, 3)`. The nodes of each, counted from 0. By default, Delaunay's.
    """
    points = _points("mesh", "nodes", nodes)
    if triangles is None:
        return Mesh.of(points, meshes.delaunay(points))
    corners = np.asarray(triangles)
    if corners.shape[1:] != (3,) or not np.isin(corners, np.arange(len(points))).all():
        raise EcojaxError(
            f"mesh: triangles needs three columns of nodes, counted from 0 to {len(points) - 1}."
        )
    return Mesh.of(points, corners.astype(np.int64))


def mesh_around(points: ArrayLike, edge: float | None = None) -> Mesh:
    """An even mesh that covers these points, with a coarser margin. Call it once, on the host.

    Args:
        points: `(points, 2)`. Their x and y, in one unit of length.
        edge: The side of a triangle. Keep it under a third of the field's range. By default it is
            a fifteenth of the points' longer side.
    """
    places = _points("mesh_around", "points", points)
    extent = np.ptp(places, axis=0).max()
    if not extent > 0:
        raise EcojaxError("mesh_around: the points are all in one place. A field needs several.")
    side = extent / _EDGES_ACROSS if edge is None else positive(edge, "mesh_around: edge")
    if (1.5 * extent / side) ** 2 > _MOST_NODES:
        raise EcojaxError(
            f"mesh_around: an edge of {side:g} is too short for points that span {extent:g}. "
            "Give it in their units."
        )
    return Mesh.of(*meshes.around(places, side))


def matern(
    mesh: Mesh, range: ArrayLike, sd: ArrayLike = 1.0, anisotropy: Numbers | None = None
) -> Precision:
    """The precision of a Matérn field of smoothness 1, at the nodes of a mesh, by its SPDE.

    Args:
        mesh: From `mesh` or `mesh_around`.
        range: The distance at which the correlation is 0.14.
        sd: The standard deviation, away from the mesh's edge.
        anisotropy: `(2,)`. Any numbers a and b. The range along the angle atan2(b, a) / 2 from
            the x axis is exp(hypot(a, b)) times that across it. `range` is their geometric mean.
    """
    if not isinstance(mesh, Mesh):
        raise EcojaxError("matern: mesh must come from ej.likelihoods.mesh or mesh_around.")
    kappa = sqrt(8) / _checked("matern", "range", range, POSITIVE)
    spread = _checked("matern", "sd", sd, POSITIVE)
    xx, xy, yy = mesh.stiffness
    stiffness = xx + yy
    if anisotropy is not None:
        a, b = _checked("matern", "anisotropy", anisotropy, FINITE, (2,))
        # The exponential of [[a, b], [b, -a]], by series where hypot has no derivative.
        square = a**2 + b**2
        size = jnp.sqrt(jnp.where(small := square < 1e-4, 1.0, square))
        even = jnp.where(
            small, 1 + square / 2 * (1 + square / 12 * (1 + square / 30)), jnp.cosh(size)
        )
        odd = jnp.where(small, 1 + square / 6 * (1 + square / 20), jnp.sinh(size) / size)
        stiffness = even * stiffness + odd * (a * (xx - yy) + b * xy)
    mass = jnp.pad(kappa**2 * mesh.areas, (0, len(xx) - len(mesh.areas)))
    weights = 1 / (4 * pi * (kappa * spread) ** 2 * mesh.areas)
    return Squared(SparsePrecision(mesh.pattern, mass + stiffness), weights)


def neighbour_graph(adjacency: "ArrayLike | sparray") -> NeighbourGraph:
    """Which areas are neighbours, for `car`. Call it once, on the host.

    Args:
        adjacency: `(areas, areas)`, dense or sparse, and symmetric. It is 1, or another positive
            weight, between neighbours, and 0 elsewhere and on the diagonal.
    """
    from scipy.sparse import diags_array

    weights = _symmetric("neighbour_graph", adjacency)
    rows, columns = weights.coords
    if (wrong := (weights.data < 0) | (rows == columns)).any():
        raise EcojaxError(
            f"neighbour_graph: the entry at [{rows[wrong][0]}, {columns[wrong][0]}] is "
            f"{weights.data[wrong][0]:g}. The diagonal must be 0, and no weight may be negative."
        )
    totals = weights.sum(axis=1)
    return NeighbourGraph(*sparse_precisions(weights, diags_array(totals + (totals == 0))))


def car(graph: NeighbourGraph, rho: ArrayLike, sd: ArrayLike = 1.0) -> Precision:
    """The precision of a proper conditional autoregression.

    Args:
        graph: From `neighbour_graph`.
        rho: Given the others, an area's mean is this times the weighted mean of its neighbours.
        sd: Given them, its variance is sd^2 over its total weight, or sd^2 for an island.
    """
    if not isinstance(graph, NeighbourGraph):
        raise EcojaxError("car: graph must come from ej.likelihoods.neighbour_graph.")
    pull = _checked("car", "rho", rho, _CORRELATION) * graph.weights
    return (graph.totals - pull) / _checked("car", "sd", sd, POSITIVE) ** 2


def ar1(length: int, rho: ArrayLike, sd: ArrayLike = 1.0) -> Precision:
    """The precision of a stationary series, with correlation `rho` between neighbours."""
    correlation = _checked("ar1", "rho", rho, _CORRELATION)
    steps = whole_number(length, "ar1: length")
    return FirstOrder(correlation, _checked("ar1", "sd", sd, POSITIVE), steps)


def separable(first: Precision, *others: Precision) -> Precision:
    """The product of precisions, with each one's axes in turn. Give only one of them an `sd`."""
    for precision in (first, *others):
        _shape("separable", precision)
    return reduce(lambda later, one: Separable(one, later), reversed((first, *others)))


# Inline, so that the search for a mode can take the determinant out of its loop.
@partial(jax.jit, inline=True)
def _log_density(precision: Precision, field: Array) -> Array:
    return precision.log_constant() - quadratic(precision, field) / 2


@jax.jit
def _coloured(precision: Precision, noise: Array) -> Array:
    return precision.colour(noise)


def _shape(function: str, precision: object) -> tuple[int, ...]:
    if not isinstance(precision, Precision):
        raise EcojaxError(
            f"{function}: a precision must come from matern, car, ar1, separable or "
            f"sparse_precisions, and not be a {type(precision).__name__}."
        )
    return precision.shape


def _checked(
    function: str, name: str, value: Numbers, domain: Domain, shape: tuple[int, ...] = ()
) -> Scalar:
    """A wrong value raises if it is known, and otherwise becomes NaN."""
    values = Call(function).given(name, value, "", domain)
    if values.shape != shape:
        raise EcojaxError(
            f"{function}: {name} has shape {values.shape}, but needs {shape}. Use jax.vmap for "
            "several."
        )
    return jnp.where(domain.holds(values), 1.0, jnp.nan) * values


def _points(function: str, name: str, given: ArrayLike) -> np.ndarray:
    points = np.asarray(Call(function).given(name, given, "", FINITE), float)
    if points.shape[1:] != (2,) or not len(points):
        raise EcojaxError(f"{function}: {name} has shape {points.shape}, but needs (n, 2).")
    return points


def _symmetric(function: str, given: "ArrayLike | sparray") -> "coo_array":
    from scipy import sparse

    try:
        matrix = sparse.csr_array(
            given if sparse.issparse(given) else np.asarray(given), dtype=float
        )
    except (TypeError, ValueError):
        raise EcojaxError(f"{function}: give a square matrix of numbers, on the host.") from None
    if matrix.shape != matrix.shape[:1] * 2 or not np.abs(matrix.data).max(initial=0) < inf:
        raise EcojaxError(f"{function}: a matrix must be square, and hold finite numbers.")
    gaps = sparse.coo_array(abs(matrix - matrix.T) > 1e-12 * abs(matrix))
    if gaps.data.any():
        row, column = (int(ends[gaps.data][0]) for ends in gaps.coords)
        raise EcojaxError(
            f"{function}: the entries at [{row}, {column}] and [{column}, {row}] differ. "
            "Give both triangles of a symmetric matrix."
        )
    return sparse.coo_array((matrix + matrix.T) / 2)
