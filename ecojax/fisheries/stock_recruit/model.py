"""The likelihood of a stock-recruit curve, and the search for its starting values."""

from typing import ClassVar, Literal, NamedTuple, Self, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from ecojax.core import Model, Parameter, Params, Quantity, Scalar
from ecojax.core.tiers import tiered
from ecojax.likelihoods.stocks import age_dynamics as dynamics
from ecojax.likelihoods.stocks.age_dynamics import Curve, Recruitment

Loss: TypeAlias = Literal["squares", "absolute"]
ByPair: TypeAlias = Float[Array, " pairs"]

CORNER = 1e-7  # the half-width over which kinks are rounded, on the log scale
_POINTS = 256
_ZOOMS = 3
_INSIDE = 1e-6  # of its range: a breakpoint cannot start on the very edge
_LEAST_SD = 1e-8


class Pairs(NamedTuple):
    """What the host knows of the data. Years are those of the recruits."""

    years: Int[np.ndarray, " pairs"]
    columns: tuple[str, str, str]


class StockRecruit(Model[Pairs]):
    """Log recruits scatter around the log of the curve."""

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
        start = _best_start(self)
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

    def default_priors(self) -> dict[str, object]:
        """Wide, and centred on the units of the data."""
        from numpyro.distributions import LogNormal

        log_spawners = np.log(np.asarray(self.spawners))
        priors: dict[str, object] = {
            "a": LogNormal(np.mean(np.asarray(self.log_recruits) - log_spawners), 2.0)
        }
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
        pairs = self.info.details
        values = pairs.years, np.asarray(self.spawners), np.exp(np.asarray(self.log_recruits))
        return pd.DataFrame(dict(zip(pairs.columns, values, strict=True)))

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


def _best_start(model: StockRecruit) -> dict[str, float]:
    """The best fit on a grid, because kinks give the likelihood many local peaks."""
    values = candidates(model)
    rho = np.zeros(1) if model.gaps is None else np.linspace(-0.95, 0.95, 39)
    for _ in range(_ZOOMS):
        loglik, params = profile(model, values, rho)
        row, column = np.unravel_index(np.nanargmax(loglik), loglik.shape)
        values, rho = _around(values, row), _around(rho, column)
    return {name: float(value[row, column]) for name, value in params.items()}


def candidates(model: StockRecruit) -> Float[np.ndarray, " values"]:
    """Values of `b`. For a breakpoint they include each spawning biomass, where the kinks are."""
    spawners = np.asarray(model.spawners)
    low, high = spawners.min(), spawners.max()
    if model.curve == "hockey_stick":
        margin = _INSIDE * (high - low)
        values = np.append(spawners, np.geomspace(low, high, _POINTS + 2)[1:-1])
        return np.sort(values.clip(low + margin, high - margin))
    return np.geomspace(1e-4 / high, 30 / high if model.curve == "ricker" else 1e4 / low, _POINTS)


def profile(
    model: StockRecruit, values: np.ndarray, rho: np.ndarray
) -> tuple[Float[np.ndarray, "values rho"], dict[str, np.ndarray]]:
    """The highest log-likelihood at each `b` and `rho`, and the parameters that give it."""
    return jax.device_get(_profile(model.bare(), values, rho))


def _around(grid: np.ndarray, best: int | np.integer) -> np.ndarray:
    """As many points, between the neighbours of the best."""
    below, above = grid[grid < grid[best]], grid[grid > grid[best]]
    low, high = below.max(initial=grid[0]), above.min(initial=grid[-1])
    return np.sort(np.append(np.linspace(low, high, len(grid) - 1), grid[best]))


@tiered
def _profile(model: StockRecruit, values: Array, rho: Array) -> tuple[Array, Params]:
    across = jax.vmap(_best_given, (None, None, 0))
    return jax.lax.map(lambda b: across(model, b, rho), values)


def _best_given(model: StockRecruit, b: Scalar, rho: Scalar) -> tuple[Scalar, Params]:
    """The best `a` and `sd` have closed forms."""
    params = {"a": jnp.ones(()), "b": b, "rho": rho}
    deviations, (kept, widths) = model.deviations(params), model.memory(params)
    # Each error is target - weight * log a.
    target, weight = (deviations - kept * jnp.roll(deviations, 1)) / widths, (1 - kept) / widths
    if model.loss == "squares":
        log_a = weight @ target / (weight @ weight)
        sd = jnp.sqrt(jnp.mean((target - weight * log_a) ** 2))
    else:
        ranked, shares = jax.lax.sort((target / weight, weight))
        log_a = ranked[(jnp.cumsum(shares) >= shares.sum() / 2).argmax()]
        sd = np.sqrt(2) * jnp.abs(target - weight * log_a).mean()
    params |= {"a": jnp.exp(log_a), "sd": jnp.maximum(sd, _LEAST_SD)}
    return model.log_density(params), params
