"""Distributions of measurements."""

from math import log1p, sqrt

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from ecojax.core import Parameter
from ecojax.likelihoods import densities
from ecojax.numerics.special import HALF_LOG_TWO_PI, log_gamma
from ecojax.predictors import LINKS
from ecojax.regression.shared.families import draws
from ecojax.regression.shared.families.base import Family, Rows, Summary

# The terms of the Tweedie series, in strides from the largest. Its upper tail is the heavier.
_WINDOW = np.arange(40.0)[:, None]
_BELOW_PEAK = 17
_LEAST_SHARE, _MOST_SHARE = np.finfo(float).tiny, 1 - np.finfo(float).epsneg


class Gaussian(Family):
    support = "real"
    links = ("identity", "log")
    spread = "sd"

    @staticmethod
    def parameters(mean: float, variance: float) -> dict[str, Parameter]:
        return {"sd": Parameter(sqrt(variance), "positive")}

    def log_density(self, summary: Summary) -> Rows:
        return _normal(summary["y"] - self.mean, self.params["sd"])

    @property
    def mean(self) -> Rows:
        return self.linear if self.link == "identity" else jnp.exp(self.linear)

    @property
    def variance(self) -> Rows:
        return jnp.full_like(self.linear, self.params["sd"] ** 2)

    def draw(self, key: PRNGKeyArray) -> Rows:
        return self.mean + self.params["sd"] * jax.random.normal(key, self.linear.shape)


class Gamma(Family):
    """The variance is mean^2 / shape."""

    support = "positive"
    spread = "shape"
    harmless = 1.0

    @staticmethod
    def parameters(mean: float, variance: float) -> dict[str, Parameter]:
        return {"shape": Parameter(max(mean**2 / variance, 1.0), "positive")}

    @staticmethod
    def summarise(y: Rows, trials: Rows | None, room: int) -> Summary:
        return {"log_y": jnp.log(y)}

    def log_density(self, summary: Summary) -> Rows:
        return densities.gamma(summary["log_y"], self.linear, self.params["shape"])

    @property
    def variance(self) -> Rows:
        return self.mean**2 / self.params["shape"]

    def draw(self, key: PRNGKeyArray) -> Rows:
        shape = self.params["shape"]
        return self.mean / shape * draws.gamma(key, shape, self.linear)


class Lognormal(Family):
    """`sd` is that of the logs, whose mean is linear - sd^2 / 2."""

    support = "positive"
    spread = "sd"
    harmless = 1.0
    summarise = staticmethod(Gamma.summarise)

    @staticmethod
    def parameters(mean: float, variance: float) -> dict[str, Parameter]:
        return {"sd": Parameter(sqrt(log1p(variance / mean**2)), "positive")}

    def log_density(self, summary: Summary) -> Rows:
        return _normal(summary["log_y"] - self._centre, self.params["sd"]) - summary["log_y"]

    @property
    def variance(self) -> Rows:
        return self.mean**2 * jnp.expm1(self.params["sd"] ** 2)

    def draw(self, key: PRNGKeyArray) -> Rows:
        return jnp.exp(self._centre + self.params["sd"] * jax.random.normal(key, self.linear.shape))

    @property
    def _centre(self) -> Rows:
        return self.linear - self.params["sd"] ** 2 / 2


class Beta(Family):
    """A share, whose variance is mean (1 - mean) / (1 + precision)."""

    support = "positive"
    links = ("logit", "cloglog", "probit")
    spread = "precision"
    harmless = 0.5

    @staticmethod
    def parameters(mean: float, variance: float) -> dict[str, Parameter]:
        return {"precision": Parameter(max(mean * (1 - mean) / variance - 1, 1.0), "positive")}

    @staticmethod
    def summarise(y: Rows, trials: Rows | None, room: int) -> Summary:
        return {"log_y": jnp.log(y), "log_rest": jnp.log1p(-y)}

    def log_density(self, summary: Summary) -> Rows:
        first, second = self._shapes
        constant = log_gamma(self.params["precision"]) - log_gamma(first) - log_gamma(second)
        return constant + (first - 1) * summary["log_y"] + (second - 1) * summary["log_rest"]

    @property
    def mean(self) -> Rows:
        return LINKS[self.link].probability(self.linear)

    @property
    def variance(self) -> Rows:
        return self.mean * LINKS[self.link].complement(self.linear) / (1 + self.params["precision"])

    def draw(self, key: PRNGKeyArray) -> Rows:
        shapes = jnp.concatenate(self._shapes)
        boosted, shrunk = jax.random.split(key)
        # In logs, since both gamma draws of a small shape can underflow.
        logs = jnp.log(draws.gamma(boosted, shapes + 1, shapes))
        first, second = jnp.split(logs - jax.random.exponential(shrunk, shapes.shape) / shapes, 2)
        # A share within rounding of an end becomes the nearest that has a density.
        return jnp.clip(jax.nn.sigmoid(first - second), _LEAST_SHARE, _MOST_SHARE)

    @property
    def _shapes(self) -> tuple[Rows, Rows]:
        precision = self.params["precision"]
        return precision * self.mean, precision * LINKS[self.link].complement(self.linear)


class Tweedie(Family):
    """A Poisson number of gamma amounts. The variance is dispersion * mean^power."""

    support = "nonnegative"
    spread = "dispersion"

    @staticmethod
    def parameters(mean: float, variance: float) -> dict[str, Parameter]:
        return {
            "dispersion": Parameter(min(variance / mean**1.5, 2 * mean**0.5), "positive"),
            "power": Parameter(1.5, (1.0, 2.0)),
        }

    @staticmethod
    def summarise(y: Rows, trials: Rows | None, room: int) -> Summary:
        return {"y": y, "log_y": jnp.log(jnp.where(y > 0, y, 1))}

    def log_density(self, summary: Summary) -> Rows:
        y, log_y = summary["y"], summary["log_y"]
        positive = self._log_series(log_y) - log_y - y / self._scale
        return self.log_zero + jnp.where(y > 0, positive, 0)

    @property
    def log_zero(self) -> Rows:
        return -self._rate(self.linear)

    @property
    def variance(self) -> Rows:
        return self.params["dispersion"] * jnp.exp(self.params["power"] * self.linear)

    def draw(self, key: PRNGKeyArray) -> Rows:
        first, second = jax.random.split(key)
        return self._total(second, draws.poisson(first, -self.log_zero))

    def draw_positive(self, key: PRNGKeyArray) -> Rows:
        first, second = jax.random.split(key)
        return self._total(second, draws.positive_poisson(first, -self.log_zero))

    def _rate(self, log_mean: Rows) -> Rows:
        rest = 2 - self.params["power"]
        return jnp.exp(rest * log_mean) / (self.params["dispersion"] * rest)

    @property
    def _shape(self) -> Array:
        return (2 - self.params["power"]) / (self.params["power"] - 1)

    @property
    def _scale(self) -> Rows:
        excess = self.params["power"] - 1
        return self.params["dispersion"] * excess * jnp.exp(excess * self.linear)

    def _total(self, key: PRNGKeyArray, count: Rows) -> Rows:
        amount = draws.gamma(key, jnp.maximum(count, 1) * self._shape, count)
        return jnp.where(count > 0, self._scale * amount, 0)

    def _log_series(self, log_y: Rows) -> Rows:
        """The sum over the number of amounts j, which is free of the mean (Dunn and Smyth 2005).

        The terms lie on a bell curve. Where it is wide, every h-th term times h gives the same sum.
        """
        shape, excess = self._shape, self.params["power"] - 1
        peak = self._rate(log_y)
        log_z = (1 + shape) * jnp.log(peak) + shape * jnp.log(shape)
        peak, width = jax.lax.stop_gradient((peak, jnp.sqrt(peak * excess)))
        stride = jnp.maximum(jnp.floor(width / 1.5), 1)
        j = jnp.maximum(jnp.round(peak) - _BELOW_PEAK * stride, 1) + _WINDOW * stride
        terms = j * log_z - log_gamma(j + 1) - log_gamma(j * shape)
        return jax.nn.logsumexp(terms, axis=0) + jnp.log(stride)


def _normal(residual: Rows, sd: Array) -> Rows:
    return -((residual / sd) ** 2) / 2 - (jnp.log(sd) + HALF_LOG_TWO_PI)
