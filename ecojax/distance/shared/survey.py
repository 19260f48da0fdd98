"""Transects in strata, and the variance between transects (Fewster and others 2009)."""

from typing import Literal, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.ops import segment_max, segment_sum
from jaxtyping import Array, Float, Int, PRNGKeyArray

from ecojax.core import Scalar
from ecojax.distance.shared.periods import Periods
from ecojax.likelihoods.domains import Values

EncounterVariance: TypeAlias = Literal["R2", "R3", "P2", "P3"]
ByTransect: TypeAlias = Float[Values, " transects"]
ByStratum: TypeAlias = Float[Array, " strata"]

_REDRAWS = 100


class Survey(eqx.Module):
    """Where the observers searched. Transects are sorted by stratum.

    Attributes:
        effort: The length of each line, or the visits to each point.
        area: The area of each stratum, or None if only density can be estimated.
        coverage: Turns the integral of a detection function into area per unit of effort.
        periods: Of a survey that is repeated. Each time then has its own total.
    """

    effort: ByTransect
    stratum: Int[Values, " transects"]
    area: Float[Values, " strata"] | None
    coverage: Float[Values, ""]
    strata: int = eqx.field(static=True)
    variance: EncounterVariance = eqx.field(static=True)
    periods: Periods | None = None

    @property
    def total_of(self) -> Int[Values, " strata"]:
        """The total that each stratum belongs to."""
        return np.zeros(self.strata, int) if self.periods is None else self.periods.of_stratum

    def by_total(self, values: Float[Values, " strata"]) -> Float[Array, " totals"]:
        count = 1 if self.periods is None else len(self.periods.times)
        return jnp.where(self.total_of == np.arange(count)[:, None], values, 0).sum(-1)

    def with_totals(self, strata: Float[Values, " strata"], terms: Values) -> Array:
        """The strata, and then the sums of `terms`. Strata that are totals are not repeated."""
        totals = self.by_total(terms)
        return jnp.append(strata, totals) if self.strata > len(totals) else totals

    def by_stratum(self, values: ByTransect) -> ByStratum:
        return jnp.where(self.stratum == np.arange(self.strata)[:, None], values, 0).sum(-1)

    def shares(self, copies: ByTransect) -> Float[Values, " strata"]:
        """The weight of each stratum in its total: its area, or else its effort."""
        weights = self.by_stratum(copies * self.effort) if self.area is None else self.area
        return weights / self.by_total(weights)[self.total_of]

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
        weights, deviations = self._deviations(totals, copies)
        spread = self.by_stratum(copies * weights * deviations**2)
        several = count > 1
        return (
            jnp.where(several, spread / (count - 1), self.by_stratum(squares) / length**2),
            jnp.where(several, count - 1, jnp.inf),
        )

    def contrast_variance(
        self, slopes: ByStratum, totals: ByTransect, squares: ByTransect, copies: ByTransect
    ) -> tuple[Scalar, Scalar]:
        """The variance of `slopes @ rate`, and the sum of each part's square over its freedom.

        A line's deviations at all times are added before they are squared, so what is peculiar to
        the line cancels from a change.
        """
        assert self.periods is not None
        line, block = self.periods.line, self.periods.block
        count, (weights, deviations) = self.by_stratum(copies), self._deviations(totals, copies)
        several = (count > 1)[self.stratum] & (slopes != 0)[self.stratum]
        scales = jnp.sqrt(copies * weights / jnp.maximum(count - 1, 1)[self.stratum])
        terms = jnp.where(several, slopes[self.stratum] * scales * deviations, 0)
        parts = segment_sum(segment_sum(terms, line, len(block)) ** 2, block, self.strata)
        lines = segment_sum(segment_max(several * copies, line, len(block)), block, self.strata)
        lone = jnp.where(count > 1, 0, slopes**2 * self.rate_variance(totals, squares, copies)[0])
        return parts.sum() + lone.sum(), (parts**2 / jnp.maximum(lines - 1, 1)).sum()

    def resampled(self, key: PRNGKeyArray) -> ByTransect:
        """How often each transect is drawn, with replacement within its stratum.

        In a repeated survey a line is drawn with all its visits, until no stratum is left empty.
        """
        if (periods := self.periods) is None:
            return _drawn(self.stratum, self.strata, key)

        def again(state: tuple[Array, Array]) -> tuple[Array, Array]:
            copies = _drawn(periods.block, self.strata, jax.random.fold_in(key, state[0]))
            return state[0] + 1, copies[periods.line]

        def has_gap(copies: ByTransect) -> Array:
            return (self.by_stratum(copies) == 0).any()

        start = jnp.zeros((), int), jnp.zeros_like(self.effort)
        _, copies = jax.lax.while_loop(lambda s: has_gap(s[1]) & (s[0] < _REDRAWS), again, start)
        return jnp.where(has_gap(copies), jnp.nan, copies)

    def random_transect(self, stratum: Int[Array, " n"], key: PRNGKeyArray) -> Int[Array, " n"]:
        """A transect in each of these strata, chosen in proportion to effort."""
        length = self.by_stratum(self.effort)
        along = jnp.cumsum(length)[stratum] - length[stratum] * jax.random.uniform(
            key, stratum.shape, minval=1e-9, maxval=1 - 1e-9
        )
        return locate(jnp.cumsum(self.effort), along)

    def _deviations(self, totals: ByTransect, copies: ByTransect) -> tuple[ByTransect, ByTransect]:
        """Each transect's weight in the variance, and its rate less that of its stratum."""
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
        return weights, rates - centre[self.stratum]


def _drawn(group: Int[Values, " units"], groups: int, key: PRNGKeyArray) -> Float[Array, " units"]:
    """The copies of each unit, drawn with replacement within its group. They are sorted by it."""
    count = segment_sum(jnp.ones(len(group)), group, groups)
    first = jnp.cumsum(count) - count
    offset = jax.random.uniform(key, group.shape) * count[group]
    return jnp.zeros(len(group)).at[(first[group] + jnp.floor(offset)).astype(int)].add(1)


def locate(ends: Float[Array, " parts"], positions: Float[Array, " n"]) -> Int[Array, " n"]:
    """Which of the consecutive intervals with these ends holds each position."""
    method = "compare_all" if len(ends) <= 64 else "scan"
    return jnp.searchsorted(ends[:-1], positions, side="right", method=method)
