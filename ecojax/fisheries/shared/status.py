"""Reference points, and the state of the stock against them."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from ecojax.core import Params
from ecojax.core.constraints import Bounds
from ecojax.core.intervals import interval_table, quantile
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
