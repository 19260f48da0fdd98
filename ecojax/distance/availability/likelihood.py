"""Detection of long divers, averaged over the unseen phase of a cycle (Okamura and others 2012).

A cycle is a spell at the surface and then a dive. Animals go through the recorded cycles in order.
One at the surface is seen at a rate of k Q(x, y) to a unit of track, and one that is down is not.
"""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ecojax.core import Scalar
from ecojax.likelihoods.sightings.hazard import Hazard, Line, log_distance
from ecojax.numerics.quadrature import rule

_NODES = 16


class Cycles(eqx.Module):
    """The record of dives, with times turned into the track that the ship covers meanwhile.

    Attributes:
        spells: How far back from the start of each cycle its own spell, and each earlier one that
            can be in view, ends and begins.
        horizon: Nothing is seen farther ahead than this.
    """

    surface: Float[Array, " cycles"]
    dive: Float[Array, " cycles"]
    spells: Float[Array, "cycles 2 spells"]
    copies: Float[Array, " cycles"]  # a bootstrap varies them
    horizon: Scalar

    def share_at_surface(self) -> Scalar:
        return self.copies @ self.surface / (self.copies @ (self.surface + self.dive))

    def detection(self, hazard: Hazard, x: Array) -> Array:
        """g(x): one minus the chance of passing unseen, averaged over the phase when abeam."""
        line, view = hazard.at(log_distance(x)[None, None, None]), self._view(hazard, x)

        def seen(surface: Scalar, dive: Scalar, spells: Array) -> Array:
            up, down = _ages(surface, view), _ages(dive, view)
            ages, weights = (
                jnp.concatenate([up[0], surface + down[0]]),
                jnp.concatenate([up[1], down[1]]),
            )
            return -(weights * jnp.expm1(-self._exposure(line, 0.0, ages, spells))).sum(0)

        return self._average(seen)

    def log_first_sighting(self, hazard: Hazard, x: Array, y: Array) -> Array:
        """The log density of being up at (x, y), seen there, and not seen before."""
        line, view = hazard.at(log_distance(x)[None, None, None]), self._view(hazard, y)

        def unseen(surface: Scalar, dive: Scalar, spells: Array) -> Array:
            ages, weights = _ages(surface, view)
            return (weights * jnp.exp(-self._exposure(line, y, ages, spells))).sum(0)

        log_q = line.log_chances(log_distance(y)).reshape(-1)
        return line.log_k + log_q + jnp.log(self._average(unseen))

    def _view(self, hazard: Hazard, like: Array) -> Array:
        """How far ahead an animal can be seen, with as many axes as `like`."""
        view = jnp.minimum(hazard.reach(hazard.ahead), self.horizon)
        return view.reshape(*[1] * (like.ndim - 1), -1)

    def _exposure(self, line: Line, y: Array | float, ages: Array, spells: Array) -> Array:
        """The sightings expected so far, of an animal at y that is this far into its cycle."""
        back = jnp.maximum(ages + spells.reshape(*spells.shape, *[1] * ages.ndim), 0)
        ends = jnp.minimum(y + back, self.horizon)
        (passed,) = line.passed(ends, log_distance(ends))
        return (passed[1] - passed[0]).sum(0)

    def _average(self, integral: Callable[[Scalar, Scalar, Array], Array]) -> Array:
        """Over the whole record. One cycle at a time keeps the memory small."""
        each = jax.checkpoint(lambda cycle: integral(*cycle))
        integrals = jax.lax.map(each, (self.surface, self.dive, self.spells))
        return jnp.tensordot(self.copies, integrals, 1) / (self.copies @ (self.surface + self.dive))


def _ages(length: Scalar, view: Array) -> tuple[Array, Array]:
    """A rule over a spell or dive. Once it has lasted longer than the view, nothing changes."""
    changing = jnp.minimum(length, view)
    ages, weights = rule(0.0, changing, _NODES, power=2)
    return jnp.concatenate([ages, changing[None]]), jnp.concatenate(
        [weights, (length - changing)[None]]
    )
