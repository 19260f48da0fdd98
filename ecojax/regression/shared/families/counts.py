"""Distributions of counts."""

from functools import cached_property

import jax
import jax.numpy as jnp
from jax.scipy.special import log_ndtr
from jaxtyping import Array, PRNGKeyArray

from ecojax.core import Parameter
from ecojax.likelihoods import densities
from ecojax.numerics.special import log_complement, log_gamma, log_rising, softplus
from ecojax.predictors import LINKS
from ecojax.regression.shared.families import draws
from ecojax.regression.shared.families.base import Family, Rows, Summary


class Binomial(Family):
    """Successes among `trials`, or in one trial if that is None."""

    support = "count"
    links = ("logit", "cloglog", "probit")

    @staticmethod
    def summarise(y: Rows, trials: Rows | None, room: int) -> Summary:
        if trials is None:
            return {"y": y}
        return {"y": y, "log_ways": densities.log_ways(y, trials)}

    def log_density(self, summary: Summary) -> Rows:
        y, ways = summary["y"], summary.get("log_ways", 0)
        if self.link == "logit":
            return ways + y * self.linear + self.log_zero
        return densities.binomial(y, self._trials, ways, self._log_success, self._log_failure)

    @property
    def log_zero(self) -> Rows:
        return self._trials * self._log_failure

    @property
    def mean(self) -> Rows:
        return self._trials * LINKS[self.link].probability(self.linear)

    @property
    def variance(self) -> Rows:
        return self.mean * LINKS[self.link].complement(self.linear)

    def draw(self, key: PRNGKeyArray) -> Rows:
        chance = LINKS[self.link].probability(self.linear)
        if self.trials is None:
            return (jax.random.uniform(key, chance.shape) < chance).astype(float)
        return jax.random.binomial(key, self.trials, chance)

    def draw_positive(self, key: PRNGKeyArray) -> Rows:
        first, later = jax.random.split(key)
        failures = jnp.floor(draws.first_event(first, self.log_zero) / -self._log_failure)
        left = jnp.maximum(self._trials - failures - 1, 0)
        return 1 + Binomial(self.linear, self.params, self.link, left).draw(later)

    @property
    def _trials(self) -> Rows | float:
        return 1.0 if self.trials is None else self.trials

    @property
    def _log_success(self) -> Rows:
        return log_ndtr(self.linear) if self.link == "probit" else log_complement(self._log_failure)

    @property
    def _log_failure(self) -> Rows:
        if self.link == "logit":
            return -softplus(self.linear)
        if self.link == "probit":
            return log_ndtr(-self.linear)
        # Under separation the predictor runs off, and an infinite or zero rate has no derivative.
        return -jnp.exp(jnp.clip(self.linear, -200, 200))


class Poisson(Family):
    support = "count"

    @staticmethod
    def summarise(y: Rows, trials: Rows | None, room: int) -> Summary:
        return {"y": y, "log_factorial": log_gamma(y + 1)}

    def log_density(self, summary: Summary) -> Rows:
        return summary["y"] * self.linear - self.mean - summary["log_factorial"]

    @property
    def log_zero(self) -> Rows:
        return -self.mean

    @property
    def variance(self) -> Rows:
        return self.mean

    def draw(self, key: PRNGKeyArray) -> Rows:
        return draws.poisson(key, self.mean)

    def draw_positive(self, key: PRNGKeyArray) -> Rows:
        return draws.positive_poisson(key, self.mean)


class NegativeBinomial(Family):
    """The variance is mean + mean^2 / dispersion."""

    support = "count"
    spread = "dispersion"
    summarise = staticmethod(Poisson.summarise)

    @staticmethod
    def parameters(mean: float, variance: float) -> dict[str, Parameter]:
        return {"dispersion": Parameter(1.0, "positive")}

    def log_density(self, summary: Summary) -> Rows:
        y = summary["y"]
        ways = log_rising(self._size, y) - summary["log_factorial"]
        return ways + y * self.linear - y * self._log_ratio + self.log_zero

    @cached_property
    def log_zero(self) -> Rows:
        return -self._size * self._log_ratio

    @property
    def variance(self) -> Rows:
        return self.mean + self.mean**2 / self._size

    def draw(self, key: PRNGKeyArray) -> Rows:
        return draws.negative_binomial(key, self.mean, self._size)

    def draw_positive(self, key: PRNGKeyArray) -> Rows:
        return draws.positive_negative_binomial(key, self.mean, self._size)

    @cached_property
    def _log_ratio(self) -> Rows:
        """log(1 + mean / size), the log of the variance over the mean."""
        return softplus(self.linear - jnp.log(self._size))

    @property
    def _size(self) -> Array:
        return self.params["dispersion"]


class DoubleNegativeBinomial(Family):
    """Animals in groups, after Okamura and others (2012).

    The number of groups r is negative binomial with size `dispersion`. The animals beyond one in
    each are negative binomial with mean r * `extra` and size `extra_dispersion`.
    """

    support = "count"

    @staticmethod
    def parameters(mean: float, variance: float) -> dict[str, Parameter]:
        names = ("dispersion", "extra", "extra_dispersion")
        return dict.fromkeys(names, Parameter(1.0, "positive"))

    @staticmethod
    def summarise(y: Rows, trials: Rows | None, room: int) -> Summary:
        """A term for each row and each r from 1 to y, end to end in `room` places."""
        ends, places = jnp.cumsum(y), jnp.arange(room, dtype=float)
        row = jnp.searchsorted(ends, places, side="right").astype(jnp.int32)
        extras = jnp.where(row < len(y), jnp.take(ends, row, mode="clip") - places - 1, 0)
        groups = jnp.where(row < len(y), jnp.take(y, row, mode="clip") - extras, 1)
        log_factorials = log_gamma(groups + 1) + log_gamma(extras + 1)
        return {
            "y": y,
            "row": row,
            "groups": groups,
            "log_groups": jnp.log(groups),
            "extras": extras,
            "log_factorials": jnp.where(ends[-1] > room, jnp.nan, log_factorials),
        }

    def log_density(self, summary: Summary) -> Rows:
        y, row, r = summary["y"], summary["row"], summary["groups"]
        groups, size = self._groups, self.params["dispersion"]
        odds = groups.linear + groups.log_zero / size
        extras = NegativeBinomial(
            summary["log_groups"] + jnp.log(self.params["extra"]),
            {"dispersion": self.params["extra_dispersion"]},
            "log",
        )
        terms = (
            log_rising(size, r)
            + extras.log_density(
                {"y": summary["extras"], "log_factorial": summary["log_factorials"]}
            )
            + r * jnp.take(odds, row, mode="clip")
        )
        peak = jax.ops.segment_max(jax.lax.stop_gradient(terms), row, len(y), True)
        peak = jnp.where(y > 0, peak, 0)
        shares = jnp.exp(jnp.where(row < len(y), terms - jnp.take(peak, row, mode="clip"), 0))
        total = jax.ops.segment_sum(shares, row, len(y), True)
        return groups.log_zero + peak + jnp.log(jnp.where(y > 0, total, 1))

    @property
    def log_zero(self) -> Rows:
        return self._groups.log_zero

    @property
    def variance(self) -> Rows:
        groups, extra = self._groups, self.params["extra"]
        clumping = (groups.variance + groups.mean**2) * extra**2 / self.params["extra_dispersion"]
        return (1 + extra) ** 2 * groups.variance + extra * groups.mean + clumping

    def draw(self, key: PRNGKeyArray) -> Rows:
        first, second = jax.random.split(key)
        return self._animals(second, self._groups.draw(first))

    def draw_positive(self, key: PRNGKeyArray) -> Rows:
        first, second = jax.random.split(key)
        return self._animals(second, self._groups.draw_positive(first))

    @property
    def _groups(self) -> NegativeBinomial:
        return NegativeBinomial(self.linear - jnp.log1p(self.params["extra"]), self.params, "log")

    def _animals(self, key: PRNGKeyArray, groups: Rows) -> Rows:
        mean, size = groups * self.params["extra"], self.params["extra_dispersion"]
        return groups + draws.negative_binomial(key, mean, size)
