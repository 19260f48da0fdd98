"""Predictions and residuals of a stock-recruit fit."""

import os
from collections.abc import Sequence
from typing import Literal

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from ecojax.core import EcojaxError, Params, numbers, one_of
from ecojax.core.verbs import PREDICT, RESIDUALS
from ecojax.fisheries.stock_recruit.model import StockRecruit
from ecojax.inference import Fitted
from ecojax.tables import Table, TableSource, read_table


@PREDICT.register(StockRecruit, first="data")
def predict(
    fit: Fitted[StockRecruit],
    what: Literal["recruits"] = "recruits",
    data: TableSource | float | Sequence[float] | None = None,
    *,
    level: float = 0.95,
    ssb: float | Sequence[float] | None = None,
) -> pd.DataFrame:
    """Median recruitment at new spawning biomasses, or by year with the data and log residuals.

    Args:
        what: "recruits", the only choice.
        data: New rows, with the fitted column of spawning biomass or one called `ssb`.
        level: The coverage of the intervals.
        ssb: The biomasses as plain numbers, in place of `data`.
    """
    one_of(what, "what", ("recruits",))
    if data is None and ssb is None:
        rows = fit.model.to_frame().set_axis(["year", "ssb", "observed"], axis=1).set_index("year")
        rows = rows.join(predict(fit, ssb=rows["ssb"], level=level).set_axis(rows.index))
        return rows.assign(residual=np.log(rows["observed"] / rows["estimate"]))
    if data is not None and ssb is not None:
        raise EcojaxError("data and ssb both give spawning biomasses. Give only one of them.")
    given: object = ssb if data is None else data
    if isinstance(given, str | os.PathLike | pd.DataFrame | Table):
        table = read_table(given)
        own = fit.model.info.details.columns[1] if len(table.columns) > 1 else table.columns[0]
        given = table.numbers(own if table.has(own) else "ssb", required=True)
    values = numbers(given, "ssb")
    index = pd.Index(values, name="ssb")
    return fit.delta(_median, values, constraint="positive", labels=index, level=level)


@RESIDUALS.register(StockRecruit)
def residuals(fit: Fitted[StockRecruit]) -> pd.DataFrame:
    """By year, the `observed` recruits, the `fitted` median and the `residual` of their logs."""
    table = predict(fit).rename(columns={"estimate": "fitted"})
    return table[["ssb", "observed", "fitted", "residual"]]


def _median(model: StockRecruit, params: Params, spawners: Array) -> Array:
    present = spawners > 0
    return jnp.where(present, jnp.exp(model.log_curve(params, jnp.where(present, spawners, 1))), 0)
