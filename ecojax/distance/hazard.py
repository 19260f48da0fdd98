"""The chance of seeing a surfacing, and its integrals along the track (Okamura and others 2003).

Observer j sees a surfacing at (x, y) with chance Q_j = mu_j exp(-(x/sigma_j)^g1 - (y/sigma_j)^g2),
and there are k surfacings to a unit of track. Arrays have observers, or sets of them, first.
"""

from functools import reduce
from itertools import combinations
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ecojax.core import Scalar
from ecojax.numerics.quadrature import FAR, rule, stretched_mean

_LOG_ZERO = -1e6  # its multiples have an exponential of exactly zero, and a finite derivative
_NODES_ACROSS = 40


def log_distance(distance: Any) -> Any:
    """The log, in a form that gives zero to any power of a zero distance."""
    numpy = distance.__array_namespace__()
    return numpy.where(distance > 0, numpy.log(numpy.where(distance > 0, distance, 1)), _LOG_ZERO)


def observer_sets(count: int) -> Bool[np.ndarray, "sets observers"]:
    sizes = range(1, count + 1)
    members = [chosen for size in sizes for chosen in combinations(range(count), size)]
    return np.array([np.isin(np.arange(count), chosen) for chosen in members])


class Hazard(NamedTuple):
    """The parameters, for each profile. Observers who are alike may share one array."""

    log_k: Float[Array, " profiles"]
    log_mu: tuple[Float[Array, " profiles"], ...]
    log_sigma: tuple[Float[Array, " profiles"], ...]
    across: Scalar  # g1
    ahead: Scalar  # g2

    def reach(self, shape: Scalar) -> Float[Array, " profiles"]:
        """How far away anybody can see a surfacing, in the direction that has this shape."""
        return jnp.exp(reduce(jnp.maximum, self.log_sigma) + np.log(FAR) / shape)

    def at(self, log_x: Array) -> "Line":
        """Where a group passes at the distance x."""
        power = jnp.exp(self.across * log_x)
        log_abeam = tuple(
            log_mu - power * jnp.exp(-self.across * log_sigma)
            for log_mu, log_sigma in zip(self.log_mu, self.log_sigma, strict=True)
        )
        decay = tuple(jnp.exp(-self.ahead * log_sigma) for log_sigma in self.log_sigma)
        return Line(self.log_k, log_abeam, decay, self.ahead)

    def detection(self, x: Array) -> Array:
        """g(x): the chance that somebody sees some surfacing."""
        return -jnp.expm1(-sum(self.at(log_distance(x)).whole()))

    def nodes(self, low: Any, high: Any) -> tuple[Array, Array]:
        """A rule for integrals over x."""
        return rule(low, jnp.clip(self.reach(self.across), low, high), _NODES_ACROSS, power=2)


class Line(NamedTuple):
    """The path of a group relative to the ship, along which Q_j = exp(log_abeam_j - decay_j y^g2).

    The chance that any of some observers sees a surfacing is the sum, over the sets among them, of
    the signed products of their Q_j. The methods give k times the integral of each such term.
    """

    log_k: Array
    log_abeam: tuple[Array, ...]
    decay: tuple[Array, ...]
    shape: Scalar

    @property
    def sets(self) -> Bool[np.ndarray, "sets observers"]:
        return observer_sets(len(self.decay))

    def power(self, y: Array) -> Array:
        return jnp.exp(self.shape * log_distance(y))

    def log_chances(self, power: Array) -> list[Array]:
        """The log of each Q_j where y^g2 is `power`."""
        return [own - decay * power for own, decay in zip(self.log_abeam, self.decay, strict=True)]

    def whole(self) -> list[Array]:
        """From far ahead to abeam."""
        return [scale * self._length(decay) for scale, decay in self._terms()]

    def passed(self, y: list[Array], power: list[Array]) -> list[Array]:
        """From each set's own y to abeam."""
        terms = self._terms()
        z = [decay * own for (_, decay), own in zip(terms, power, strict=True)]
        means = stretched_mean(self.shape, jnp.minimum(jnp.stack(jnp.broadcast_arrays(*z)), FAR))
        return [
            scale * jnp.where(z[s] < FAR, y[s] * means[s], self._length(decay))
            for s, (scale, decay) in enumerate(terms)
        ]

    def _terms(self) -> list[tuple[Array, Array]]:
        abeam, terms = [jnp.exp(own) for own in self.log_abeam], []
        for members in map(np.flatnonzero, self.sets):
            scale = reduce(lambda scale, j: -scale * abeam[j], members, -jnp.exp(self.log_k))
            terms.append((scale, reduce(jnp.add, [self.decay[j] for j in members])))
        return terms

    def _length(self, decay: Array) -> Array:
        """The integral of exp(-decay y^g2) over all y."""
        unit = FAR ** (1 / self.shape) * stretched_mean(self.shape, jnp.asarray(FAR))
        return unit * jnp.exp(-jnp.log(decay) / self.shape)
