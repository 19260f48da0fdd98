"""Triangular meshes, their finite elements, and the values of a field between their nodes."""

from typing import Self, TypeAlias

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from ecojax.core import EcojaxError
from ecojax.likelihoods.fields.precisions import Field, Pattern
from ecojax.numerics.cholesky import Stored, at

Points: TypeAlias = Float[np.ndarray, "points 2"]
Triangles: TypeAlias = Int[np.ndarray, "triangles 3"]

# A field's variance is too high within about one range of a mesh's edge.
_MARGIN = 0.25  # of the points' longer side
_FLAT = 1e-10  # a triangle's area, over the square of its longest side
_LATTICE = np.array([[1.0, 0.0], [0.5, np.sqrt(0.75)]])


class Projection(eqx.Module):
    """Call it on a field for its values at some points, by linear interpolation."""

    corners: Int[Stored, "3 *points"]
    weights: Float[Stored, "3 *points"]

    def __call__(self, field: Field) -> Float[Array, "..."]:
        field = jnp.asarray(field)
        terms = [at(field, (..., self.corners[k]), "get") * self.weights[k] for k in range(3)]
        return terms[0] + terms[1] + terms[2]


class Mesh(eqx.Module):
    """Triangles, with the matrices of linear finite elements (Lindgren, Rue and Lindström 2011).

    Attributes:
        nodes: The x and y of each node.
        triangles: The three nodes of each.
        areas: Each node's third of the triangles that meet at it.
        stiffness: The integrals of products of slopes: in x, in both directions, and in y.
    """

    nodes: Float[Stored, "nodes 2"]
    triangles: Int[Stored, "triangles 3"]
    areas: Float[Stored, " nodes"]
    stiffness: Float[Stored, "3 entries"]
    pattern: Pattern

    @classmethod
    def of(cls, nodes: Points, triangles: Triangles) -> Self:
        sides, areas = _sides(nodes, triangles)
        if (flat := _is_flat(nodes, triangles)).any():
            raise EcojaxError(f"mesh: triangle {flat.argmax()} has no area. Remove it.")
        own = np.bincount(triangles.ravel(), np.repeat(areas / 3, 3), len(nodes))
        if not own.all():
            raise EcojaxError(
                f"mesh: node {own.argmin()} is in no triangle. Remove it, if it repeats another."
            )
        rows, columns = np.repeat(triangles, 3, 1).ravel(), np.tile(triangles, 3).ravel()
        pattern = Pattern.of(rows, columns, len(nodes))
        # A corner's slope is its opposite side, turned by a right angle, over twice the area.
        by_x, by_y = np.moveaxis(sides[..., ::-1] * [-1, 1], -1, 0) / np.sqrt(4 * areas)[:, None]
        xx, xy, yy = (
            a[:, :, None] * b[:, None] for a, b in [(by_x, by_x), (by_x, by_y), (by_y, by_y)]
        )
        parts = [pattern.summed(rows, columns, part.ravel()) for part in (xx, xy + xy.mT, yy)]
        return cls(nodes, triangles.astype(np.int32), own, np.array(parts), pattern)

    def projection(self, x: ArrayLike, y: ArrayLike) -> Projection:
        """From the nodes to these points, which must be inside the mesh. It runs on the host."""
        projection, inside = self.locate(x, y)
        if not inside.all():
            place = tuple(np.argwhere(~inside)[0].tolist())
            point = ", ".join(f"{one[place]:g}" for one in np.broadcast_arrays(x, y))
            raise EcojaxError(
                f"projection: the point at {list(place)}, ({point}), is outside the mesh. "
                "Build the mesh around it too."
            )
        return projection

    def locate(self, x: ArrayLike, y: ArrayLike) -> tuple[Projection, np.ndarray]:
        """The projection, and which points are inside the mesh. The others get zero."""
        from scipy.spatial import KDTree

        nodes, triangles = np.asarray(self.nodes), np.asarray(self.triangles)
        points = np.stack(np.broadcast_arrays(x, y), -1).astype(float)
        shape, points = points.shape[:-1], points.reshape(-1, 2)
        corners, weights = np.zeros((len(points), 3), np.int32), np.zeros((len(points), 3))
        centres = nodes[triangles].mean(1)
        tree, reach = KDTree(centres), np.hypot(*(nodes[triangles] - centres[:, None]).T).max()
        left, tried = np.flatnonzero(np.isfinite(points).all(1)), 0
        while len(left) and tried < len(triangles):
            ranks = np.arange(tried, min(2 * tried + 1, len(triangles))) + 1
            distances, nearest = tree.query(points[left], ranks)
            shares = _barycentric(nodes[triangles[nearest]] - points[left, None, None])
            best = shares.min(-1).argmax(1)
            shares, nearest = (one[np.arange(len(left)), best] for one in (shares, nearest))
            held = shares.min(1) > -1e-9
            corners[left[held]], weights[left[held]] = triangles[nearest[held]], shares[held]
            left, tried = left[~held & (distances[:, -1] <= reach)], ranks[-1]
        found = Projection(*(one.T.reshape(3, *shape) for one in (corners, weights)))
        return found, np.reshape(weights.any(1), shape)


def delaunay(nodes: Points) -> Triangles:
    from scipy.spatial import Delaunay, QhullError

    try:
        triangles = Delaunay(nodes - nodes.mean(0)).simplices
    except (QhullError, ValueError):
        raise EcojaxError("mesh: give at least three nodes that are not on one line.") from None
    return triangles[~_is_flat(nodes, triangles)]


def around(points: Points, edge: float) -> tuple[Points, Triangles]:
    """Equilateral triangles over the points' convex hull, and larger ones in a margin about it."""
    low, high = points.min(0), points.max(0)
    centre, margin = (low + high) / 2, max(_MARGIN * (high - low).max() / edge, 5)
    scaled = (points - centre) / edge
    across, up = np.ceil((high - low) / (2 * edge) + margin).astype(int) + 2
    rows = np.arange(-2 * up, 2 * up + 1)[:, None]
    steps = np.stack(np.broadcast_arrays(np.arange(-across, across + 1) - rows // 2, rows), -1)
    steps = steps.reshape(-1, 2)
    # Rounded, so that other units or another origin cannot tip a node over a threshold.
    outside = _beyond_hull(scaled, steps @ _LATTICE).round(6)
    coarse = (steps % 2 == 0).all(1) & (outside <= margin)
    lattice = steps[(outside <= 1.2) | coarse] @ _LATTICE
    triangles = delaunay(lattice)
    longest = np.hypot(*_sides(lattice, triangles)[0].T).max(0)
    triangles = triangles[longest < 3.6]  # longer ones are slivers along the hull
    used, triangles = np.unique(triangles, return_inverse=True)
    return centre + edge * lattice[used], triangles.reshape(-1, 3)


def _beyond_hull(points: Points, probes: Points) -> Float[np.ndarray, " points"]:
    """About how far each probe is from the points' convex hull, which may be a line."""
    angles = np.linspace(0, 2 * np.pi, 48, endpoint=False)
    directions = np.array([np.cos(angles), np.sin(angles)])
    return np.max([probes @ one - (points @ one).max() for one in directions.T], axis=0)


def _sides(nodes: Points, triangles: Triangles) -> tuple[np.ndarray, np.ndarray]:
    """The side opposite each corner, and each triangle's area."""
    sides = nodes[triangles[:, [2, 0, 1]]] - nodes[triangles[:, [1, 2, 0]]]
    return sides, np.abs(_cross(sides[:, 0], sides[:, 1])) / 2


def _is_flat(nodes: Points, triangles: Triangles) -> np.ndarray:
    sides, areas = _sides(nodes, triangles)
    return areas <= _FLAT * (sides**2).sum(-1).max(1)


def _barycentric(corners: Float[np.ndarray, "... 3 2"]) -> Float[np.ndarray, "... 3"]:
    """The weights of the corners at the origin."""
    areas = _cross(corners[..., [1, 2, 0], :], corners[..., [2, 0, 1], :])
    return areas / areas.sum(-1, keepdims=True)


def _cross(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]
