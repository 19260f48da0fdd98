"""Whether indices show any change in the stock. Without one, nothing tells its size."""

from math import erfc, sqrt

import numpy as np
from jaxtyping import Float

_LEVEL = 0.05  # shared among all the tests
_LEAST = 6  # values, below which only an exactly constant index is called flat
_ROUNDING = 1e-9


def is_flat(
    log_index: Float[np.ndarray, "indices times"], seen: Float[np.ndarray, "indices times"]
) -> bool:
    """Whether every index could be a constant with independent errors."""
    chances = [
        chance
        for values, row in zip(log_index, seen > 0, strict=True)
        if row.any()
        for chance in _chances(np.flatnonzero(row), values[row])
    ]
    return min(chances) > _LEVEL / len(chances)


def _chances(times: np.ndarray, values: np.ndarray) -> tuple[float, float]:
    """The p-values of a quadratic trend (F test) and of slow swings (von Neumann's ratio)."""
    count, centred = len(values), values - values.mean()
    if np.ptp(values) < _ROUNDING:
        return 1.0, 1.0
    if count < _LEAST:
        return 0.0, 0.0
    total, basis = centred @ centred, np.vander(times - times.mean(), 3)
    left = centred - basis @ np.linalg.lstsq(basis, centred)[0]
    ratio = (np.diff(values) ** 2).sum() / total
    score = (2 - ratio) / sqrt(4 * (count - 2) / (count**2 - 1))
    return (left @ left / total) ** ((count - 3) / 2), erfc(score / sqrt(2)) / 2
