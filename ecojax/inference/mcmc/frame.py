"""Coordinates in which the posterior is near a standard normal, so that few steps cross it."""

from dataclasses import dataclass
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ecojax.core import EcojaxError, Scalar
from ecojax.core.runtime import compiled
from ecojax.inference.descent import Descent, descend
from ecojax.inference.laplace import marginal, sensitivities
from ecojax.inference.mcmc.target import Target
from ecojax.inference.modes import (
    coloured,
    expand,
    find_mode,
    mode_at,
    positive_factor,
    structure_of,
)
from ecojax.inference.objective import Evaluator, Matrix, Point
from ecojax.inference.problem import Inner, Outer
from ecojax.inference.solver import Start
from ecojax.numerics.structure import Compressed

Position = Float[Array, " coordinates"]
Guide = tuple[Array, Array] | None

_TOLERANCE = 1e-4
_FLAT = 1e-3  # a scaled curvature below this is taken for none
_SECOND_MODE_HEIGHT = 3.0  # in the log density
_SECOND_MODE_DISTANCE = 10.0  # in standard deviations
# Keeps the effects' scale finite where the data's own curvature is negative.
_ANCHOR = 0.02


class Frame(eqx.Module):
    """The coefficients are centre + root @ position. The effects follow them, as `place` says."""

    centre: Outer
    root: Matrix
    effects: Inner  # at the mode
    drift: Float[Array, "outer inner"]  # how those move along each axis
    curvature: Compressed
    guide: Guide  # the model's `effect_guide` at the mode
    integrate: bool = eqx.field(static=True)

    @property
    def size(self) -> int:
        return len(self.centre) + (0 if self.integrate else len(self.effects))

    def potential(self, target: Target, position: Position) -> Scalar:
        """Minus the log posterior density of a position."""
        x = self._coefficients(position)
        free, total = target.free(x), jnp.where(target.held, x**2, 0).sum() / 2
        if self.integrate:
            total += _marginal(target, free, self.effects)
        else:
            effects, log_volume = self._effects(target, free, position)
            total += target.joint(free, effects) - log_volume
        return jnp.where(jnp.isfinite(total), total, jnp.inf)

    def place(self, target: Target, position: Position, key: Array) -> tuple[Outer, Inner]:
        """The free values. Integrated effects are drawn from their Gaussian approximation."""
        free = target.free(self._coefficients(position))
        if not self.integrate:
            return free, self._effects(target, free, position)[0]
        mode = find_mode(target, free, self.effects)
        noise = jax.random.normal(key, self.effects.shape)
        return free, mode.effects + coloured(target, mode, noise)

    def _coefficients(self, position: Position) -> Outer:
        return self.centre + self.root @ position[: len(self.centre)]

    def _effects(self, target: Target, free: Outer, position: Position) -> tuple[Inner, Scalar]:
        """The effects, standardised by one Newton step given the coefficients, and the Jacobian.

        This is exact whatever the step's quality. It is centred where data are strong and
        non-centred where they are weak, which removes the funnel of a small variance.
        """
        if not len(self.effects):
            return self.effects, jnp.zeros(())
        structure, count = structure_of(target), len(self.centre)
        if (guide := target.model.effect_guide(target.params(free, self.effects))) is not None:
            return self._guided(*guide, position[count:])
        guess = self.effects + position[:count] @ self.drift
        _, slope, compressed = expand(target, free, guess)
        matrix = structure.matrix(compressed + _ANCHOR * self.curvature)
        damping = positive_factor(structure, jax.lax.stop_gradient(matrix), jnp.array(True))[1]
        factor = structure.factorise(matrix, 4 * damping)
        shift = position[count:] - structure.whiten(factor, slope)
        return guess + structure.colour(factor, shift), -factor.log_determinant() / 2

    def _guided(self, offset: Array, variance: Array, noise: Inner) -> tuple[Inner, Scalar]:
        """As if the data were a normal measurement of each effect plus its offset."""
        assert self.guide is not None
        first_offset, first_variance = self.guide
        told = jnp.maximum(self.curvature[0] - 1 / first_variance, 0)
        pull = told * (self.effects + first_offset - offset) + self.effects / first_variance
        precision = told + 1 / variance
        return pull / precision + noise / jnp.sqrt(precision), -jnp.log(precision).sum() / 2


@dataclass(frozen=True)
class Survey:
    """What the search for the mode found."""

    frame: Frame
    flat: Float[np.ndarray, " outer"]  # each coefficient's share in directions without curvature
    multimodal: bool  # whether another start found a second mode of like height


def survey(target: Target, starts: list[Start], integrate: bool) -> Survey:
    ends = [_descent(target, start.x, start.effects, _TOLERANCE) for start in starts]
    heights = np.array([end.point.value for end in ends])
    if not np.isfinite(heights).any():
        raise EcojaxError(
            "The posterior density is zero or undefined at the start. Give start values at which "
            "the data are possible, and check the priors and any fixed values."
        )
    heights[0] -= 0.01  # the first start wins ties, so the seed seldom matters
    best = ends[np.argmin(np.where(np.isfinite(heights), heights, np.inf))]
    mode = best.point
    root, flat = _root(_hessian(target, best))
    multimodal = any(
        end.point.value < mode.value + _SECOND_MODE_HEIGHT
        and np.linalg.norm(np.linalg.solve(root, end.point.x - mode.x)) > _SECOND_MODE_DISTANCE
        for end in ends
    )
    drift, curvature, guide = np.zeros((len(root), 0)), np.zeros((0, 0)), None
    if len(mode.effects) and not integrate:
        drift, curvature, guide = _response(target, mode.x, mode.effects, root)
    integrate = integrate and bool(len(mode.effects))
    frame = Frame(mode.x, root, mode.effects, drift, curvature, guide, integrate)  # type: ignore[arg-type]
    return Survey(jax.device_put(frame), flat, multimodal and not flat.any())


def height(target: Target, x: np.ndarray, effects: Inner) -> Point:
    """The objective at one point, with any effects integrated out."""
    return _descent(target, x, effects, np.inf).point


def _descent(target: Target, x: np.ndarray, effects: Inner, tolerance: float) -> Descent:
    return jax.device_get(_descend(target, x, effects, np.float64(tolerance)))


# Never tuned later, since a seed's draws follow from the last digits of these.
@partial(compiled, plain=True)
def _descend(target: Target, x: Outer, effects: Inner, tolerance: Scalar) -> Descent:
    return descend(
        Evaluator(target), x, effects, jnp.eye(len(x)), jnp.array(False), tolerance, 0 * x
    )


def _hessian(target: Target, end: Descent) -> np.ndarray:
    """By differences of gradients, which need nothing more to be compiled."""
    mode = end.point
    steps = 1e-3 * np.sqrt(np.clip(np.diagonal(end.inverse), 1e-16, 1))
    rows = [
        (height(target, mode.x + step * axis, mode.effects).gradient - mode.gradient) / step
        for step, axis in zip(steps, np.eye(len(steps)), strict=True)
    ]
    matrix = np.reshape(rows, (len(steps), len(steps)))
    return (matrix + matrix.T) / 2 if np.isfinite(matrix).all() else np.linalg.inv(end.inverse)


def _root(hessian: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A root of the inverse, and the coefficients' shares in directions that have no curvature."""
    scale = 1 / np.sqrt(np.maximum(np.abs(np.diagonal(hessian)), 1e-2))
    values, vectors = np.linalg.eigh(scale * hessian * scale[:, None])
    axes = scale[:, None] * vectors
    # In the optimiser's coordinates, a proper posterior is seldom wider than a few units.
    widths = np.minimum(1 / np.sqrt(np.abs(values) + 1e-300), 10 / np.linalg.norm(axes, axis=0))
    flat = values < _FLAT * (axes**2).sum(0) / 10
    return (axes * widths) @ vectors.T, (vectors**2 * flat).sum(1)


@partial(compiled, plain=True)
def _response(
    target: Target, x: Outer, effects: Inner, root: Matrix
) -> tuple[Array, Compressed, Guide]:
    free = target.free(x)
    mode = mode_at(target, free, effects)
    drift = sensitivities(target, free, mode, (target.basis @ root).T)
    return drift, mode.compressed, target.model.effect_guide(target.params(free, effects))


def _marginal(target: Target, free: Outer, start: Inner) -> Scalar:
    """The Laplace objective, as a function that JAX can differentiate once."""
    value, gradient, _ = marginal(*jax.lax.stop_gradient((target, free, start)))
    return value + jnp.nan_to_num(gradient) @ (free - jax.lax.stop_gradient(free))
