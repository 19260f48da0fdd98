"""Detection functions of one observer: a key times a series of adjustments."""

from typing import Literal, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ecojax.core import Scalar
from ecojax.numerics.quadrature import rule

Key: TypeAlias = Literal["half_normal", "hazard_rate", "uniform"]
Series: TypeAlias = Literal["cosine", "hermite", "polynomial"]

# Integrals are split where the key changes character, since a hazard-rate shoulder can be a cliff.
_HALF_NORMAL_BREAKS = np.array([4.0, 9.0])  # in x / sigma
_HAZARD_RATE_BREAKS = np.array([-3.4, 1.5, 9.0])  # in shape * log(x / sigma)


class KeyFunction(eqx.Module):
    """g(x) = key(x) (1 + sum of a_j f_j(x)) / (1 + sum of a_j f_j(0)).

    Attributes:
        unit: What x is divided by in the f_j: the truncation distance, or sigma.
    """

    log_sigma: Float[Array, " profiles"]
    shape: Scalar
    adjustments: Float[Array, " orders"]
    unit: Float[Array, " profiles"]
    key: Key = eqx.field(static=True)
    series: Series | None = eqx.field(static=True)
    orders: tuple[int, ...] = eqx.field(static=True)

    def __call__(self, x: Float[Array, "... profiles"]) -> Array:
        return self._key(x, None) * self._adjustment(x)

    def log(self, x: Float[Array, "... profiles"]) -> Array:
        if self.key != "half_normal":
            return jnp.log(self(x))
        adjustment = jnp.log(self._adjustment(x)) if self.orders else 0
        return adjustment - (x * jnp.exp(-self.log_sigma)) ** 2 / 2

    def integral(
        self, low: ArrayLike, high: ArrayLike, point: bool
    ) -> Float[Array, "... profiles"]:
        """Of g(x), or of x g(x) at a point."""
        x, log_x, weights = self._nodes(low, high)
        values = self._key(x, log_x) * self._adjustment(x)
        return ((x * weights if point else weights) * values).sum((0, 1))

    def bin_shares(
        self, cutpoints: Float[Array, " edges"], point: bool
    ) -> Float[Array, "bins profiles"]:
        """The chance that a sighting falls in each bin."""
        masses = self.integral(cutpoints[:-1, None], cutpoints[1:, None], point)
        return masses / masses.sum(0)

    def _key(self, x: Array, log_x: Array | None) -> Array:
        if self.key == "uniform":
            return jnp.ones_like(x)
        if self.key == "half_normal":
            return jnp.exp(-((x * jnp.exp(-self.log_sigma)) ** 2) / 2)
        log_x = jnp.log(jnp.where(x > 0, x, 1)) if log_x is None else log_x
        # Beyond 4 the key is exactly 1 already, but an infinite hazard has no derivative.
        hazard = jnp.exp(jnp.minimum(self.shape * (self.log_sigma - log_x), 4))
        return jnp.where(x > 0, -jnp.expm1(-hazard), 1)

    def _adjustment(self, x: Array) -> Array | float:
        if not self.orders:
            return 1.0
        return self._series(x / self.unit) / self._series(jnp.zeros(()))

    def _series(self, u: Array) -> Array:
        if self.series == "cosine":
            terms = [jnp.cos(order * np.pi * u) for order in self.orders]
        elif self.series == "polynomial":
            terms = [u**order for order in self.orders]
        else:
            hermite = [jnp.ones_like(u), u]
            for order in range(1, max(self.orders)):
                hermite.append(u * hermite[-1] - order * hermite[-2])
            terms = [hermite[order] for order in self.orders]
        return sum((self.adjustments[j] * term for j, term in enumerate(terms)), jnp.ones(()))

    def _nodes(self, low: ArrayLike, high: ArrayLike) -> tuple[Array, Array | None, Array]:
        """Distances, their logs and weights, by node and then panel."""
        log_sigma, shape = jax.lax.stop_gradient((self.log_sigma, self.shape))
        low, high, log_sigma = jnp.broadcast_arrays(low, high, log_sigma)
        count, axes = 14 + 2 * max(self.orders, default=0), (-1, *[1] * low.ndim)
        if self.key == "hazard_rate":
            breaks = jnp.exp(log_sigma + _HAZARD_RATE_BREAKS.reshape(axes) / shape)
            breaks = jnp.maximum(breaks, 1e-12 * high)
        else:
            breaks = jnp.exp(log_sigma) * _HALF_NORMAL_BREAKS.reshape(axes)
            breaks = breaks[:0] if self.key == "uniform" else breaks
        edges = jnp.concatenate([low[None], jnp.clip(breaks, low, high), high[None]])
        if self.key != "hazard_rate":
            x, weights = rule(edges[:-1], edges[1:], count)
            return x, None, weights
        # The key is 1 in the first panel, so any small log will do. It is smooth in log x after.
        logs = jnp.log(jnp.where(edges[1:] > 0, edges[1:], 1))
        near, near_weights = rule(edges[:1], edges[1:2], count)
        log_x, weights = rule(logs[:-1], logs[1:], count)
        x = jnp.exp(log_x)
        return (
            jnp.concatenate([near, x], 1),
            jnp.concatenate([jnp.broadcast_to(log_sigma - 5 / shape, near.shape), log_x], 1),
            jnp.concatenate([near_weights, weights * x], 1),
        )


def log_share_of_bin(
    x: Float[Array, " sightings"],
    cutpoints: Float[Array, " edges"],
    shares: Float[Array, "bins #sightings"],
) -> Float[Array, " sightings"]:
    """A distance on a cutpoint belongs to the nearer bin."""
    inside = (x > cutpoints[1:-1, None]).sum(0) == np.arange(len(shares))[:, None]
    return jnp.log(jnp.where(inside, shares, 0).sum(0))
