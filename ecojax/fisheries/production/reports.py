"""One-step-ahead residuals: each observation against its prediction from those before it.

The model is linearised about the most likely states, so that the observations are jointly
normal. A triangular root of their covariance, in order of time, then does what a Kalman filter
would. Without process error it leaves the ordinary standardised residuals.
"""

from typing import TYPE_CHECKING

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from ecojax.core import Params
from ecojax.core.tiers import tiered

if TYPE_CHECKING:
    from ecojax.fisheries.production.base import Measured, SurplusModel


def one_step_table(model: "SurplusModel", params: Params | dict[str, np.ndarray]) -> pd.DataFrame:
    from scipy.linalg import solve_triangular

    measured, slopes, innovations = jax.device_get(_linearised(model.bare(), params))
    names, delays = zip(*model.measurement_times().items(), strict=True)
    series, times = np.nonzero(measured.seen)
    order = np.argsort(times + np.array(delays)[series], kind="stable")
    chosen = series[order], times[order]

    value, mean, slopes = measured.value[chosen], measured.mean[chosen], slopes[chosen]
    sd = np.broadcast_to(measured.sd, measured.seen.shape)[chosen]
    # QR, as the covariance itself loses its digits when the dynamics are unstable.
    upper = np.asarray(np.linalg.qr(np.hstack([slopes, np.diag(sd)]).T, mode="r"))
    root = upper.T * np.sign(np.diag(upper))
    residual = solve_triangular(root, value - mean + slopes @ innovations, lower=True)
    columns = {
        "observed": np.exp(value),
        "fitted": np.exp(mean),
        "predicted": np.exp(value - np.diag(root) * residual),
        "residual": residual,
    }
    index = pd.MultiIndex.from_arrays(
        [np.array(names, dtype=object)[series], model.series.years[times]], names=["series", "year"]
    )
    return pd.DataFrame({key: values[np.argsort(order)] for key, values in columns.items()}, index)


@tiered
def _linearised(
    model: "SurplusModel", params: Params
) -> tuple["Measured", Float[Array, "series times noise"], Float[Array, " noise"]]:
    """The observations, the slopes of their means in the process noise, and that noise."""
    innovations = model.innovations(params)

    def means(noise: Array) -> Array:
        return model.measured(model.unfold(params, noise.reshape(innovations.shape))).mean

    return model.measured(params), jax.jacrev(means)(innovations.ravel()), innovations.ravel()
