"""The chance of seeing a surfacing, and its integrals along the track (Okamura and others 2003).

Observer j sees a surfacing at (x, y) with chance Q_j = mu_j exp(-(x/sigma_j)^g1 - (y/sigma_j)^g2),
and there are k surfacings to a unit of track. Arrays have observers, or sets of them, first.
"""

from itertools import combinations
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ecojax.core import Scalar
from ecojax.likelihoods.domains import Values
from ecojax.numerics.logarithm import logarithm
from ecojax.numerics.quadrature import FAR, rule, stretched_mean, stretched_total

LOG_ZERO = -1e6  # its multiples have an exponential of exactly zero, and a finite derivative
_NODES_ACROSS = 40


def log_distance(distance: Values) -> Array:
    """The log, in a form that gives zero to any power of a zero distance."""
    numpy = distance.__array_namespace__()
    log = np.log if numpy is np else logarithm
    return numpy.where(distance > 0, log(numpy.where(distance > 0, distance, 1)), LOG_ZERO)


def observer_sets(count: int) -> Bool[np.ndarray, "sets observers"]:
    sizes = range(1, count + 1)
    members = [chosen for size in sizes for chosen in combinations(range(count), size)]
    return np.array([np.isin(np.arange(count), chosen) for chosen in members])


def _over_sets(
    sets: Bool[np.ndarray, "sets observers"], values: Float[Array, "#observers ..."]
) -> Float[Array, "sets ..."]:
    """The sum over each set's members."""
    members = 1.0 * sets.reshape(*sets.shape, *[1] * (values.ndim - 1))
    if len(values) == 1:
        return members.sum(1) * values
    return (members * values).sum(1)


class Hazard(eqx.Module):
    """The parameters, for each profile. Observers who are alike may share a row."""

    log_k: Float[Array, " profiles"]
    log_mu: Float[Array, "#observers profiles"]
    log_sigma: Float[Array, "#observers profiles"]
    across: Scalar  # g1
    ahead: Scalar  # g2
    alike: int = eqx.field(static=True, default=1)  # how many observers a lone row stands for

    @property
    def observers(self) -> int:
        return max(self.alike, len(self.log_mu), len(self.log_sigma))

    def reach(self, shape: Scalar) -> Float[Array, " profiles"]:
        """How far away anybody can see a surfacing, in the direction that has this shape."""
        return jnp.exp(jax.lax.stop_gradient(self.log_sigma.max(0) + np.log(FAR) / shape))

    def at(self, log_x: Float[Array, "... profiles"]) -> "Line":
        """Where a group passes at the distance x."""
        log_mu, log_sigma = (
            values.reshape(len(values), *[1] * (log_x.ndim - 1), -1)
            for values in (self.log_mu, self.log_sigma)
        )
        log_abeam = log_mu - jnp.exp(self.across * (log_x - log_sigma))
        decay = jnp.exp(-self.ahead * log_sigma)
        sets = observer_sets(self.observers)
        signs = (-1.0) ** (sets.sum(1) + 1).reshape(-1, *[1] * log_x.ndim)
        scale = signs * jnp.exp(self.log_k + _over_sets(sets, log_abeam))
        joint = _over_sets(sets, decay)
        length = stretched_total(self.ahead) * jnp.exp(-jnp.log(joint) / self.ahead)
        return Line(self.log_k, log_abeam, decay, self.ahead, scale, joint, length)

    def detection(self, x: Array) -> Array:
        """g(x): the chance that somebody sees some surfacing."""
        return -jnp.expm1(-self.at(log_distance(x)).whole().sum(0))

    def nodes(self, low: Array | float, high: Array | float) -> tuple[Array, Array]:
        """A rule for integrals over x."""
        return rule(low, jnp.clip(self.reach(self.across), low, high), _NODES_ACROSS, power=2)


class Line(NamedTuple):
    """The path of a group relative to the ship, along which Q_j = exp(log_abeam_j - decay_j y^g2).

    The chance that any of some observers sees a surfacing is the sum, over the sets among them, of
    the signed products of their Q_j. Times k, each such term is scale exp(-joint y^g2).
    """

    log_k: Float[Array, " profiles"]
    log_abeam: Float[Array, "#observers ..."]
    decay: Float[Array, "#observers ..."]
    shape: Scalar
    scale: Float[Array, "sets ..."]
    joint: Float[Array, "sets ..."]
    length: Float[Array, "sets ..."]  # the integral of exp(-joint y^g2) over all y

    def log_chances(self, log_y: Array) -> Float[Array, "#observers ..."]:
        return self.log_abeam - self.decay * jnp.exp(self.shape * log_y)

    def whole(self) -> Float[Array, "sets ..."]:
        """The integral of each term from far ahead to abeam."""
        return self.scale * self.length

    def passed(self, y: Array, log_y: Array) -> Float[Array, "sets ..."]:
        """The integral of each term from y to abeam."""
        near, mean = self._mean(log_y)
        return self.scale * jnp.where(near, y * mean, self.length)

    def ahead(self, y: Array, log_y: Array) -> Float[Array, "sets ..."]:
        """The integral of each term from far ahead to y."""
        near, mean = self._mean(log_y)
        return self.scale * jnp.where(near, self.length - y * mean, 0)

    def _mean(self, log_y: Array) -> tuple[Bool[Array, "sets ..."], Float[Array, "sets ..."]]:
        """Whether y is in sight, and if so the mean of exp(-joint y^g2) from there to abeam."""
        z = self.joint * jnp.exp(self.shape * log_y)
        return z < FAR, stretched_mean(self.shape, jnp.where(z < FAR, z, FAR))
