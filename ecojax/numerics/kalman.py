"""The Kalman filter and smoother of one state, for many series at once."""

from math import log, pi
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

PerSeries: TypeAlias = Float[Array, " series"]
PerStep: TypeAlias = Float[Array, "steps series"]


class System(NamedTuple):
    """state = slope * earlier state + N(0, noise), and y = loading * state + N(0, error).

    `mean` and `variance` are those of the state before the first step.
    """

    mean: PerSeries
    variance: PerSeries
    slope: PerStep
    noise: PerStep
    loading: PerStep
    error: Float[Array, ""] | PerStep


def log_likelihood(system: System, y: PerStep, seen: Bool[Array, "steps series"]) -> PerSeries:
    """Of each series. `y` must be finite even where it is not `seen`."""
    _, _, surprise, spread = _filter(system, y, seen)
    return -((log(2 * pi) + jnp.log(spread) + surprise**2 / spread) * seen).sum(0) / 2


def smooth(
    system: System, y: PerStep, seen: Bool[Array, "steps series"]
) -> tuple[PerStep, PerStep]:
    """The mean and variance of each state given its whole series, by de Jong's recursion."""
    mean, variance, surprise, spread = _filter(system, y, seen)
    loading = system.loading * seen
    kept = 1 - loading**2 * variance / spread

    def retreat(later: tuple[Array, Array], now: tuple[Array, ...]) -> tuple[tuple, tuple]:
        slope, kept, score, information = now
        score, information = score + kept * later[0], information + kept**2 * later[1]
        return (slope * score, slope**2 * information), (score, information)

    steps = system.slope, kept, loading * surprise / spread, loading**2 / spread
    zeros = jnp.zeros_like(system.mean)
    score, information = jax.lax.scan(retreat, (zeros, zeros), steps, reverse=True)[1]
    return mean + variance * score, variance * (1 - variance * information)


def _filter(system: System, y: PerStep, seen: Array) -> tuple[PerStep, ...]:
    """The mean and variance of each state given earlier steps, and the same of y's surprise."""

    def advance(state: tuple[Array, Array], now: tuple[Array, ...]) -> tuple[tuple, tuple]:
        slope, noise, loading, error, y = now
        mean, variance = slope * state[0], slope**2 * state[1] + noise
        surprise, spread = y - loading * mean, loading**2 * variance + error
        share = variance / spread
        updated = mean + share * loading * surprise, share * error
        return updated, (mean, variance, surprise, spread)

    steps = system.slope, system.noise, system.loading * seen, jnp.where(seen, system.error, 1), y
    return jax.lax.scan(advance, (system.mean, system.variance), steps)[1]
