"""A sum over the number of animals at each site, on the window that holds its mass.

The terms must be log-concave, so they have one peak and tails that fall ever faster. Each site's
window follows its parameters. A wide one takes every k-th term, k times, which for a smooth peak is
exact to rounding. So the cost does not grow with the number of animals.
"""

from collections.abc import Callable
from typing import Protocol, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
from jax.ad_checkpoint import checkpoint_name
from jaxtyping import Array, Float

PerSite: TypeAlias = Float[Array, " sites"]
Numbers: TypeAlias = Float[Array, "*nodes sites"]

_NODES = 80  # so many that strides begin only once the peak is far from zero
_FALL = 30.0  # from the peak to either end, in logs
_TAIL = -25.0  # the log of the largest share that an end may hold
_LOG_MOST = 21.0  # a peak is sought up to a billion
_BLOCK = 128  # sites, whose terms stay in the processor's cache
_KEPT = "kept"


class Terms(Protocol):
    """A pytree with the sites on the last axis of every leaf."""

    def log_term(self, number: Numbers) -> Numbers: ...

    def log_ratio(self, number: Numbers) -> Numbers:
        """Of the next term to this one. It is convex, and `number` need not be whole."""


Sites = TypeVar("Sites")


def log_sum(terms: Terms, least: int) -> PerSite:
    """Of the terms from `least` upwards. It is NaN if a tail holds more than about 1e-10 of it."""

    def of_block(terms: Terms) -> PerSite:
        first, stride = map(kept, _window(jax.lax.stop_gradient(terms), least))
        logs = terms.log_term(first + stride * jnp.arange(_NODES)[:, None])
        peak = jax.lax.stop_gradient(logs.max(0)).clip(-1e300)
        total = peak + jnp.log(jnp.exp(logs - peak).sum(0))
        end = jnp.maximum(logs[-1], jnp.where(first > least, logs[0], -jnp.inf))
        return jnp.where(end - total > _TAIL, jnp.nan, total + jnp.log(stride))

    return _in_blocks(of_block, terms)


def kept(values: Array) -> Array:
    """Marks what is too costly for a derivative to compute again."""
    return checkpoint_name(values, _KEPT)


def _window(terms: Terms, least: int) -> tuple[PerSite, PerSite]:
    """Its first number, and its stride."""

    def halve(step: Array, below: PerSite) -> PerSite:
        trial = below + _LOG_MOST / 2 * 0.5**step
        return jnp.where(terms.log_ratio(least + jnp.expm1(trial)) > 0, trial, below)

    start = jnp.zeros(jax.tree.leaves(terms)[0].shape[-1])
    peak = least + jnp.expm1(jax.lax.fori_loop(0, 20, halve, start))
    here, following = terms.log_ratio(peak + jnp.arange(2)[:, None])
    # The curvature only grows below the peak, so a normal curve's reach is enough there.
    below = jnp.sqrt(2 * _FALL / (here - following))

    def reach(_: Array, above: PerSite) -> PerSite:
        """Above it, the fall is at least half the distance times the last slope."""
        return jnp.sqrt(above * 2 * _FALL / -terms.log_ratio(peak + above))

    last = peak + jax.lax.fori_loop(0, 5, reach, below)
    first = jnp.fmax(jnp.floor(peak - below), least)
    return first, jnp.fmax(jnp.ceil((last - first) / (_NODES - 1)), 1)


def _in_blocks(function: Callable[[Sites], PerSite], whole: Sites) -> PerSite:
    """Derivatives recompute each block, but for what is `kept`, so they need little memory."""
    sites = jax.tree.leaves(whole)[0].shape[-1]
    if sites <= _BLOCK:
        return function(whole)
    size = -(-sites // -(-sites // _BLOCK))  # the least that needs no more blocks

    def split(leaf: Array) -> Array:
        widths = [(0, 0)] * (leaf.ndim - 1) + [(0, -sites % size)]
        blocks = jnp.pad(leaf, widths, mode="edge").reshape(*leaf.shape[:-1], -1, size)
        return jnp.moveaxis(blocks, -2, 0)

    block = jax.checkpoint(function, policy=jax.checkpoint_policies.save_only_these_names(_KEPT))
    return jax.lax.map(block, jax.tree.map(split, whole)).ravel()[:sites]
