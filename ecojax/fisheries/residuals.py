"""Residuals, and tests of what the model assumes about them."""

from dataclasses import dataclass
from math import erfc, nan, sqrt
from statistics import NormalDist

import numpy as np
import pandas as pd
from jaxtyping import Float

from ecojax.core import whole_number
from ecojax.core.figures import Figure, panels
from ecojax.core.intervals import quantile
from ecojax.core.verbs import GOODNESS_OF_FIT
from ecojax.fisheries.shared.figures import series_fit, stems
from ecojax.fisheries.shared.stock import Peelable, StockModel, stock_of
from ecojax.inference import Fit, Result, constructor

_TITLE = "Standardised residuals. A small p-value speaks against the model."
_LAGS = 8  # that are shown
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

    @property
    def autocorrelation(self) -> pd.DataFrame:
        """By series and lag in years. Under a true model, 95% lie within `limit` of zero."""
        groups = self.table["residual"].groupby("series", sort=False)
        found = {name: _autocorrelation(rows.droplevel("series"), _LAGS) for name, rows in groups}
        table = pd.concat(found, names=["series", "lag"])
        return table.assign(limit=quantile(0.95) / np.sqrt(table.pop("count")))

    def tables(self) -> dict[str, pd.DataFrame]:
        return {
            "tests": self.tests,
            "residuals": self.table,
            "autocorrelation": self.autocorrelation,
        }

    def plot(self) -> Figure:
        groups = self.table.groupby("series", sort=False)
        figure, grid = panels(4 * len(groups), columns=4, size=(3.4, 2.8))
        correlations = self.autocorrelation
        for position, (name, rows) in enumerate(groups):
            fitted, by_year, quantiles, by_lag = grid[4 * position : 4 * position + 4]
            rows = rows.droplevel("series")
            series_fit(fitted, name, rows)
            stems(by_year, rows["residual"], "Standardised residual")
            expected = [NormalDist().inv_cdf((rank + 0.5) / len(rows)) for rank in range(len(rows))]
            quantiles.axline((0, 0), slope=1, color="0.6", linewidth=1)
            quantiles.plot(expected, np.sort(rows["residual"]), "o", markersize=4)
            quantiles.set(xlabel="Normal quantile", ylabel="Standardised residual")
            own = correlations[correlations.index.isin([name], "series")].droplevel("series")
            stems(by_lag, own["correlation"], "Autocorrelation")
            by_lag.fill_between(own.index, -own["limit"], own["limit"], color="0.92", zorder=0)
            by_lag.set(xlabel="Lag in years", ylim=(-1, 1))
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


def _autocorrelation(by_year: pd.Series, lags: int) -> pd.DataFrame:
    """By lag, with the `pairs` behind it. Lags are in years, so gaps stay gaps."""
    years = range(by_year.index.min(), by_year.index.max() + 1)
    centred = (by_year - by_year.mean()).reindex(years).to_numpy()
    rows = {}
    for lag in range(1, min(lags + 1, len(years))):
        products = centred[lag:] * centred[:-lag]
        if (pairs := np.isfinite(products).sum()) and by_year.std() > 0:
            rows[lag] = np.nansum(products) / np.nansum(centred**2), pairs
    table = pd.DataFrame([*rows.values()], [*rows], ["correlation", "pairs"], dtype=float)
    return table.assign(count=len(by_year))


def _ljung_box(by_year: pd.Series, lags: int) -> tuple[float, int]:
    """The statistic and its degrees of freedom."""
    found, count = _autocorrelation(by_year, lags), len(by_year)
    return count * (count + 2) * (found["correlation"] ** 2 / found["pairs"]).sum(), len(found)


def _runs(values: Float[np.ndarray, " count"]) -> float:
    """Two-sided, by the normal approximation."""
    above, count = values > 0, len(values)
    mixed = 2 * above.sum() * (count - above.sum()) / count
    if mixed <= 1:
        return nan
    score = ((above[1:] != above[:-1]).sum() - mixed) / sqrt(mixed * (mixed - 1) / (count - 1))
    return erfc(abs(score) / sqrt(2))
