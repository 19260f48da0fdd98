"""The likelihood of a stock-recruit curve."""

from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, Self, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from ecojax.core import Model, Parameter, Params, Quantity, Scalar
from ecojax.likelihoods.stocks import age_dynamics as dynamics
from ecojax.likelihoods.stocks.age_dynamics import Curve, Recruitment

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Loss: TypeAlias = Literal["squares", "absolute"]
ByPair: TypeAlias = Float[Array, " pairs"]

CORNER = 1e-7  # the half-width over which kinks are rounded, on the log scale


class Pairs(NamedTuple):
    """What the host knows of the data. Years are those of the recruits."""

    years: Int[np.ndarray, " pairs"]
    columns: tuple[str, str, str]


class StockRecruit(Model):
    """Log recruits scatter around the log of the curve. `info.details` holds the `Pairs`."""

    spawners: ByPair
    log_recruits: ByPair
    gaps: Bool[Array, "pairs longest"] | None  # with AR(1): a flag for each year since the last
    curve: Curve = eqx.field(static=True)
    loss: Loss = eqx.field(static=True)
    expected: bool = eqx.field(static=True, default=True, kw_only=True)  # of the information

    observed: ClassVar[tuple[str, ...]] = ("log_recruits",)

    @property
    def sets_curvature(self) -> bool:
        return self.expected

    def with_true_curvature(self) -> Self:
        kinked = self.curve == "hockey_stick" or self.loss != "squares"
        return self.replace(expected=False) if kinked else self

    def parameters(self) -> dict[str, Parameter]:
        from ecojax.fisheries.stock_recruit.starts import best_start

        start = best_start(self)
        observed = float(np.min(self.spawners)), float(np.max(self.spawners))
        parameters = {
            "a": Parameter(start["a"], "positive"),
            "b": Parameter(start["b"], observed if self.curve == "hockey_stick" else "positive"),
            "sd": Parameter(start["sd"], "positive"),
        }
        return parameters | ({} if self.gaps is None else {"rho": Parameter(start["rho"], (-1, 1))})

    def log_curve(self, params: Params, spawners: Array) -> Array:
        log_median = jnp.log(dynamics.recruits(self.curve, params["a"], params["b"], spawners))
        if self.curve != "hockey_stick":
            return log_median
        beyond = jnp.log(spawners / params["b"])
        rounded = jnp.log(params["a"] * spawners) - (beyond + self._size(beyond, 0.0)) / 2
        return jnp.where(jnp.abs(beyond) < CORNER, rounded, log_median)

    def deviations(self, params: Params) -> ByPair:
        return self.log_recruits - self.log_curve(params, self.spawners)

    def memory(self, params: Params) -> tuple[ByPair, ByPair]:
        """The share of the last deviation that each keeps, and its error in units of `sd`."""
        if self.gaps is None:
            return jnp.zeros_like(self.spawners), jnp.ones_like(self.spawners)
        kept = jnp.where(self.gaps, params["rho"], 1).prod(1).at[0].set(0)
        return kept, jnp.sqrt((1 - kept**2) / (1 - params["rho"] ** 2))

    def pointwise(self, params: Params) -> ByPair:
        deviations, (kept, widths) = self.deviations(params), self.memory(params)
        errors, sd = (deviations - kept * jnp.roll(deviations, 1)) / widths, params["sd"]
        if self.loss == "squares":
            return jax.scipy.stats.norm.logpdf(errors, 0, sd) - jnp.log(widths)
        scale = sd / np.sqrt(2)
        return -self._size(errors, 1 / scale) / scale - jnp.log(2 * scale * widths)

    def log_density(self, params: Params) -> Scalar:
        return self.pointwise(params).sum()

    def simulate(self, params: Params, key: PRNGKeyArray) -> Self:
        kept, widths = self.memory(params)
        if self.loss == "squares":
            noise = jax.random.normal(key, kept.shape)
        else:
            noise = jax.random.laplace(key, kept.shape) / np.sqrt(2)
        deviations = jax.lax.scan(
            lambda last, row: (row[0] * last + row[1],) * 2,
            jnp.zeros(()),
            (kept, params["sd"] * widths * noise),
        )[1]
        return self.replace(log_recruits=self.log_curve(params, self.spawners) + deviations)

    def recruitment(self, params: Params) -> Recruitment:
        rho, last = params.get("rho", jnp.zeros(())), self.deviations(params)[-1]
        return Recruitment(params["a"], params["b"], params["sd"], rho, last, self.curve)

    def derived(self, params: Params) -> dict[str, Array]:
        a, b = params["a"], params["b"]
        highest = {"beverton_holt": a / b, "ricker": a / b * np.exp(-1), "hockey_stick": a * b}
        return {"Rmax": highest[self.curve]}

    def quantities(self) -> dict[str, Quantity]:
        return {"Rmax": Quantity("positive")}

    def default_priors(self) -> dict[str, Any]:
        """Wide, and centred on the units of the data."""
        from numpyro.distributions import LogNormal

        log_spawners = np.log(np.asarray(self.spawners))
        priors = {"a": LogNormal(np.mean(np.asarray(self.log_recruits) - log_spawners), 2.0)}
        if self.curve != "hockey_stick":
            priors["b"] = LogNormal(-log_spawners.mean(), 2.0)
        return priors

    def advice(self, params: dict[str, np.ndarray], flat: tuple[str, ...]) -> list[str]:
        if "b" not in flat:
            return []
        return [
            "These data do not show both a rise in recruitment and a levelling off, so MSY from "
            "this curve is an extrapolation. Prefer reference points per recruit."
        ]

    def to_frame(self) -> pd.DataFrame:
        pairs: Pairs = self.info.details
        values = pairs.years, np.asarray(self.spawners), np.exp(np.asarray(self.log_recruits))
        return pd.DataFrame(dict(zip(pairs.columns, values, strict=True)))

    def predict(self, fit: Any, *arguments: Any, **options: Any) -> pd.DataFrame:
        from ecojax.fisheries.stock_recruit.reports import predictions

        return predictions(fit, *arguments, **options)

    def plot(self, fit: Any, **options: Any) -> "Figure":
        from ecojax.fisheries.stock_recruit.reports import curve_figure

        return curve_figure(fit, **options)

    def _size(self, value: Array, curvature: Array | float) -> Array:
        return (_absolute if self.expected else _absolute.fun)(value, curvature)


@jax.custom_jvp
def _absolute(value: Array, curvature: Array | float) -> Array:
    """|value| with its corner rounded, and with `curvature` for its second derivative.

    The best fit often lies on a kink, where the true curvature is infinite and would give
    standard errors of zero. Its expected value gives the usual large-sample ones.
    """
    size = jnp.abs(value)
    return jnp.where(size < CORNER, (value**2 / CORNER + CORNER) / 2, size)


@_absolute.defjvp
def _absolute_slope(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple:
    return _absolute(*primals), _sign(*primals) * tangents[0]


@jax.custom_jvp
def _sign(value: Array, curvature: Array) -> Array:
    return jnp.clip(value / CORNER, -1, 1)


@_sign.defjvp
def _sign_slope(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple:
    return _sign(*primals), primals[1] * tangents[0]
