"""Roots under a trace. On the host, use SciPy's.

Each function is elementwise, and takes a fixed number of steps, so that it batches with no waste.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array

Elementwise = Callable[[Array], Array]


def value_and_slope(function: Elementwise, x: Array) -> tuple[Array, Array]:
    return jax.jvp(function, [x], [jnp.ones_like(x)])


def bisect(below: Elementwise, low: Array, high: Array, steps: int) -> tuple[Array, Array]:
    """The bracket after `steps` halvings, where `below(x)` says that x is below the root.

    If the root is outside, the bracket closes on the nearer end. It has no derivative of its own.
    """

    def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        rise = below(middle)
        return jnp.where(rise, middle, ends[0]), jnp.where(rise, ends[1], middle)

    return jax.lax.fori_loop(0, steps, halve, (low, high))


def bracketed_root(function: Elementwise, low: Array, high: Array, steps: int) -> Array:
    """Where a falling function crosses zero, or the end at which it is nearest to doing so.

    One Newton step after the bisection doubles the digits, and gives the first derivative that the
    implicit function theorem does. Higher derivatives are not exact.
    """
    left, right = bisect(lambda x: function(x) > 0, low, high, steps)
    value, slope = value_and_slope(function, left)
    root = left - value / jax.lax.stop_gradient(jnp.where(slope < 0, slope, -1))
    return jnp.where((slope < 0) & (jnp.abs(root - left) <= 2 * (right - left)), root, right)


def newton(
    function: Elementwise, start: Array, steps: int, keep: Callable[[Array, Array], Array]
) -> Array:
    """The root of a rising function, by Newton's method. Derivatives pass through the steps.

    `keep(proposed, x)` is where to go from x, which holds the search within its range. Where the
    function is flat the proposal is huge, and not NaN.
    """

    def improve(_: int, x: Array) -> Array:
        value, slope = value_and_slope(function, x)
        return keep(x - value / jnp.maximum(slope, 1e-100), x)

    return jax.lax.fori_loop(0, steps, improve, start)
