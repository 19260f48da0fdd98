"""The stochastic logistic model, and its discretisation as a chain of population sizes.

dX = (growth X - crowding X^2 - catch) dt + sqrt(variance) X o dW + sqrt(X) dB, in generations.
Growth and crowding stand for r and r / K, as they keep their meaning when r falls to zero.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ecojax.core import Scalar
from ecojax.numerics.quadrature import gauss_legendre

_NEGLIGIBLE = 40.0  # a fall in the log of an integrand, past which the rest is left out
_TAIL = 3.3  # takes the double-exponential ends of a panel to exp(-30) of its finest feature
_CELL_NODES = 16


class Dynamics(NamedTuple):
    """Stratonovich rates per generation. A catch of None spares the work of allowing for one."""

    growth: Scalar | float
    crowding: Scalar | float
    variance: Scalar | float
    catch: Scalar | float | None = None

    def spread(self, x: Array) -> Array:
        """The infinitesimal variance."""
        return x * (1 + self.variance * x)

    def potential(self, x: Array) -> Array:
        """The integral of twice the Ito drift over `spread`. It is exact at zero variance too."""
        z = self.variance * x
        small = z < 0.01
        near, far = jnp.where(small, z, 0), jnp.where(small, 1, z)
        series = sum((-near) ** power / (power + 2) for power in range(8))
        logarithm = jnp.log1p(far)
        first = jnp.where(small, 1 - near * series, logarithm / far)
        second = jnp.where(small, series, (far - logarithm) / far**2)
        value = x * ((2 * self.growth + self.variance) * first - 2 * self.crowding * x * second)
        return value if self.catch is None else value - 2 * self.catch * jnp.log(x / (1 + z))

    def turning_points(self, otherwise: Scalar) -> Float[Array, " points"]:
        """Where the Ito drift is zero or, failing that, nearest to zero."""
        rate = self.growth + self.variance / 2
        vertex = jnp.where(rate > 0, rate / (2 * self.crowding), otherwise)
        if self.catch is None:
            return 2 * vertex[None]
        product = self.catch / self.crowding
        crosses = (rate > 0) & (product < vertex**2)
        upper = vertex + jnp.sqrt(jnp.where(crosses, vertex**2 - product, 0))
        return jnp.stack([jnp.where(crosses & (product > 0), product / upper, upper / 2), upper])

    def feature(self, x: Array) -> Array:
        """The distance from x over which the integrands change appreciably."""
        rate, inside = self.growth + self.variance / 2, jnp.where(x > 0, x, 1)
        taken = 0 if self.catch is None else self.catch
        slope = 2 * (inside * (rate - self.crowding * inside) - taken) / self.spread(inside)
        bend = 2 * (jnp.abs(rate) + 2 * self.crowding * inside) / self.spread(inside)
        at_zero = 2 * jnp.abs(rate) + self.variance + jnp.sqrt(2 * self.crowding)
        return 1 / jnp.where(x > 0, jnp.abs(slope) + jnp.sqrt(bend) + 1 / inside, at_zero)


class Chain(NamedTuple):
    """Quadrature nodes over all sizes. Cell i runs from node i - 1, or from zero, to node i.

    The speed measure of a node is mass * exp(potential), kept as two because it overflows.
    """

    sizes: Float[Array, " nodes"]
    potential: Float[Array, " nodes"]
    mass: Float[Array, " nodes"]
    below: Bool[Array, " nodes"]  # whether the cell lies below the starting size


def chain(dynamics: Dynamics, start: Scalar, count: int, *, settled: bool = False) -> Chain:
    """`count` nodes between each two of zero, the start and the turning points.

    Every sharp feature of the integrands lies at one of those, so nodes crowd towards them.
    `settled` says that the start is at the only peak, which saves a panel.
    """
    fixed, here = jax.lax.stop_gradient((dynamics, start))
    turns = jnp.zeros(0) if settled else fixed.turning_points(here / 4)
    edges = jnp.sort(jnp.concatenate([jnp.zeros(1), start[None], turns]), stable=True)
    edges = jnp.append(edges, _ceiling(fixed, jax.lax.stop_gradient(edges[-1])))
    sizes, weights = _nodes(edges, fixed.feature(jax.lax.stop_gradient(edges)), count)
    below = jnp.repeat(jnp.arange(len(edges) - 1) <= (turns < here).sum(), count)
    return Chain(sizes, dynamics.potential(sizes), 2 * weights / dynamics.spread(sizes), below)


def _ceiling(dynamics: Dynamics, last: Scalar) -> Scalar:
    """A size above `last` that the population all but never reaches."""
    sizes = last + dynamics.feature(last) * 2.0 ** np.arange(80)
    reached = dynamics.potential(sizes) > dynamics.potential(last) - _NEGLIGIBLE
    return jnp.where(reached, sizes[-1], sizes).min()


def _nodes(edges: Array, features: Array, count: int) -> tuple[Array, Array]:
    """The trapezium rule in the logit of the position in each panel, with fast-closing ends."""
    low, high = edges[:-1, None], edges[1:, None]
    width = high - low
    left, right = (
        1 + jnp.log1p(jax.lax.stop_gradient(width) / ends[:, None])
        for ends in (features[:-1], features[1:])
    )
    step = (left + right + 2 * _TAIL) / count
    even = step * (np.arange(count) + 0.5) - left - _TAIL
    early, late = jnp.exp(-even - left), jnp.exp(even - right)
    logit = even - early + late
    share, rest = jax.nn.sigmoid(logit), jax.nn.sigmoid(-logit)
    sizes = jnp.where(logit < 0, low + width * share, high - width * rest)
    return sizes.ravel(), (width * share * rest * (1 + early + late) * step).ravel()


def scale_measure(dynamics: Dynamics, sizes: Array, potential: Array) -> tuple[Array, Array]:
    """The integral of exp(-potential) over each cell, as `resistance * exp(-trough)`.

    A steep cell is integrated only near the end where the integrand is largest.
    """
    previous = jnp.append(0.0, sizes[:-1])
    before = jax.lax.stop_gradient(jnp.append(potential[0], potential[:-1]))
    after = jax.lax.stop_gradient(potential)
    trough, rising = jnp.minimum(before, after), before < after
    width = (sizes - previous) * jnp.minimum(1, _NEGLIGIBLE / jnp.abs(after - before))
    nodes, weights = gauss_legendre(_CELL_NODES)
    points = jnp.where(rising, previous, sizes - width) + width * nodes[:, None]
    # Only the first cell, of no account in size, can rise far above its ends.
    heights = jnp.exp(jnp.minimum(trough - dynamics.potential(points), _NEGLIGIBLE))
    return trough, width * (weights[:, None] * heights).sum(0)
