"""Transects in strata, and the variance between transects (Fewster and others 2009)."""

from typing import Literal, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from ecojax.likelihoods.domains import Values

EncounterVariance: TypeAlias = Literal["R2", "R3", "P2", "P3"]
ByTransect: TypeAlias = Float[Values, " transects"]
ByStratum: TypeAlias = Float[Array, " strata"]


class Survey(eqx.Module):
    """Where the observers searched. Transects are sorted by stratum.

    Attributes:
        effort: The length of each line, or the visits to each point.
        area: The area of each stratum, or None if only density can be estimated.
        coverage: Turns the integral of a detection function into area per unit of effort.
    """

    effort: ByTransect
    stratum: Int[Values, " transects"]
    area: Float[Values, " strata"] | None
    coverage: Float[Values, ""]
    strata: int = eqx.field(static=True)
    variance: EncounterVariance = eqx.field(static=True)

    def by_stratum(self, values: ByTransect) -> ByStratum:
        return jnp.where(self.stratum == np.arange(self.strata)[:, None], values, 0).sum(-1)

    def shares(self, copies: ByTransect) -> Float[Values, " strata"]:
        """The weight of each stratum in a total: its area, or else its effort."""
        weights = self.by_stratum(copies * self.effort) if self.area is None else self.area
        return weights / weights.sum()

    def rate(self, totals: ByTransect, copies: ByTransect) -> ByStratum:
        """A total per unit of effort. `copies` counts each transect; a bootstrap varies it."""
        return self.by_stratum(totals) / self.by_stratum(copies * self.effort)

    def rate_variance(
        self, totals: ByTransect, squares: ByTransect, copies: ByTransect
    ) -> tuple[ByStratum, ByStratum]:
        """The variance of `rate`, and its degrees of freedom.

        A stratum with one transect has nothing to compare, so its sightings are taken to be
        Poisson. That variance comes from `squares`, the sums of their squared contributions.
        """
        count, length = self.by_stratum(copies), self.by_stratum(copies * self.effort)
        rates = totals / (jnp.maximum(copies, 1) * self.effort)
        share = self.effort / length[self.stratum]
        centre = self.rate(totals, copies)
        if self.variance == "R2":
            weights = share**2 * count[self.stratum]
        elif self.variance == "P2":
            weights, centre = 1 / count[self.stratum], self.by_stratum(copies * rates) / count
        else:
            weights = share
        spread = self.by_stratum(copies * weights * (rates - centre[self.stratum]) ** 2)
        several = count > 1
        return (
            jnp.where(several, spread / (count - 1), self.by_stratum(squares) / length**2),
            jnp.where(several, count - 1, jnp.inf),
        )

    def resampled(self, key: PRNGKeyArray) -> ByTransect:
        """How often each transect is drawn, with replacement within its stratum."""
        count = self.by_stratum(jnp.ones_like(self.effort))
        first = jnp.cumsum(count) - count
        offset = jax.random.uniform(key, self.effort.shape) * count[self.stratum]
        drawn = (first[self.stratum] + jnp.floor(offset)).astype(int)
        return jnp.zeros_like(self.effort).at[drawn].add(1)

    def random_transect(self, stratum: Int[Array, " n"], key: PRNGKeyArray) -> Int[Array, " n"]:
        """A transect in each of these strata, chosen in proportion to effort."""
        length = self.by_stratum(self.effort)
        along = jnp.cumsum(length)[stratum] - length[stratum] * jax.random.uniform(
            key, stratum.shape, minval=1e-9, maxval=1 - 1e-9
        )
        return locate(jnp.cumsum(self.effort), along)


def locate(ends: Float[Array, " parts"], positions: Float[Array, " n"]) -> Int[Array, " n"]:
    """Which of the consecutive intervals with these ends holds each position."""
    method = "compare_all" if len(ends) <= 64 else "scan"
    return jnp.searchsorted(ends[:-1], positions, side="right", method=method)
