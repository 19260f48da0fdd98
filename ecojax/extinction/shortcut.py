"""The maximum of the approximate likelihood from a few sums, for the bias correction's refits.

Given r, the best K and stationary variance have closed forms, so one bisection finds all three.
"""

from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from ecojax.core import Params, Scalar
from ecojax.extinction.stepping import censuses

_HALVINGS = 26
_SLOWEST = 1e-5  # r times the length of the series
_FASTEST = 12.0  # r times the shortest gap: beyond it, r is infinite for all that the data show


class Shortcut(eqx.Module):
    """A design of censuses, with its gaps sorted into classes of equal length."""

    gaps: Float[Array, " gaps"]
    lengths: Float[Array, " classes"]
    classes: Int[Array, " gaps"]

    @classmethod
    def of(cls, gaps: Float[np.ndarray, " gaps"]) -> Self:
        rounded = np.round(np.log(gaps), 9)
        _, first, classes = np.unique(rounded, return_index=True, return_inverse=True)
        return cls(gaps, gaps[first], classes)  # type: ignore[arg-type]

    def __call__(self, params: Params, key: PRNGKeyArray) -> tuple[Params, Params]:
        """The estimates from one simulated series. They are NaN if the population died out."""
        sizes = censuses(params, self.gaps, key)
        return self.estimate(jnp.where(sizes[-1] > 0, sizes, jnp.nan))

    def estimate(self, sizes: Float[Array, " times"]) -> tuple[Params, Params]:
        """The estimates, and the standard error of K. Where r is infinite, so is the variance."""
        centre = sizes.mean()
        y = sizes / centre - 1
        before, change = y[:-1], jnp.diff(y)
        terms = jnp.ones_like(before), before, change, before**2, before * change, change**2
        n, b, c, bb, bc, cc = (self._by_class(term) for term in terms)

        def profile(log_r: Scalar) -> tuple[Scalar, tuple[Scalar, Scalar, Scalar]]:
            pull = -jnp.expm1(-jnp.exp(log_r) * self.lengths)
            share = pull * (2 - pull)
            weight = 1 + (n * pull**2 / share).sum()
            total = y[0] + (pull * (c + pull * b) / share).sum()
            squares = y[0] ** 2 + ((cc + 2 * pull * bc + pull**2 * bb) / share).sum()
            spread = (squares - total**2 / weight) / len(y)
            deviance = len(y) * jnp.log(spread) + (n * jnp.log(share)).sum()
            return deviance, (total / weight, spread, weight)

        def halve(_: int, state: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
            middle, step = state
            slope = jax.jvp(profile, [middle], [jnp.ones(())], has_aux=True)[1]
            return middle - jnp.where(slope > 0, step, -step), step / 2

        low, high = jnp.log(_SLOWEST / self.gaps.sum()), jnp.log(_FASTEST / self.gaps.min())
        log_r, _ = jax.lax.fori_loop(0, _HALVINGS, halve, ((low + high) / 2, (high - low) / 4))
        level, spread, weight = profile(log_r)[1]
        r, K = jnp.where(log_r > high - 1e-3, jnp.inf, jnp.exp(log_r)), centre * (1 + level)
        variance = jnp.maximum(2 * r * spread / (1 + level) ** 2 - 1 / K, 0)
        return {"r": r, "K": K, "variance": variance}, {"K": centre * jnp.sqrt(spread / weight)}

    def _by_class(self, term: Float[Array, " gaps"]) -> Float[Array, " classes"]:
        if len(self.lengths) > 8:
            return jax.ops.segment_sum(term, self.classes, len(self.lengths))
        return jnp.where(self.classes == np.arange(len(self.lengths))[:, None], term, 0).sum(1)
