"""Diagnostics of Markov chains, after Vehtari and others (2021), from ArviZ's array routines."""

import numpy as np
from jaxtyping import Float

Draws = Float[np.ndarray, "chains draws *shape"]
Figures = Float[np.ndarray, "*shape"]


def effective_size(draws: Draws) -> Figures:
    """The bulk effective sample size."""
    return _measured("ess", draws, method="bulk")


def tail_size(draws: Draws) -> Figures:
    """The effective sample size of the 5% and 95% quantiles."""
    return _measured("ess", draws, method="tail", prob=(0.05, 0.95))


def r_hat(draws: Draws) -> Figures:
    """Rank-normalised split R-hat. One chain is judged by its two halves."""
    if len(draws) == 1:
        half = draws.shape[1] // 2
        draws = np.concatenate([draws[:, :half], draws[:, -half:]])
    return _measured("rhat", draws)


def mean_error(draws: Draws) -> Figures:
    """The Monte Carlo standard error of the mean."""
    return _measured("mcse", draws, method="mean")


def _measured(name: str, draws: Draws, **options: object) -> Figures:
    """NaN for a quantity that never moves, or is not finite."""
    from arviz_stats.base import array_stats

    draws = np.asarray(draws, dtype=float)
    columns = np.moveaxis(draws.reshape(*draws.shape[:2], -1), -1, 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        spread = np.ptp(columns, axis=(1, 2))
        usable = np.isfinite(spread) & (spread > 1e-13 * np.abs(columns).max(axis=(1, 2)))
        figures = np.full(len(columns), np.nan)
        if usable.any():
            figures[usable] = getattr(array_stats, name)(columns[usable], **options)
    return figures.reshape(draws.shape[2:])
