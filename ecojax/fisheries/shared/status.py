"""Reference points, and the state of the stock against them."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from ecojax.core import Params
from ecojax.core.constraints import Bounds
from ecojax.core.intervals import interval_table, quantile
from ecojax.core.runtime import compiled
from ecojax.fisheries.shared.stock import (
    CURRENT,
    REFERENCE_POINTS,
    SERIES,
    Peelable,
    StockModel,
    stock_of,
)
from ecojax.inference import Fit, Fitted, Posterior
from ecojax.inference.mcmc.draws import draw_table

_SLICES = 20_000


def reference_points(fit: Fit | Posterior, *, level: float = 0.95) -> pd.DataFrame:
    """MSY, Bmsy and Fmsy, and the latest B/Bmsy and F/Fmsy, with intervals."""
    stock_of(fit, sampled=True)
    names = [*REFERENCE_POINTS, *CURRENT]
    return _derived_rows(fit, names, pd.Index(names, name="name"), level)


def trajectory(fit: Fit | Posterior | Peelable, *, level: float = 0.95) -> pd.DataFrame:
    """B, F, B/Bmsy and F/Fmsy with intervals, by quantity and year. A VPA has its own series."""
    if isinstance(fit, Peelable):
        return fit.trajectory(level)
    labelled = {
        name: quantity.labels
        for name, quantity in stock_of(fit, sampled=True).quantities().items()
        if quantity.labels is not None and name in (*SERIES, "recruits", "catch")
    }
    keys = [(name, int(year)) for name, years in labelled.items() for year in years]
    names = [f"{name}[{year}]" for name, year in keys]
    return _derived_rows(fit, names, grouped_index(keys, ["quantity", "year"]), level)


def annual_status(fit: Fit | Posterior, level: float) -> pd.DataFrame:
    """One value for each year. The "product" of B/Bmsy and F/Fmsy gives their covariance."""
    years = stock_of(fit, sampled=True).years.tolist()
    keys = [(name, year) for name in (*SERIES, "product") for year in years]
    labels = grouped_index(keys, ["quantity", "year"])
    return fit.delta(_annual, constraint="positive", labels=labels, level=level)


def log_status(rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, float]:
    """The logs of B/Bmsy and F/Fmsy, their errors and correlation, in a year of `annual_status`."""
    both = rows.loc[["B/Bmsy", "F/Fmsy", "product"]]
    across, up, together = (both["se"] / both["estimate"]).to_numpy()
    with np.errstate(all="ignore"):
        correlation = np.clip((together**2 - across**2 - up**2) / (2 * across * up), -1, 1)
        return np.log(both["estimate"].to_numpy()[:2]), np.array([across, up]), correlation


def kobe_chances(fit: Fit | Posterior) -> pd.Series:
    """The probability of each quadrant of the Kobe plot in the last year."""
    from scipy.special import ndtr, ndtri

    model = stock_of(fit, purpose="a stock's status", sampled=True)
    if isinstance(fit, Posterior):
        draws = jax.tree.map(np.concatenate, fit.samples)
        biomass, fishing = np.asarray(_last_status(model.bare(), draws)).T
        low, high = 1.0 * (biomass < 1), 1.0 * (fishing > 1)
    else:
        rows = annual_status(fit, 0.95).xs(model.years[-1], level="year")
        logs, sds, correlation = log_status(rows)
        # Equally likely values of log B/Bmsy, and the chance of overfishing given each.
        scores = ndtri((np.arange(_SLICES) + 0.5) / _SLICES)
        low, expected = (
            1.0 * (logs[0] + sds[0] * scores < 0),
            logs[1] + correlation * sds[1] * scores,
        )
        with np.errstate(all="ignore"):
            high = ndtr(expected / (sds[1] * np.sqrt(1 - correlation**2)))
    chances = [(b * f).mean() for f in (1 - high, high) for b in (1 - low, low)]
    names = [f"{b}, {f}" for f in ("F<Fmsy", "F>Fmsy") for b in ("B>Bmsy", "B<Bmsy")]
    return pd.Series(chances, names, name="probability")


@compiled
def _last_status(model: StockModel, draws: Params) -> Float[Array, "draws 2"]:
    return jax.lax.map(lambda params: _annual(model, params)[2:4, -1], draws)


def positive_table(
    index: pd.Index, estimate: np.ndarray, variance: np.ndarray, level: float
) -> pd.DataFrame:
    return interval_table(index, estimate, variance, Bounds.of("positive"), quantile(level))


def grouped_index(keys: list[tuple], names: list[str]) -> pd.MultiIndex:
    """Levels keep their order of appearance, so that pandas takes the rows as sorted."""
    parts = [pd.factorize(pd.Index(part)) for part in zip(*keys, strict=True)]
    return pd.MultiIndex([level for _, level in parts], [codes for codes, _ in parts], names=names)


def _derived_rows(fit: Fitted, names: list[str], index: pd.Index, level: float) -> pd.DataFrame:
    if isinstance(fit, Posterior):
        return draw_table(index, fit.derived_draws[names].to_numpy()[None], level, diagnosed=False)
    rows = fit.derived.loc[names]
    return positive_table(index, rows["estimate"], rows["se"] ** 2, level)


def _annual(model: StockModel, params: Params) -> Float[Array, "quantities years"]:
    values = model.annual(params)
    return jnp.stack([*(values[name] for name in SERIES), values["B/Bmsy"] * values["F/Fmsy"]])
