"""Maps between a constrained value and the free scale on which it is estimated."""

from dataclasses import dataclass
from math import inf, isfinite
from typing import Literal, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ecojax.core.errors import EcojaxError

Constraint: TypeAlias = Literal["real", "positive", "lognormal", "unit"] | tuple[float, float]

_NAMED = {"real": (-inf, inf), "positive": (0.0, inf), "unit": (0.0, 1.0)}


@dataclass(frozen=True)
class Bounds:
    """An interval. Its free scale is the log of the distance from a bound, or the logit."""

    low: float = -inf
    high: float = inf
    lognormal: bool = False  # whether intervals are those of a log-normal with the same CV

    @staticmethod
    def of(constraint: Constraint) -> "Bounds":
        if isinstance(constraint, str) and constraint == "lognormal":
            return Bounds(0.0, inf, lognormal=True)
        try:
            low, high = _NAMED[constraint] if isinstance(constraint, str) else constraint
            if float(low) < float(high):
                return Bounds(float(low), float(high))
        except (KeyError, TypeError, ValueError):
            pass
        raise EcojaxError(
            f"{constraint!r} is not a constraint. Use 'real', 'positive', 'unit', "
            "or (low, high) with low < high."
        )

    def __str__(self) -> str:
        return f"between {self.low:g} and {self.high:g}"

    def constrain(self, free: Float[Array, "..."]) -> Float[Array, "..."]:
        """The traced form of `value`."""
        if isfinite(self.low) and isfinite(self.high):
            return self.low + (self.high - self.low) * jax.nn.sigmoid(free)
        if isfinite(self.low):
            return self.low + jnp.exp(free)
        return self.high - jnp.exp(-free) if isfinite(self.high) else free

    def release(self, value: Float[Array, "..."]) -> Float[Array, "..."]:
        """The traced form of `free`."""
        if not (isfinite(self.low) or isfinite(self.high)):
            return value
        above = jnp.log(value - self.low) if isfinite(self.low) else 0.0
        below = jnp.log(self.high - value) if isfinite(self.high) else 0.0
        return jnp.asarray(above - below)

    def value(self, free: ArrayLike) -> Float[np.ndarray, "..."]:
        """The constrained value; it rises with `free`."""
        free = np.asarray(free, dtype=float)
        with np.errstate(over="ignore"):
            if isfinite(self.low) and isfinite(self.high):
                return self.low + (self.high - self.low) / (1 + np.exp(-free))
            if isfinite(self.low):
                return self.low + np.exp(free)
            return self.high - np.exp(-free) if isfinite(self.high) else free

    def free(self, value: ArrayLike) -> Float[np.ndarray, "..."]:
        """The inverse of `value`: infinite on a bound, and NaN beyond it."""
        value = np.asarray(value, dtype=float)
        if not (isfinite(self.low) or isfinite(self.high)):
            return value
        with np.errstate(divide="ignore", invalid="ignore"):
            above = np.log(value - self.low) if isfinite(self.low) else 0.0
            below = np.log(self.high - value) if isfinite(self.high) else 0.0
        return np.asarray(above - below)

    def slope(self, value: ArrayLike) -> Float[np.ndarray, "..."]:
        """The derivative of the value in the free scale."""
        value = np.asarray(value, dtype=float)
        if isfinite(self.low) and isfinite(self.high):
            return (value - self.low) * (self.high - value) / (self.high - self.low)
        if isfinite(self.low):
            return value - self.low
        return self.high - value if isfinite(self.high) else np.ones_like(value)

    def interval(
        self, estimate: ArrayLike, se: ArrayLike, quantile: ArrayLike
    ) -> tuple[Float[np.ndarray, "..."], Float[np.ndarray, "..."]]:
        """A Wald interval made on the free scale, so that it stays within the bounds."""
        estimate, se = np.asarray(estimate, dtype=float), np.asarray(se, dtype=float)
        with np.errstate(divide="ignore", invalid="ignore"):
            centre, width = self.free(estimate), se / self.slope(estimate)
            reach = np.asarray(quantile) * (
                np.sqrt(np.log1p(width**2)) if self.lognormal else width
            )
            lower, upper = self.value(centre - reach), self.value(centre + reach)
        return np.where(se == 0, estimate, lower), np.where(se == 0, estimate, upper)
