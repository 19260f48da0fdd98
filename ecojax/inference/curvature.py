"""Reads convergence, boundaries and confounded parameters from the Hessian."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Bool

from ecojax.inference.objective import Matrix, Point, resolution
from ecojax.inference.problem import Outer, Problem

_CLEARLY_CURVED = 1e-3
_FAR = 3.0  # from the default start, in units of the link


class Curvature(NamedTuple):
    """The eigenvalues and vectors of the Hessian, with its rows and columns times `scale`."""

    scale: Outer
    values: Outer
    vectors: Matrix
    threshold: Outer  # curvature below this counts as none

    @property
    def flat(self) -> Bool[Array, " outer"]:
        return self.values < self.threshold

    @property
    def axes(self) -> Matrix:
        return self.scale[:, None] * self.vectors

    def inverse(self) -> Matrix:
        """A positive definite stand-in for the inverse Hessian."""
        return self.axes / abs(self.values).clip(self.threshold) @ self.axes.T


def analyse(problem: Problem, point: Point, hessian: Matrix) -> Curvature:
    """Large diagonals are scaled to one, so a ridge shows. Small ones stay, so a boundary shows."""
    xp = hessian.__array_namespace__()
    natural = xp.maximum(1, xp.abs(point.x) / 30)
    scale = xp.minimum(natural, 1 / xp.sqrt(xp.abs(xp.diagonal(hessian))))
    scaled = scale[:, None] * hessian * scale
    usable = xp.isfinite(scaled).all()
    values, vectors = xp.linalg.eigh(xp.where(usable, scaled, 0))
    # On a bent ridge or a slope to a boundary, curvature is about as large as the gradient left.
    left = 100 * xp.abs(scale * point.gradient) @ xp.abs(vectors)
    threshold = xp.clip(left, resolution(problem), _CLEARLY_CURVED)
    return Curvature(scale, xp.where(usable, values, xp.nan), vectors, threshold)


def flat_share(effects: int) -> float:
    """A quantity with more of its gradient than this along flat directions has no valid error.

    With random effects the search stops farther from a boundary, where more is left to move.
    """
    return 1e-2 if effects else 1e-3


class Flatness(NamedTuple):
    boundary: Bool[Array, " outer"]
    unidentified: Bool[Array, " outer"]

    @property
    def either(self) -> Bool[Array, " outer"]:
        return self.boundary | self.unidentified


def flat_parameters(problem: Problem, x: Outer, curvature: Curvature) -> Flatness:
    """The parameters that move along flat directions.

    A parameter or a predictor is on a boundary if it has gone far along them, and alone.
    """
    loadings, share = (problem.steps(x) @ curvature.axes) ** 2, flat_share(problem.inner.size)
    affected = (loadings * curvature.flat).sum(1) > share**2 * loadings.sum(1)
    projector = curvature.vectors * curvature.flat @ curvature.vectors.T
    drift = curvature.scale * (projector @ (x / curvature.scale))
    owners = problem.outer.owners()
    together = (owners[:, None] == owners).astype(np.float64)
    if (ridges := problem.ridges) is not None:
        # A foreseen ridge joins its parameters, and is no fault unless more is flat among them.
        joined = together @ ridges.moved > 0
        together = 1.0 * (joined[:, None] & joined | (together > 0))
        others = affected & ~ridges.moved
        affected = others | affected & (curvature.flat.sum() > ridges.count) & ~others.any()
    far = together @ drift**2 > _FAR**2
    alone = together @ ((1 - together) * projector**2).sum(1) < 1e-3
    return Flatness(affected & far & alone, affected & ~(far & alone))
