"""Residuals, and tests of what the model assumes about them."""

from dataclasses import dataclass
from math import erfc, nan, sqrt
from statistics import NormalDist

import numpy as np
import pandas as pd
from jaxtyping import Float

from ecojax.core import whole_number
from ecojax.core.figures import Figure, panels
from ecojax.core.verbs import GOODNESS_OF_FIT
from ecojax.fisheries.shared.figures import series_fit, stems
from ecojax.fisheries.shared.stock import Peelable, StockModel, stock_of
from ecojax.inference import Fit, Result, constructor

_TITLE = "Standardised residuals. A small p-value speaks against the model."
_LEAST = 4  # residuals, for any test


@dataclass(frozen=True, eq=False)
class Residuals(Result):
    """Standardised residuals. Under a true model they are about independent and standard normal.

    Attributes:
        table: By series and year: `observed`, `fitted` from all the data, `predicted` from the
            earlier data alone, and the `residual` of the log from that prediction. A VPA
            has no prediction, and its residuals are from the fit.
        tests: By series: the count, mean and sd, and p-values for bias (t), autocorrelation
            (Ljung-Box), runs of one sign (Wald-Wolfowitz) and normality (Shapiro-Wilk).
    """

    table: pd.DataFrame
    tests: pd.DataFrame

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"tests": self.tests, "residuals": self.table}

    def plot(self) -> Figure:
        groups = self.table.groupby("series", sort=False)
        figure, grid = panels(3 * len(groups), columns=3, size=(4, 3))
        for position, (name, rows) in enumerate(groups):
            fitted, by_year, quantiles = grid[3 * position : 3 * position + 3]
            rows = rows.droplevel("series")
            series_fit(fitted, name, rows)
            stems(by_year, rows["residual"], "Standardised residual")
            expected = [NormalDist().inv_cdf((rank + 0.5) / len(rows)) for rank in range(len(rows))]
            quantiles.axline((0, 0), slope=1, color="0.6", linewidth=1)
            quantiles.plot(expected, np.sort(rows["residual"]), "o", markersize=4)
            quantiles.set(xlabel="Normal quantile", ylabel="Standardised residual")
        return figure

    def printed(self) -> dict[str, pd.DataFrame]:
        return {"residuals.tests": self.tests}


@GOODNESS_OF_FIT.register(StockModel)
@constructor("fisheries.residuals", tables=())
def residuals(fit: Fit | Peelable, *, lags: int = 4) -> Residuals:
    """Residuals of each series with their tests. With process error they are one step ahead.

    Args:
        fit: The fit of a stock model, or in Python a tuned VPA.
        lags: How many years apart the test of autocorrelation reaches.
    """
    if isinstance(fit, Peelable):
        logs = fit.residuals  # type: ignore[attr-defined]
        table = logs.assign(residual=logs["residual"] / logs["sigma"]).drop(columns="sigma")
    else:
        stock_of(fit, purpose="residuals")
        table = fit.residuals()
    lags = whole_number(lags, "lags")
    tests = {
        name: _tests(values.droplevel("series"), lags)
        for name, values in table["residual"].groupby("series", sort=False)
    }
    by_series = pd.DataFrame.from_dict(tests, orient="index").rename_axis("series")
    return Residuals(table, by_series, title=_TITLE)


def _tests(by_year: pd.Series, lags: int) -> dict[str, float]:
    from scipy import stats

    values = by_year.to_numpy()
    row = {"count": len(values), "mean": by_year.mean(), "sd": by_year.std()}
    names = ("p_bias", "p_autocorrelation", "p_runs", "p_normality")
    if len(values) < _LEAST or not row["sd"] > 0:
        return row | dict.fromkeys(names, nan)
    chances = (
        stats.ttest_1samp(values, 0).pvalue,
        stats.chi2.sf(*_ljung_box(by_year, lags)),
        _runs(values),
        stats.shapiro(values).pvalue,
    )
    return row | dict(zip(names, chances, strict=True))


def _ljung_box(by_year: pd.Series, lags: int) -> tuple[float, int]:
    """The statistic and its degrees of freedom. Lags are in years, so gaps stay gaps."""
    years, count = range(by_year.index.min(), by_year.index.max() + 1), len(by_year)
    centred = (by_year - by_year.mean()).reindex(years).to_numpy()
    terms = []
    for lag in range(1, min(lags + 1, len(years))):
        products = centred[lag:] * centred[:-lag]
        if pairs := np.isfinite(products).sum():
            terms.append((np.nansum(products) / np.nansum(centred**2)) ** 2 / pairs)
    return count * (count + 2) * sum(terms), len(terms)


def _runs(values: Float[np.ndarray, " count"]) -> float:
    """Two-sided, by the normal approximation."""
    above, count = values > 0, len(values)
    mixed = 2 * above.sum() * (count - above.sum()) / count
    if mixed <= 1:
        return nan
    score = ((above[1:] != above[:-1]).sum() - mixed) / sqrt(mixed * (mixed - 1) / (count - 1))
    return erfc(abs(score) / sqrt(2))
