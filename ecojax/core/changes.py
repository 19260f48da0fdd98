"""The change and the trend of a series through time, which every family spells alike."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from ecojax.core.parameter import Quantity

CHANGES = {"change": Quantity("positive", null=1.0), "trend": Quantity(null=0.0)}


def changes(
    series: Float[Array, " times"],
    times: Float[ArrayLike, " times"] | None = None,
    *,
    last: Int[Array, ""] | None = None,
) -> dict[str, Array]:
    """The last value over the first, and the least-squares slope of the logs against time.

    By default the `times` are one unit apart. Values after the position `last` are padding.
    A series that touches zero has no trend, and one that starts there has no change: they are NaN.
    """
    steps, end = jnp.arange(len(series)), len(series) - 1 if last is None else last
    used, times = steps <= end, jnp.asarray(steps if times is None else times, float)
    centred = jnp.where(used, times - times.mean(where=used), 0)
    # An infinite derivative here would reach the errors of every other quantity.
    positive = series > 0
    safe = jnp.where(positive, series, 1)
    trend = (centred * jnp.log(safe)).sum() / (centred**2).sum()
    return {
        "change": jnp.where(positive[0], series[end] / safe[0], jnp.nan),
        "trend": jnp.where((positive | ~used).all(), trend, jnp.nan),
    }
