"""Paths of a population in patches, followed until they die out."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ecojax.core.runtime import compiled
from ecojax.extinction.shared.dynamics import Shape
from ecojax.extinction.shared.steps import births_and_deaths, grow, noises

_LANES = 64
_BLOCK = 8  # generations between removals of the extinct
_CHANGE = 0.05  # the most that any rate may do in one step
_FEWEST_STEPS = 8  # in a generation


class Landscape(NamedTuple):
    """Stratonovich rates per generation. The catch is shared out in proportion to size."""

    growth: float
    crowding: Float[np.ndarray, " patches"]
    variance: float
    correlation: float
    migration: float
    catch: float
    start: Float[np.ndarray, " patches"]  # which is K
    theta: float | None = None

    def steps(self) -> int:
        """In each generation."""
        rates = (
            abs(self.growth),
            self.variance,
            self.migration,
            *self.crowding * self.start * max(self.theta or 1, 1),
        )
        return max(_FEWEST_STEPS, int(np.ceil(max(rates) / _CHANGE)))


def follow(
    landscape: Landscape, count: int, horizon: int, seed: int, kept: int, recorded: int
) -> tuple[Float[np.ndarray, " count"], Float[np.ndarray, "kept generations"]]:
    """Each path's time of extinction, infinite if after `horizon`, and some of their totals.

    The first `kept` paths are recorded at each generation from 0 to `recorded`.
    """
    sizes = np.repeat(landscape.start[:, None], count, axis=1)
    times, steps = np.full(count, np.inf), landscape.steps()
    totals = np.zeros((kept, recorded + 1 + _BLOCK))
    totals[:, 0] = landscape.start.sum()
    living = np.arange(count)
    for now in range(0, horizon, _BLOCK):
        for first in range(0, len(living), _LANES):
            paths = living[first : first + _LANES]
            lanes, label = sizes[:, np.resize(paths, _LANES)], np.array([seed, now, first])
            ends, lived, history = (
                np.asarray(part)[..., : len(paths)]
                for part in _advance(landscape, lanes, steps, label)
            )
            sizes[:, paths] = ends
            times[paths] = np.where(history[-1] > 0, np.inf, now + (lived + 0.5) / steps)
            if now < recorded:
                totals[paths[paths < kept], now + 1 : now + 1 + _BLOCK] = history.T[paths < kept]
        living = living[np.isinf(times[living])]
        if not len(living):
            break
    return np.where(times <= horizon, times, np.inf), totals[:, : recorded + 1]


@compiled
def _advance(
    landscape: Landscape, sizes: Float[Array, "patches lanes"], steps: int, label: Int[Array, "3"]
) -> tuple[Array, Array, Array]:
    """The sizes after one block, the steps that each lane outlived, and each generation's total."""
    key = jax.random.fold_in(jax.random.fold_in(jax.random.key(label[0]), label[1]), label[2])
    patches, time = len(sizes), jnp.asarray(1 / steps)
    crowding = jnp.asarray(landscape.crowding)[:, None]
    theta = landscape.theta
    shape = None if theta is None else Shape(theta, jnp.asarray(landscape.start)[:, None])
    # Emigrants spread evenly over the other patches, which draws each towards the mean.
    staying = jnp.exp(-landscape.migration * time * patches / max(patches - 1, 1))
    apart = jnp.sqrt(1 - landscape.correlation)
    together = jnp.sqrt(jnp.maximum(1 + (patches - 1) * landscape.correlation, 0))

    def step(index: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        x, lived = state
        weather, normal, uniform = noises(jax.random.fold_in(key, index), x.shape)
        weather = apart * weather + (together - apart) * weather.mean(0)
        x = grow(x, landscape.growth, crowding, time / 2, shape)
        x = x * jnp.exp(jnp.sqrt(landscape.variance * time) * weather)
        x = staying * x + (1 - staying) * x.mean(0)
        x = births_and_deaths(x, time, normal, uniform)
        taken = landscape.catch * time
        x = x * jnp.where(x.sum(0) > taken, 1 - taken / x.sum(0), 0)
        x = grow(x, landscape.growth, crowding, time / 2, shape)
        return x, lived + (x.sum(0) > 0)

    def generation(state: tuple[Array, Array], number: Array) -> tuple[tuple[Array, Array], Array]:
        state = jax.lax.fori_loop(number * steps, (number + 1) * steps, step, state)
        return state, state[0].sum(0)

    (sizes, lived), history = jax.lax.scan(
        generation, (sizes, jnp.zeros(sizes.shape[1], int)), jnp.arange(_BLOCK)
    )
    return sizes, lived, history
