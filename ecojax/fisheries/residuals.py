"""Residuals, and tests of what the model assumes about them."""

from dataclasses import dataclass
from math import erfc, nan, sqrt
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from ecojax.core.arguments import whole_number
from ecojax.fisheries.shared.figures import residual_figure
from ecojax.fisheries.shared.stock import Peelable, stock_of
from ecojax.inference import Fit, constructor
from ecojax.inference.report import table_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEAST = 4  # residuals, for any test


@dataclass(frozen=True, eq=False, repr=False)
class Residuals:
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
    recipe: Any = None

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"tests": self.tests, "residuals": self.table}

    def plot(self) -> "Figure":
        return residual_figure(self.table)

    def __repr__(self) -> str:
        heading = "Standardised residuals. A small p-value speaks against the model."
        return "\n".join([heading, "", table_text(self.tests, "residuals.tests")])


@constructor("fisheries.residuals", tables=())
def residuals(fit: Fit | Peelable, *, lags: int = 4) -> Residuals:
    """Residuals of each series with their tests. With process error they are one step ahead.

    Args:
        fit: The fit of a stock model, or in Python a tuned VPA.
        lags: How many years apart the test of autocorrelation looks.
    """
    if isinstance(fit, Peelable):
        logs = fit.residuals  # type: ignore[attr-defined]
        table = logs.assign(residual=logs["residual"] / logs["sigma"]).drop(columns="sigma")
    else:
        table = stock_of(fit, purpose="residuals").residual_table(fit)
    lags = whole_number(lags, "lags")
    tests = {
        name: _tests(values.droplevel("series"), lags)
        for name, values in table["residual"].groupby("series", sort=False)
    }
    return Residuals(table, pd.DataFrame.from_dict(tests, orient="index").rename_axis("series"))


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
