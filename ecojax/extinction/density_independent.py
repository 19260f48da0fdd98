"""Random exponential growth or decline, fitted to a series of censuses."""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.scipy.special import log_ndtr, ndtr
from jaxtyping import Array, Float, PRNGKeyArray

from ecojax.core import Info, Parameter, Params, Quantity, Scalar, positive
from ecojax.core.intervals import quantile
from ecojax.extinction.shared.censuses import Censuses, normal
from ecojax.extinction.shared.reports import delta_table, risk_table
from ecojax.extinction.shared.series import read_series
from ecojax.inference import Fit, Fitted, constructor
from ecojax.tables import TableSource, read_table


def drifting_probability(params: Params, distance: Array, horizon: Array) -> Array:
    """The probability that the log size has fallen by `distance` at some time within `horizon`."""
    r, variance = params["r"], params["variance"]
    sd = jnp.sqrt(variance * horizon)
    returned = log_ndtr((r * horizon - distance) / sd) - 2 * r * distance / variance
    return ndtr(-(distance + r * horizon) / sd) + jnp.exp(returned)


class DensityIndependent(Censuses):
    """The log size is a Brownian motion with drift. Gaps and rates are in years."""

    threshold: Scalar

    def parameters(self) -> dict[str, Parameter]:
        changes, gaps = np.diff(np.log(np.asarray(self.sizes))), np.asarray(self.gaps)
        r = changes.sum() / gaps.sum()
        variance = max(float(np.mean((changes - r * gaps) ** 2 / gaps)), 1e-12)
        unit = np.array([[np.sqrt(gaps.mean() / variance)]])
        return {"r": Parameter(r, factor=unit), "variance": Parameter(variance, "positive")}

    def pointwise(self, params: Params) -> Float[Array, " gaps"]:
        """Each size given the last."""
        logs, gaps = jnp.log(self.sizes), self.gaps
        return normal(jnp.diff(logs), params["r"] * gaps, params["variance"] * gaps) - logs[1:]

    def default_priors(self) -> dict[str, object]:
        from numpyro.distributions import LogNormal, Normal

        return {"r": Normal(0.0, 1.0), "variance": LogNormal(np.log(0.05), 2.0)}

    def simulate(self, params: Params, key: PRNGKeyArray) -> Self:
        noise = jnp.sqrt(params["variance"] * self.gaps) * jax.random.normal(key, self.gaps.shape)
        logs = jnp.append(0.0, jnp.cumsum(params["r"] * self.gaps + noise))
        return self.replace(sizes=self.sizes[0] * jnp.exp(logs))

    def derived(self, params: Params) -> dict[str, Array]:
        r, variance, distance = params["r"], params["variance"], self._distance()
        return {
            "growth_factor": jnp.exp(r + variance / 2),
            "eventual_probability": jnp.exp(-2 * jnp.maximum(r, 0) * distance / variance),
            "mean_time": distance / jnp.abs(r),
        }

    def quantities(self) -> dict[str, Quantity]:
        return {
            "growth_factor": Quantity("positive"),
            "eventual_probability": Quantity("unit", scored=False),
            "mean_time": Quantity("positive", scored=False),
        }

    def risk(self, params: Params, horizon: Scalar) -> Scalar:
        return drifting_probability(params, self._distance(), horizon)

    def _distance(self) -> Scalar:
        # A simulated series may end below the threshold, and is then already lost.
        return jnp.maximum(jnp.log(self.sizes[-1] / self.threshold), 0)


@constructor("extinction.density_independent")
def density_independent(
    data: TableSource,
    *,
    year: str = "year",
    count: str = "count",
    catch: str | None = None,
    effort: str | None = None,
    scale: float | None = None,
    threshold: float = 1,
) -> DensityIndependent:
    """Random exponential growth or decline, for a population with no sign of density dependence.

    It estimates the mean r and the variance of the yearly change in log size (Dennis et al. 1991).

    Args:
        data: A row for each census, with its year and either a count or a catch and an effort.
        year: The column of times: years, which may be fractional and have gaps, or dates.
        count: The column of population sizes.
        catch: The column of catches, to use catch per effort in place of counts.
        effort: The column of efforts. With no counts, `catch` and `effort` are found by name.
        scale: Individuals per unit of the count, or of catch per effort, which requires it.
        threshold: The size, in individuals, at which the population counts as lost.
    """
    lost = positive(threshold, "threshold")
    table = read_table(data)
    series = read_series(table, year, count, catch, effort, scale, planned=False, least=3)
    if series.sizes[-1] <= lost:
        raise table.error(
            int(series.rows[-1]),
            series.column,
            f"the last size, {series.sizes[-1]:g}, is not above the threshold of {lost:g}. "
            "Lower threshold, or give scale if these are not individuals.",
        )
    title = f"Density-independent model: {series.describe()}, threshold {lost:g}"
    steps = len(series.sizes) - 1
    return DensityIndependent(
        series.sizes,  # type: ignore[arg-type]
        np.diff(series.times),  # type: ignore[arg-type]
        np.asarray(lost),  # type: ignore[arg-type]
        info=Info(title, series.notes, steps, steps, series),
    )


@risk_table.register(DensityIndependent)
def _risk_table(
    model: Censuses, fit: Fitted[Censuses], horizons: pd.Index, level: float
) -> pd.DataFrame:
    """The probit is nearly linear in r. Limits on the logit would fall as the horizon grows."""
    from scipy import special

    table = delta_table(fit, horizons, level)
    if not isinstance(fit, Fit):
        return table
    z = special.ndtri(table["estimate"].where(table["estimate"].between(1e-300, 1, "neither")))
    reach = quantile(level) * table["se"] * np.sqrt(2 * np.pi) * np.exp(z**2 / 2)
    limits = {"lower": special.ndtr(z - reach), "upper": special.ndtr(z + reach)}
    return table.assign(**{end: limits[end].fillna(table[end]) for end in limits})
