"""Pearson's statistic of detection histories (MacKenzie and Bailey 2004)."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from ecojax.core import Scalar
from ecojax.likelihoods.sites.visits import MISSING
from ecojax.numerics.hmm import PerSite


def history_chi_square(
    y: Int[Array, "visits sites"], codes: int, chances: Callable[[Array], PerSite], batch: int
) -> Scalar:
    """Sites that lack the same visits form a cohort, and are compared within it.

    The sum of (O - E)^2 / E over all possible histories is that of O^2 / E over those that occur,
    less the number of sites. `chances` gives a history's at each site, `batch` histories at a time.
    `codes` counts what a visit can record, with MISSING.
    """
    visits, sites = y.shape
    most = codes**visits
    histories, counts = jnp.unique(y.T, axis=0, size=min(sites, most), return_counts=True)

    def expected(history: Int[Array, " visits"]) -> Scalar:
        cohort: Bool[Array, " sites"] = ((y == MISSING) == (history == MISSING)[:, None]).all(0)
        return jnp.where(cohort, chances(history), 0).sum()

    counted = (counts > 0) & (histories != MISSING).any(1)
    expectations = jax.lax.map(
        lambda pair: jax.lax.cond(pair[0], expected, lambda _: jnp.ones(()), pair[1]),
        (counted, histories),
        batch_size=min(len(histories), batch) if batch > 1 else None,  # singly, it skips the rest
    )
    return jnp.where(counted, counts**2 / expectations - counts, 0).sum()
