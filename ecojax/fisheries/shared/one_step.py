"""One-step-ahead residuals: each observation against its prediction from those before it.

The model is linearised about the most likely states, so that the observations are jointly
normal. A triangular root of their covariance, in order of time, then does what a Kalman filter
would. Without process error it leaves the ordinary standardised residuals.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from ecojax.likelihoods.stocks.yearly import Measured


class Linearised(NamedTuple):
    """The observations, the slopes of their means in the standard process noise, and that noise."""

    measured: Measured
    slopes: Float[Array, "series years noise"]
    noise: Float[Array, " noise"]


def one_step_table(
    model: Linearised, series: Sequence[tuple[str, float]], years: np.ndarray, unlogged: int = 0
) -> pd.DataFrame:
    """`observed`, `fitted`, `predicted` and the standardised `residual`, by series and year.

    `series` has the name of each, and when in the year it becomes known. All are logs, but for the
    last `unlogged`.
    """
    from scipy.linalg import solve_triangular

    (measured, slopes, noise), (names, delays) = jax.device_get(model), zip(*series, strict=True)
    rows, times = chosen = np.nonzero(measured.seen)
    value, mean, sd, _ = (part[chosen] for part in np.broadcast_arrays(*measured))
    order = np.argsort(times + np.array(delays)[rows], kind="stable")
    # QR, as the covariance itself loses its digits when the dynamics are unstable.
    upper = np.asarray(np.linalg.qr(np.hstack([slopes[chosen], np.diag(sd)])[order].T, mode="r"))
    root, back = upper.T * np.sign(np.diag(upper)), np.argsort(order)
    residual = solve_triangular(root, (value - mean + slopes[chosen] @ noise)[order], lower=True)
    columns = np.column_stack([value, mean, value - (np.diag(root) * residual)[back]])
    logged = rows < len(names) - unlogged
    columns[logged] = np.exp(columns[logged])
    keys = np.array(names, dtype=object)[rows], years[times]
    index = pd.MultiIndex.from_arrays(keys, names=["series", "year"])
    table = pd.DataFrame(columns, index, ["observed", "fitted", "predicted"])
    return table.assign(residual=residual[back])
