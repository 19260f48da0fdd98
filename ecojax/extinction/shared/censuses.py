"""What the two models of a series of censuses have in common."""

from abc import abstractmethod

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from ecojax.core import EcojaxError, Model, Params, Scalar
from ecojax.core.figures import Figure
from ecojax.extinction.shared.series import Series

TRIES = 1000  # at a simulated series that survives


class Censuses(Model[Series]):
    """Population sizes, and the gaps between them in the model's unit of time."""

    sizes: Float[Array, " times"]
    gaps: Float[Array, " gaps"]

    observed = ("sizes",)

    @abstractmethod
    def risk(self, params: Params, horizon: Scalar) -> Scalar:
        """The probability of extinction within `horizon` of the last census, in years."""

    def risks(self, params: Params, horizons: Array) -> Array:
        return jax.lax.map(lambda horizon: self.risk(params, horizon), horizons)

    def log_density(self, params: Params) -> Scalar:
        return self.pointwise(params).sum()

    def plot(self, fit: object, horizon: float = 100) -> Figure:
        """The released signature. `fit.plot` goes straight to the registered figure."""
        return super().plot(fit, horizon=horizon)

    def check_fittable(self) -> None:
        series = self.info.details
        if series.planned and not self.info.simulated:
            raise EcojaxError("A planned series has no counts. Use ej.simulate or ej.study.")
        if np.isnan(self.sizes).any():
            raise EcojaxError(
                f"The population died out in each of {TRIES:,} simulated series. "
                "Shorten the series, or raise r or K."
            )
        if np.ptp(self.sizes) == 0:
            raise series.table.error(
                None, series.column, "every size is the same, so there is no variance to estimate."
            )

    def to_frame(self) -> pd.DataFrame:
        return self.info.details.frame(np.asarray(self.sizes))

    def discrepancies(self, params: Params) -> dict[str, Array]:
        logs = jnp.log(self.sizes)
        return super().discrepancies(params) | {
            "smallest size": self.sizes.min(),
            "sd of log size": logs.std(),
            "largest fall": -jnp.diff(logs).min(),
        }


def normal(x: Array, mean: Array, variance: Array) -> Array:
    return -((x - mean) ** 2 / variance + jnp.log(2 * jnp.pi * variance)) / 2
