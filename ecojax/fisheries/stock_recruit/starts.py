"""The best stock-recruit fit on a grid, because kinks give the likelihood many local peaks.

Given `b` and `rho`, the best `a` and `sd` have closed forms.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ecojax.core import Params, Scalar
from ecojax.core.tiers import tiered
from ecojax.fisheries.stock_recruit.model import StockRecruit

_POINTS = 256
_ZOOMS = 3
_INSIDE = 1e-6  # of its range: a breakpoint cannot start on the very edge
_LEAST_SD = 1e-8


def best_start(model: StockRecruit) -> dict[str, float]:
    values = candidates(model)
    rho = np.zeros(1) if model.gaps is None else np.linspace(-0.95, 0.95, 39)
    for _ in range(_ZOOMS):
        loglik, params = profile(model, values, rho)
        row, column = np.unravel_index(np.nanargmax(loglik), loglik.shape)
        values, rho = _around(values, row), _around(rho, column)
    return {name: float(value[row, column]) for name, value in params.items()}


def candidates(model: StockRecruit) -> Float[np.ndarray, " values"]:
    """Values of `b`. For a breakpoint they include each spawning biomass, where the kinks are."""
    spawners = np.asarray(model.spawners)
    low, high = spawners.min(), spawners.max()
    if model.curve == "hockey_stick":
        margin = _INSIDE * (high - low)
        values = np.append(spawners, np.geomspace(low, high, _POINTS + 2)[1:-1])
        return np.sort(values.clip(low + margin, high - margin))
    return np.geomspace(1e-4 / high, 30 / high if model.curve == "ricker" else 1e4 / low, _POINTS)


def profile(
    model: StockRecruit, values: np.ndarray, rho: np.ndarray
) -> tuple[Float[np.ndarray, "values rho"], dict[str, np.ndarray]]:
    """The highest log-likelihood at each `b` and `rho`, and the parameters that give it."""
    return jax.device_get(_profile(model.bare(), values, rho))


def _around(grid: np.ndarray, best: int | np.integer) -> np.ndarray:
    """As many points, between the neighbours of the best."""
    below, above = grid[grid < grid[best]], grid[grid > grid[best]]
    low, high = below.max(initial=grid[0]), above.min(initial=grid[-1])
    return np.sort(np.append(np.linspace(low, high, len(grid) - 1), grid[best]))


@tiered
def _profile(model: StockRecruit, values: Array, rho: Array) -> tuple[Array, Params]:
    across = jax.vmap(_best_given, (None, None, 0))
    return jax.lax.map(lambda b: across(model, b, rho), values)


def _best_given(model: StockRecruit, b: Scalar, rho: Scalar) -> tuple[Scalar, Params]:
    params = {"a": jnp.ones(()), "b": b, "rho": rho}
    deviations, (kept, widths) = model.deviations(params), model.memory(params)
    # Each error is target - weight * log a.
    target, weight = (deviations - kept * jnp.roll(deviations, 1)) / widths, (1 - kept) / widths
    if model.loss == "squares":
        log_a = weight @ target / (weight @ weight)
        sd = jnp.sqrt(jnp.mean((target - weight * log_a) ** 2))
    else:
        ranked, shares = jax.lax.sort((target / weight, weight))
        log_a = ranked[(jnp.cumsum(shares) >= shares.sum() / 2).argmax()]
        sd = np.sqrt(2) * jnp.abs(target - weight * log_a).mean()
    params |= {"a": jnp.exp(log_a), "sd": jnp.maximum(sd, _LEAST_SD)}
    return model.log_density(params), params
