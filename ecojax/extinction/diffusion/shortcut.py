"""The maximum of the approximate likelihood from a few sums, for the bias correction's refits.

Given r, the best K and stationary variance have closed forms, so one bisection finds all three.
"""

from typing import ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from ecojax.core import Params, Scalar
from ecojax.extinction.shared.steps import censuses
from ecojax.numerics.roots import bisect

_HALVINGS = 26
_SLOWEST = 1e-5  # r times the length of the series
_FASTEST = 12.0  # r times the shortest gap: beyond it, r is infinite for all that the data show


class Shortcut(eqx.Module):
    """A design of censuses, with its gaps sorted into classes of equal length."""

    gaps: Float[Array, " gaps"]
    lengths: Float[Array, " classes"]
    classes: Int[Array, " gaps"]

    tested: ClassVar[str] = "K"

    @classmethod
    def of(cls, gaps: Float[np.ndarray, " gaps"]) -> Self:
        rounded = np.round(np.log(gaps), 9)
        _, first, classes = np.unique(rounded, return_index=True, return_inverse=True)
        return cls(gaps, gaps[first], classes)  # type: ignore[arg-type]

    def simulate(self, params: Params, key: PRNGKeyArray) -> Float[Array, " times"]:
        """One series, which is NaN if the population died out."""
        sizes = censuses(params, self.gaps, key)
        return jnp.where(sizes[-1] > 0, sizes, jnp.nan)

    def estimate(self, sizes: Float[Array, " times"]) -> Params:
        """Where r is infinite, so is the variance."""
        centre = sizes.mean()
        r, _, level, spread = self._maximum(sizes / centre - 1, levelled=False)
        r, K = jnp.where(r * self.gaps.min() > 0.999 * _FASTEST, jnp.inf, r), centre * (1 + level)
        variance = jnp.maximum(2 * r * spread / (1 + level) ** 2 - 1 / K, 0)
        return {"r": r, "K": K, "variance": variance}

    def test(self, params: Params, sizes: Float[Array, " times"]) -> tuple[Scalar, Params]:
        """The signed root of the likelihood ratio against this K, and `params` with its best r.

        A series far from K must return slowly. Testing the estimate of K at the corrected r
        ignores that, and its 95% intervals cover as little as 84% of the time.
        """
        y = sizes / params["K"] - 1
        _, least, level, _ = self._maximum(y, levelled=False)
        r, deviance, _, _ = self._maximum(y, levelled=True)
        return jnp.sign(level) * jnp.sqrt(jnp.maximum(deviance - least, 0)), params | {"r": r}

    def _maximum(self, y: Float[Array, " times"], *, levelled: bool) -> tuple[Scalar, ...]:
        """r, the deviance, the level (held at 0 if `levelled`) and the stationary variance."""
        before, change = y[:-1], jnp.diff(y)
        terms = jnp.ones_like(before), before, change, before**2, before * change, change**2
        n, b, c, bb, bc, cc = (self._by_class(term) for term in terms)

        def profile(log_r: Scalar) -> tuple[Scalar, tuple[Scalar, Scalar]]:
            pull = -jnp.expm1(-jnp.exp(log_r) * self.lengths)
            share = pull * (2 - pull)
            weight = 1 + (n * pull**2 / share).sum()
            total = 0 if levelled else y[0] + (pull * (c + pull * b) / share).sum()
            squares = y[0] ** 2 + ((cc + 2 * pull * bc + pull**2 * bb) / share).sum()
            spread = (squares - total**2 / weight) / len(y)
            deviance = len(y) * jnp.log(spread) + (n * jnp.log(share)).sum()
            return deviance, (total / weight, spread)

        def falling(log_r: Scalar) -> Scalar:
            return ~(jax.jvp(profile, [log_r], [jnp.ones(())], has_aux=True)[1] > 0)

        low, high = jnp.log(_SLOWEST / self.gaps.sum()), jnp.log(_FASTEST / self.gaps.min())
        low, high = bisect(falling, low, high, _HALVINGS)
        log_r = (low + high) / 2
        deviance, (level, spread) = profile(log_r)
        return jnp.exp(log_r), deviance, level, spread

    def _by_class(self, term: Float[Array, " gaps"]) -> Float[Array, " classes"]:
        if len(self.lengths) > 8:
            return jax.ops.segment_sum(term, self.classes, len(self.lengths))
        return jnp.where(self.classes == np.arange(len(self.lengths))[:, None], term, 0).sum(1)
