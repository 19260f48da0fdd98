"""Model averaging."""

from collections.abc import Callable
from typing import Literal

import numpy as np
import pandas as pd
from jaxtyping import Float

from ecojax.core import EcojaxError, one_of
from ecojax.core.constraints import Bounds
from ecojax.core.intervals import COLUMNS, quantile
from ecojax.inference.fits import Fit
from ecojax.inference.selection import (
    Candidates,
    Criterion,
    compare,
    labelled,
    shared_overdispersion,
)


def average(
    fits: Candidates,
    of: Literal["coef", "derived"] | Callable[[Fit], pd.DataFrame] = "coef",
    *,
    conditional: bool = False,
    criterion: Criterion | None = None,
    overdispersion: float = 1.0,
    sample_size: int | None = None,
) -> pd.DataFrame:
    """Average over fits by their weights in `compare`, with unconditional errors.

    Args:
        fits: Fits by label.
        of: "coef", "derived", or a function such as `lambda fit: fit.predict("occupancy", new)`
            that returns a table of estimates with 95% intervals.
        conditional: Average each coefficient over the fits that have it. Otherwise a missing
            regression coefficient counts as zero.
        criterion: As in `compare`.
        overdispersion: As in `compare`. It also inflates each fit's variances.
        sample_size: As in `compare`.

    Returns:
        Estimates with 95% intervals from the averaged tail areas, and the `weight` of the fits
        that have each row.
    """
    fits = labelled(fits)
    ranking = compare(
        fits, criterion=criterion, overdispersion=overdispersion, sample_size=sample_size
    )
    weights = ranking["weight"][ranking["weight"] > 0]
    if not callable(of):
        one_of(of, "of", ("coef", "derived"))
    tables = [_table(fits[label], of) for label in weights.index]
    rows = tables[0].index
    for table in tables[1:]:
        rows = rows if rows.equals(table.index) else rows.union(table.index, sort=False)
    present = np.array([rows.isin(table.index) for table in tables])
    aligned = [table if table.index.equals(rows) else table.reindex(rows) for table in tables]
    values = np.where(present[..., None], [table[COLUMNS] for table in aligned], 0)
    estimate, se, lower, upper = np.moveaxis(values, -1, 0)

    zero_if_absent = _coefficients(fits) if of == "coef" and not conditional else []
    share = weights.to_numpy()[:, None] * (present | rows.isin(zero_if_absent))
    share /= share.sum(0)
    own = np.array([[fits[label].overdispersion] for label in weights.index])
    widening = shared_overdispersion(fits, overdispersion) / own
    mean = (share * estimate).sum(0)
    variance = (share * (widening * se**2 + (estimate - mean) ** 2)).sum(0)
    widths = np.sqrt(widening) * np.array([estimate - lower, upper - estimate]) / quantile(0.95)
    labels = aligned[0].drop(columns=[*COLUMNS, "z", "p", "note"], errors="ignore")
    return labels.assign(
        estimate=mean,
        se=np.sqrt(variance),
        lower=_mixture_quantile(0.025, share, estimate, *widths),
        upper=_mixture_quantile(0.975, share, estimate, *widths),
        weight=weights.to_numpy() @ present,
    )


def _table(fit: Fit, of: str | Callable[[Fit], pd.DataFrame]) -> pd.DataFrame:
    table = of(fit) if callable(of) else fit.summary() if of == "coef" else fit.derived
    if not isinstance(table, pd.DataFrame) or not set(COLUMNS) <= set(table.columns):
        raise EcojaxError("The function must return a table of estimate, se, lower and upper.")
    return table


def _coefficients(fits: dict[str, Fit]) -> list[str]:
    """The labelled, unbounded ones, for which leaving out means zero."""
    return [
        name
        for unknowns in (fit._unknowns for fit in fits.values())
        for block in unknowns.coefficients
        if block.bounds == Bounds() and unknowns.parameters[block.name].labels is not None
        for name in unknowns.names([block])
    ]


def _mixture_quantile(
    probability: float,
    share: Float[np.ndarray, "fits rows"],
    centre: Float[np.ndarray, "fits rows"],
    below: Float[np.ndarray, "fits rows"],
    above: Float[np.ndarray, "fits rows"],
) -> Float[np.ndarray, " rows"]:
    """Each fit is a normal with its own width on either side, which keeps its skewed interval."""
    from scipy.special import ndtr, ndtri

    own = centre + ndtri(probability) * (below if probability < 0.5 else above)
    low, high = np.where(share > 0, own, np.inf).min(0), np.where(share > 0, own, -np.inf).max(0)
    # SciPy's brentq would take one row at a time, and numerics.roots would compile.
    for _ in range(60):
        middle = (low + high) / 2
        width = np.where(middle < centre, below, above)
        with np.errstate(divide="ignore", invalid="ignore"):
            areas = np.where(width > 0, ndtr((middle - centre) / width), middle >= centre)
        short = (share * areas).sum(0) < probability
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    # A fit that lacks the coefficient puts all of its weight on exactly zero.
    return np.where((low <= 0) & (high >= 0), 0.0, (low + high) / 2)
