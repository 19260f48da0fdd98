"""Whether indices show any change in the stock. Without one, nothing tells its size."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from jaxtyping import Array, Bool, Float

_LEVEL = 0.05  # shared among all the tests
_LEAST = 6  # values, below which only an exactly constant index is called flat
_ROUNDING = 1e-9


def is_flat(
    log_index: Float[Array, "indices times"], seen: Float[Array, "indices times"]
) -> Bool[Array, ""]:
    """Whether every index could be a constant with independent errors.

    Each is tested for a quadratic trend (F test) and for slow swings (von Neumann's ratio).
    """
    seen = seen > 0
    count, times = seen.sum(1), np.arange(seen.shape[1], dtype=float)

    def centred(values: Array | np.ndarray) -> Array:
        values = jnp.where(seen, values, 0)
        return seen * (values - (values.sum(1) / jnp.maximum(count, 1))[:, None])

    def along(values: Array, direction: Array) -> Array:
        return direction * ((values * direction).sum(1) / (direction**2).sum(1))[:, None]

    values, line = centred(log_index), centred(times)
    bend = centred(line**2) - along(line**2, line)
    total = (values**2).sum(1)
    left = ((values - along(values, line) - along(values, bend)) ** 2).sum(1)
    trend = (left / total) ** ((count - 3) / 2)

    latest = jax.lax.cummax(jnp.where(seen, np.arange(len(times)), -1), axis=1)[:, :-1]
    changes = values[:, 1:] - jnp.take_along_axis(values, jnp.maximum(latest, 0), axis=1)
    ratio = (seen[:, 1:] * (latest >= 0) * changes**2).sum(1) / total
    swings = ndtr((ratio - 2) / jnp.sqrt(4 * (count - 2) / (count**2 - 1)))

    chance = jnp.where(count < _LEAST, 0, jnp.minimum(trend, swings))
    constant = jnp.abs(values).max(1) < _ROUNDING
    return (constant | (chance > _LEVEL / (2 * (count > 0).sum()))).all()
