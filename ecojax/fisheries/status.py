"""Reference points, and the state of the stock against them."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from ecojax.core import Params
from ecojax.core.constraints import Bounds
from ecojax.core.intervals import interval_table, quantile
from ecojax.fisheries.stock import CURRENT, REFERENCE_POINTS, SERIES, StockModel, stock_of
from ecojax.inference import Fit


def reference_points(fit: Fit, *, level: float = 0.95) -> pd.DataFrame:
    """MSY, Bmsy and Fmsy, and the latest B/Bmsy and F/Fmsy, with intervals."""
    stock_of(fit)
    rows = fit.derived.loc[[*REFERENCE_POINTS, *CURRENT]]
    return positive_table(rows.index, rows["estimate"], rows["se"] ** 2, level)


def trajectory(fit: Fit, *, level: float = 0.95) -> pd.DataFrame:
    """B, F, B/Bmsy and F/Fmsy with intervals, by quantity and year."""
    labelled = {
        name: quantity.labels
        for name, quantity in stock_of(fit).quantities().items()
        if quantity.labels is not None and name in (*SERIES, "recruits", "catch")
    }
    keys = [(name, int(year)) for name, years in labelled.items() for year in years]
    rows = fit.derived.loc[[f"{name}[{year}]" for name, year in keys]]
    return positive_table(
        grouped_index(keys, ["quantity", "year"]), rows["estimate"], rows["se"] ** 2, level
    )


def annual_status(fit: Fit, level: float) -> pd.DataFrame:
    """One value for each year. The "product" of B/Bmsy and F/Fmsy gives their covariance."""
    years = stock_of(fit).years.tolist()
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


def _annual(model: StockModel, params: Params) -> Float[Array, "quantities years"]:
    values = model.annual(params)
    return jnp.stack([*(values[name] for name in SERIES), values["B/Bmsy"] * values["F/Fmsy"]])
