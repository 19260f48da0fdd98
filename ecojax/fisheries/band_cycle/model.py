"""The yearly cycle of a growth band: none, one or two von Mises peaks."""

from abc import abstractmethod
from dataclasses import dataclass
from itertools import product
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.scipy.special import gammaln, xlog1py, xlogy
from jaxtyping import Array, Float, Int, PRNGKeyArray

from ecojax.core import Model, Parameter, Params, Quantity, Scalar
from ecojax.core.tiers import tiered
from ecojax.tables import Table

SHARPEST = 20.0  # such a peak lasts about a month, and monthly samples show nothing finer
BROADEST_PAIR = 0.5  # two broader peaks cancel, and their heights can then grow without limit
SEPARATION = (4.0, 8.0)  # months: closer peaks could be one broad peak


@dataclass(frozen=True, eq=False)
class Details:
    """`table` is what `to_frame` gives, with the observations in the column `response`."""

    table: Table
    response: str
    label: str
    years: tuple[str, ...] = ()


def von_mises_peak(month: Array, peak: Array, concentration: Array) -> Array:
    """exp(k cos(angle from the peak)), scaled to run from 0 to 1. At k = 0 it is a cosine."""
    rise = 1 + jnp.cos(2 * jnp.pi * (month - peak) / 12)
    return rise / 2 * _relative_exp(concentration * rise) / _relative_exp(2 * concentration)


def _relative_exp(x: Array) -> Array:
    small = jnp.abs(x) < 1e-4
    safe = jnp.where(small, 1, x)
    return jnp.where(small, 1 + x / 2 + x**2 / 6, jnp.expm1(safe) / safe)


_peaks = tiered(von_mises_peak)


class BandCycle(Model[Details]):
    """Make one with `band_cycle`. Month 1 is the middle of January."""

    month: Float[Array, " rows"]
    y: Float[Array, " rows"]
    peaks: int = eqx.field(static=True)

    observed = ("y",)

    @abstractmethod
    def expected(self, params: Params, month: Array) -> Array:
        """The chance of the edge type, or the increment in a typical year."""

    @abstractmethod
    def observed_means(self) -> tuple[np.ndarray, np.ndarray]:
        """What each row shows of `expected`, and how many fish it has."""

    def peak_months(self, params: Params) -> Float[Array, " peaks"]:
        later = [params["separation"]] if self.peaks == 2 else []
        return params["peak"] + jnp.array([0.0, *later])

    def rises(self, params: Params, month: Array) -> list[Array]:
        if not self.peaks:
            return []
        return [
            height * von_mises_peak(month, peak, params["concentration"])
            for height, peak in zip(params["height"], self.peak_months(params), strict=True)
        ]

    def derived(self, params: Params) -> dict[str, Array]:
        return {"peak_month": (self.peak_months(params) - 0.5) % 12 + 0.5} if self.peaks else {}

    def quantities(self) -> dict[str, Quantity]:
        # Months wrap round and two peaks can swap, so a study cannot score them.
        return {"peak_month": Quantity(labels=["1", "2"][: self.peaks], scored=False)}

    def default_priors(self) -> dict[str, object]:
        from numpyro.distributions import Normal

        return {"peak": Normal(self.parameters()["peak"].start, 3.0)} if self.peaks else {}

    def rough_cycle(self, values: np.ndarray) -> tuple[float, np.ndarray, dict[str, Parameter]]:
        """A base, heights and the other parameters, from least squares over a grid of shapes."""
        weights = self.observed_means()[1]
        mean = np.average(values, weights=weights)
        if not self.peaks:
            return mean, np.zeros(0), {}
        month = np.round(np.asarray(self.month) - 1).astype(int) % 12
        counts = np.bincount(month, weights, 12)
        means = np.bincount(month, weights * values, 12) / np.maximum(counts, 1)
        sharpness = (-4.0, -1.0, 1.0, 4.0) if self.peaks == 1 else (1.5, 4.0, 10.0)
        gaps = (4.5, 5.25, 6.0) if self.peaks == 2 else (0.0,)
        grid = np.array(list(product(np.arange(1, 13, 0.5), gaps, sharpness)))
        centres = grid[:, :1] + grid[:, 1:2] * np.arange(self.peaks)
        shapes = _peaks(np.arange(1.0, 13)[:, None], centres[:, None], grid[:, 2, None, None])
        designs = np.insert(np.asarray(shapes), 0, 1, axis=2) * np.sqrt(counts)[:, None]
        slopes = np.linalg.pinv(designs) @ (means * np.sqrt(counts))
        explained = ((designs @ slopes[..., None]) ** 2).sum((1, 2))
        best = np.argmax(np.where((slopes[:, 1:] > 0).all(1), explained, -1))
        peak, gap, concentration = grid[best]
        # One peak may be broad, with a narrow trough: a von Mises curve upside down.
        lowest = -SHARPEST if self.peaks == 1 else BROADEST_PAIR
        rest = {
            "peak": Parameter(peak),
            "concentration": Parameter(concentration, (lowest, SHARPEST)),
        }
        rest |= {"separation": Parameter(gap, SEPARATION)} if self.peaks == 2 else {}
        return slopes[best, 0], slopes[best, 1:], rest

    def to_frame(self) -> pd.DataFrame:
        details = self.info.details
        return details.table.assign({details.response: np.asarray(self.y)}).unchecked_frame()


class EdgeTypes(BandCycle):
    """`y` of `total` fish have the edge type. Each peak takes a share of those that had not."""

    total: Float[Array, " rows"]

    def expected(self, params: Params, month: Array) -> Array:
        chance = params["base"] + jnp.zeros_like(month)
        for rise in self.rises(params, month):
            chance += (1 - chance) * rise
        return chance

    def observed_means(self) -> tuple[np.ndarray, np.ndarray]:
        return np.asarray(self.y) / np.asarray(self.total), np.asarray(self.total)

    def pointwise(self, params: Params) -> Float[Array, " rows"]:
        chance, others = self.expected(params, self.month), self.total - self.y
        ways = gammaln(self.total + 1) - gammaln(self.y + 1) - gammaln(others + 1)
        # A chance of exactly 0 or 1 is possible where no fish contradicts it.
        marked, unmarked = jnp.where(self.y > 0, chance, 1), jnp.where(others > 0, chance, 0)
        return ways + xlogy(self.y, marked) + xlog1py(others, -unmarked)

    def log_density(self, params: Params) -> Scalar:
        return self.pointwise(params).sum()

    def parameters(self) -> dict[str, Parameter]:
        base, heights, rest = self.rough_cycle(self.observed_means()[0])
        base = np.clip(base, 0.03, 0.9)
        shares = np.clip(heights / (1 - base), 0.05, 0.95)
        height = {"height": Parameter(shares, "unit", labels=["1", "2"][: self.peaks])}
        return {"base": Parameter(base, "unit"), **(height if self.peaks else {}), **rest}

    def simulate(self, params: Params, key: PRNGKeyArray) -> Self:
        chance = self.expected(params, self.month)
        return self.replace(y=jax.random.binomial(key, self.total, chance, dtype=float))


class MarginalIncrements(BandCycle):
    """The increment or its log is the cycle, plus a normal effect of the year, plus normal error.

    The years' effects are integrated out exactly. `year` is None if there are none.
    """

    year: Int[Array, " rows"] | None
    year_count: int = eqx.field(static=True)
    error: str = eqx.field(static=True)

    @property
    def linear(self) -> Float[Array, " rows"]:
        return self.y if self.error == "normal" else jnp.log(self.y)

    def cycle(self, params: Params, month: Array) -> Array:
        return sum(self.rises(params, month), params["base"] + jnp.zeros_like(month))

    def expected(self, params: Params, month: Array) -> Array:
        cycle = self.cycle(params, month)
        return cycle if self.error == "normal" else jnp.exp(cycle)

    def observed_means(self) -> tuple[np.ndarray, np.ndarray]:
        return np.asarray(self.y), np.ones(len(self.y))

    def year_effects(self, params: Params) -> tuple[Array, Array]:
        """The mean and variance of each year's effect, given the data."""
        misses = self.linear - self.cycle(params, self.month)
        sums, counts = (jnp.bincount(self.year, w, length=self.year_count) for w in (misses, None))  # type: ignore[arg-type]
        variance = 1 / (counts / params["sigma"] ** 2 + 1 / params["year_sd"] ** 2)
        return variance * sums / params["sigma"] ** 2, variance

    def log_density(self, params: Params) -> Scalar:
        misses, sigma = self.linear - self.cycle(params, self.month), params["sigma"]
        total = -len(misses) / 2 * jnp.log(2 * jnp.pi * sigma**2) - misses @ misses / (2 * sigma**2)
        if self.year is not None:
            mean, variance = self.year_effects(params)
            total += (mean**2 / variance + jnp.log(variance / params["year_sd"] ** 2)).sum() / 2
        return total if self.error == "normal" else total - self.linear.sum()

    def parameters(self) -> dict[str, Parameter]:
        values = np.asarray(self.y) if self.error == "normal" else np.log(self.y)
        (base, heights, rest), spread = self.rough_cycle(values), values.std()
        heights = np.maximum(heights, spread / 10)
        height = {"height": Parameter(heights, "positive", labels=["1", "2"][: self.peaks])}
        found = {"base": Parameter(base), **(height if self.peaks else {}), **rest}
        found["sigma"] = Parameter(0.8 * spread, "positive")
        if self.year is not None:
            found["year_sd"] = Parameter(0.3 * spread, "positive", at_zero="")
        return found

    def derived(self, params: Params) -> dict[str, Array]:
        effects = {} if self.year is None else {"year_effect": self.year_effects(params)[0]}
        return super().derived(params) | effects

    def derived_variance(
        self, params: Params, variances: dict[str, Array]
    ) -> dict[str, tuple[Array, Array]]:
        if "year_effect" not in variances:
            return {}
        total = variances["year_effect"] + self.year_effects(params)[1]
        return {"year_effect": (total, jnp.asarray(len(self.y) - 1.0))}

    def quantities(self) -> dict[str, Quantity]:
        effects = Quantity(labels=self.info.details.years, scored=False)
        return super().quantities() | {"year_effect": effects}

    def simulate(self, params: Params, key: PRNGKeyArray) -> Self:
        noise = jax.random.normal(key, (len(self.y) + self.year_count,))
        drawn = self.cycle(params, self.month) + params["sigma"] * noise[self.year_count :]
        if self.year is not None:
            drawn += params["year_sd"] * noise[self.year]
        return self.replace(y=drawn if self.error == "normal" else jnp.exp(drawn))
