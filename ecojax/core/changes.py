"""The change and the trend of a series through time, which every family spells alike."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from ecojax.core.parameter import Quantity

CHANGES = {"change": Quantity("positive", null=1.0), "trend": Quantity(null=0.0)}


def changes(
    series: Float[Array, " times"], times: Float[ArrayLike, " times"] | None = None
) -> dict[str, Array]:
    """The last value over the first, and the least-squares slope of the logs.

    By default the `times` are one unit apart.
    """
    centred = jnp.arange(len(series), dtype=float) if times is None else jnp.asarray(times, float)
    centred -= centred.mean()
    trend = centred @ jnp.log(series) / (centred @ centred)
    return {"change": series[-1] / series[0], "trend": trend}
