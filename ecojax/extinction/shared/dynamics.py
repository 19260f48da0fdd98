"""The stochastic logistic model, and its discretisation as a chain of population sizes.

dX = (growth X - crowding X^2 - catch) dt + sqrt(variance) X o dW + sqrt(X) dB, in generations.
Growth and crowding stand for r and r / K, as they keep their meaning when r falls to zero.
With a `Shape`, crowding X^2 becomes crowding K X (X / K)^theta.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ecojax.core import Scalar
from ecojax.numerics.quadrature import gauss_legendre
from ecojax.numerics.roots import bisect

_NEGLIGIBLE = 40.0  # a fall in the log of an integrand, past which the rest is left out
_TAIL = 3.3  # takes the double-exponential ends of a panel to exp(-30) of its finest feature
_CELL_NODES = 16
_POWER_TERMS, _POWER_NODES = 48, 32
_HALVINGS = 50


class Shape(NamedTuple):
    """Theta-logistic crowding, which equals the logistic's at the size K."""

    theta: Scalar | float
    K: Array | float

    def felt(self, x: Array) -> Array:
        """The size at which a logistic population would be as crowded."""
        return self.K * (x / self.K) ** self.theta

    def size(self, felt: Array | float) -> Array:
        return jnp.asarray(self.K * (felt / self.K) ** (1 / self.theta))


class Dynamics(NamedTuple):
    """Stratonovich rates per generation. A catch of None spares the work of allowing for one."""

    growth: Scalar | float
    crowding: Scalar | float
    variance: Scalar | float
    catch: Scalar | float | None = None
    shape: Shape | None = None

    def felt(self, x: Array) -> Array:
        return x if self.shape is None else self.shape.felt(x)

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
        if self.shape is not None:
            second = _power_integral(self.shape.theta, z)
        crowded = 2 * self.crowding * self.felt(x) * second
        value = x * ((2 * self.growth + self.variance) * first - crowded)
        return value if self.catch is None else value - 2 * self.catch * jnp.log(x / (1 + z))

    def turning_points(self, otherwise: Scalar) -> Float[Array, " points"]:
        """Where the Ito drift is zero or, failing that, nearest to zero."""
        rate = self.growth + self.variance / 2
        if self.shape is not None:
            return self._shaped_turning_points(self.shape, jnp.asarray(rate), otherwise)
        vertex = jnp.where(rate > 0, rate / (2 * self.crowding), otherwise)
        if self.catch is None:
            return 2 * vertex[None]
        product = self.catch / self.crowding
        crosses = (rate > 0) & (product < vertex**2)
        upper = vertex + jnp.sqrt(jnp.where(crosses, vertex**2 - product, 0))
        return jnp.stack([jnp.where(crosses & (product > 0), product / upper, upper / 2), upper])

    def _shaped_turning_points(self, shape: Shape, rate: Scalar, otherwise: Scalar) -> Array:
        top = jnp.where(rate > 0, shape.size(rate / self.crowding), 2 * otherwise)
        if self.catch is None:
            return top[None]
        vertex, catch = top * (1 + shape.theta) ** (-1 / shape.theta), self.catch

        def gains(x: Array) -> Array:
            return x * (rate - self.crowding * shape.felt(x)) > catch

        ends = jnp.stack([0, vertex]), jnp.stack([vertex, top])
        lower, upper = bisect(lambda x: gains(x) == np.array([False, True]), *ends, _HALVINGS)[1]
        return jnp.stack([jnp.where(gains(vertex) & (catch > 0), lower, upper / 2), upper])

    def feature(self, x: Array) -> Array:
        """The distance from x over which the integrands change appreciably."""
        rate, inside = self.growth + self.variance / 2, jnp.where(x > 0, x, 1)
        taken = 0 if self.catch is None else self.catch
        crowded, theta = (
            self.crowding * self.felt(inside),
            1 if self.shape is None else self.shape.theta,
        )
        slope = 2 * (inside * (rate - crowded) - taken) / self.spread(inside)
        bend = 2 * (jnp.abs(rate) + (1 + theta) * crowded) / self.spread(inside)
        if self.shape is None:
            onset = jnp.sqrt(2 * self.crowding)
        else:
            onset = (2 * self.crowding * self.shape.K**2) ** (1 / (1 + theta)) / self.shape.K
        at_zero = 2 * jnp.abs(rate) + self.variance + onset
        return 1 / jnp.where(x > 0, jnp.abs(slope) + jnp.sqrt(bend) + 1 / inside, at_zero)


def _power_integral(theta: Scalar | float, z: Array) -> Array:
    """The integral of t^theta / (1 + z t) from 0 to 1.

    Up to z t = 1 it is a hypergeometric series whose terms at least halve. The rest is smooth in
    the log of t. A series there would have poles at each whole theta.
    """
    near, far = jnp.where(z < 1, z, 1), jnp.where(z < 1, 1, z)
    share, orders = near / (1 + near), np.arange(1.0, _POWER_TERMS)
    terms = jnp.append(1, jnp.cumprod(orders / (orders + theta + 1)))
    series = jnp.polyval(terms[::-1], share) / ((1 + theta) * (1 + near))
    nodes, weights = gauss_legendre(_POWER_NODES)
    span = jnp.minimum(jnp.log(far), _NEGLIGIBLE / theta)
    logs = span[..., None] * nodes
    rest = (weights * jnp.exp(-theta * logs) / (far[..., None] + jnp.exp(logs))).sum(-1)
    return series * far ** -(1 + theta) + span * rest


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
