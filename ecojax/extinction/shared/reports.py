"""The probability of extinction from a fit to censuses, as a table and as a figure."""

from functools import singledispatch
from typing import Literal

import numpy as np
import pandas as pd

from ecojax.core import EcojaxError, one_of, positive
from ecojax.core.figures import COLOURS, Figure, band, key_above, literal, panels
from ecojax.core.verbs import PLOT, PREDICT
from ecojax.extinction.shared.censuses import Censuses
from ecojax.extinction.shared.checks import Amounts, numbers
from ecojax.inference import Fitted
from ecojax.tables import TableSource, read_table

_HORIZONS = (10, 20, 50, 100)


@PREDICT.register(Censuses, first="horizon")
def predict(
    fit: Fitted[Censuses],
    what: Literal["probability"] = "probability",
    data: TableSource | None = None,
    *,
    horizon: Amounts | np.ndarray = _HORIZONS,
    level: float = 0.95,
) -> pd.DataFrame:
    """The probability of extinction within each horizon of the last census.

    Args:
        what: "probability", the only choice.
        data: A table with a column `horizon`.
        horizon: The horizons, in place of `data`. They are in the unit of the years.
        level: The coverage of the intervals.
    """
    one_of(what, "what", ("probability",))
    if data is not None:
        if horizon is not _HORIZONS:
            raise EcojaxError("Give the horizons in data or in horizon, and not in both.")
        horizon = read_table(data).numbers("horizon", required=True)
    horizons = pd.Index(np.ravel(numbers(horizon, "horizon", "above zero")), name="horizon")
    return risk_table(fit.model, fit, horizons, level)


def delta_table(fit: Fitted[Censuses], horizons: pd.Index, level: float) -> pd.DataFrame:
    values = horizons.to_numpy()
    return fit.delta(Censuses.risks, values, constraint="unit", labels=horizons, level=level)


@singledispatch
def risk_table(
    model: Censuses, fit: Fitted[Censuses], horizons: pd.Index, level: float
) -> pd.DataFrame:
    """A model that has better intervals, or faster ones, registers its own."""
    return delta_table(fit, horizons, level)


@PLOT.register(Censuses, first="horizon")
def plot(fit: Fitted[Censuses], what: Literal["fit"] = "fit", *, horizon: float = 100) -> Figure:
    """The series, and the probability of extinction.

    Args:
        what: "fit", the only figure.
        horizon: How far beyond the last census to draw the probability.
    """
    one_of(what, "what", ("fit",))
    series, sizes = fit.model.info.details, np.asarray(fit.model.sizes)
    shares = np.linspace(0.2, 1, 16) ** 2
    risk = predict(fit, horizon=positive(horizon, "horizon") * shares)
    figure, (history, future) = panels(2)
    history.plot(series.times, sizes, "o-", markersize=3.5, linewidth=1)
    if "K" in fit.params:
        history.axhline(fit.params["K"], color=COLOURS[1], linestyle="--", label="K")
    else:
        trend = sizes[0] * np.exp(fit.params["r"] * (series.times - series.times[0]))
        history.plot(series.times, trend, "--", color=COLOURS[1], label="Trend")
    history.set(xlabel=literal(series.year), ylabel="Population size", ylim=(0, None))
    history.locator_params(axis="x", nbins=6, integer=True)
    key_above(history)
    band(future, risk)
    future.set(xlabel="Time from the last census", ylabel="Probability of extinction")
    future.set(xlim=(0, None), ylim=(0, None))
    return figure
