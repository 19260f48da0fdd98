"""The mean and the distribution of the time to extinction. Scalars in, scalars out."""

from math import comb

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex

from ecojax.core import Scalar
from ecojax.extinction.shared.dynamics import Dynamics, chain, scale_measure

_MEAN_NODES = 128
_DISTRIBUTION_NODES = 384
_STEEPEST = 200.0  # a cell that climbs more than this is never crossed downwards

# Abate and Whitt's (1995) inversion: an alternating series, its last partial sums averaged.
_TERMS, _AVERAGED = 48, 15
_SHARES = np.cumsum([comb(_AVERAGED, k) for k in range(_AVERAGED)])[::-1] / 2**_AVERAGED
_SERIES = np.concatenate([[0.5], np.ones(_TERMS), _SHARES])
_SERIES = _SERIES * (-1.0) ** np.arange(len(_SERIES))
_DAMPINGS = np.geomspace(11.5, 250, 16)


def log_mean_time(dynamics: Dynamics, start: Scalar, *, settled: bool = False) -> Scalar:
    """The log of the integral of speed(y) * scale(min(y, start)) over all sizes y."""
    cells = chain(dynamics, start, _MEAN_NODES, settled=settled)
    # The last panel always lies above the start.
    sizes, potential, _, below = (part[:-_MEAN_NODES] for part in cells)
    trough, resistance = scale_measure(dynamics, sizes, potential)
    floor = jax.lax.cummin(jnp.where(below, trough, jnp.inf))
    added = resistance * jnp.exp(jnp.where(below, floor - trough, -jnp.inf))
    kept = jnp.exp(jnp.diff(floor, prepend=floor[0]))

    def accumulate(total: Scalar, cell: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
        total = total * cell[0] + cell[1]
        return total, total

    scale = jax.lax.scan(accumulate, jnp.zeros(()), (kept, added))[1]
    scale, floor = (jnp.pad(part, (0, _MEAN_NODES), "edge") for part in (scale, floor))
    height = cells.potential - floor
    peak = jax.lax.stop_gradient(height.max())
    return peak + jnp.log((cells.mass * scale * jnp.exp(height - peak)).sum())


def probability_within(dynamics: Dynamics, start: Scalar, horizon: Scalar) -> Scalar:
    """The probability of extinction by `horizon`, from the Laplace transform of its time."""
    coarse, fine = (_ladder(dynamics, start, n * _DISTRIBUTION_NODES) for n in (1, 2))
    time = jnp.where(horizon > 0, horizon, 1)
    # A contour through the saddle point keeps small probabilities accurate in relative terms.
    trial = _transform(*jax.lax.stop_gradient((coarse, jnp.asarray(_DAMPINGS) / time)))
    damping = jnp.asarray(_DAMPINGS)[jnp.argmin(_DAMPINGS + jnp.log(trial))]
    points = damping + 1j * np.pi * np.arange(len(_SERIES))
    rough, better = (
        jnp.exp(damping) * (_SERIES * (_transform(cells, points / time) / points).real).sum()
        for cells in (coarse, fine)
    )
    # Richardson's extrapolation, in logs so that it stays positive.
    usable = (rough > 1e-150) & (better > 1e-150)
    ratio = jnp.where(usable, better, 1) / jnp.where(usable, rough, 1)
    return jnp.where(horizon > 0, jnp.clip(better * jnp.cbrt(ratio), 0, 1), 0)


def _ladder(dynamics: Dynamics, start: Scalar, count: int) -> tuple[Array, ...]:
    """A birth and death chain with the diffusion's measures, each relative to its own node."""
    cells = chain(dynamics, start, count)
    trough, resistance = scale_measure(dynamics, cells.sizes, cells.potential)
    rise = jnp.diff(cells.potential, prepend=cells.potential[0])
    excess = jnp.maximum(rise - _STEEPEST, 0)
    resistance *= jnp.exp(cells.potential - trough - excess)
    return cells.mass, resistance, jnp.exp(rise - excess), cells.below


def _transform(cells: tuple[Array, ...], s: Complex[Array, " points"]) -> Complex[Array, " points"]:
    """E exp(-s T) by a continued fraction from the top. It never subtracts, so never cancels."""

    def descend(state: tuple[Array, Array], cell: tuple[Array, ...]) -> tuple[tuple, None]:
        (above, transform), (mass, resistance, gain, below) = state, cell
        load = above + s * mass
        passed = 1 / (1 + load * resistance)
        return (load * passed * gain, jnp.where(below, transform * passed, transform)), None

    first = jnp.zeros_like(s), jnp.ones_like(s)
    return jax.lax.scan(descend, first, cells, reverse=True)[0][1]
