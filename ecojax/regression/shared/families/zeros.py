"""A family with its treatment of zeros: as they come, inflated, or behind a hurdle."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, PRNGKeyArray

from ecojax.numerics.special import log_complement, softplus
from ecojax.regression.shared.families.base import Family, Rows, Summary


@dataclass(frozen=True)
class Response:
    """An extra zero with log odds `zero`, and otherwise a draw from the family.

    Behind a hurdle that draw is never zero.
    """

    family: Family
    zero: Rows | None
    hurdle: bool

    def log_density(self, summary: Summary, is_zero: Bool[Array, " rows"]) -> Rows:
        own = self.family.log_density(summary)
        if self.zero is None:
            return own
        if not self.hurdle:
            at_zero = self.zero + softplus(self.family.log_zero - self.zero)
            return jnp.where(is_zero, at_zero, own) - softplus(self.zero)
        if self.family.support != "positive":
            own -= log_complement(jnp.where(is_zero, -1, self.family.log_zero))
        return jnp.where(is_zero, self.zero, own) - softplus(self.zero)

    @property
    def extra_zero(self) -> Rows:
        """The chance of an extra zero."""
        return (
            jnp.zeros_like(self.family.linear) if self.zero is None else jax.nn.sigmoid(self.zero)
        )

    @property
    def conditional_mean(self) -> Rows:
        """The mean of the responses that are not extra zeros."""
        return self.family.mean / self._kept

    @property
    def mean(self) -> Rows:
        return self._drawn * self.conditional_mean

    @property
    def variance(self) -> Rows:
        if self.zero is None:
            return self.family.variance
        square = (self.family.variance + self.family.mean**2) / self._kept
        return self._drawn * square - self.mean**2

    def draw(self, key: PRNGKeyArray) -> Rows:
        if self.zero is None:
            return self.family.draw(key)
        first, second = jax.random.split(key)
        drawn = self.family.draw_positive(first) if self.hurdle else self.family.draw(first)
        return jnp.where(jax.random.uniform(second, drawn.shape) < self.extra_zero, 0, drawn)

    @property
    def _drawn(self) -> Rows | float:
        return 1.0 if self.zero is None else jax.nn.sigmoid(-self.zero)

    @property
    def _kept(self) -> Rows | float:
        return -jnp.expm1(self.family.log_zero) if self.hurdle else 1.0
