"""Hindcasts: how well a model predicts indices that it has not seen (Kell et al. 2021)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ecojax.core import EcojaxError, listing, whole_number
from ecojax.core.figures import COLOURS, Figure, legend, panels
from ecojax.fisheries.shared.figures import finish
from ecojax.fisheries.shared.stock import check_peels, refitted, stock_of
from ecojax.inference import Fit, Result, constructor

_TITLE = "Hindcasts one year ahead. A MASE below 1 beats repeating the last observation."
_RETRY_STARTS = 5
_YEARS_SHOWN = 15


@dataclass(frozen=True, eq=False)
class Hindcast(Result):
    """Predictions of each index, a year beyond the indices that a refit could see.

    Attributes:
        table: By series and year: `observed`, `predicted`, and the `naive` last observation.
        fitted: `observed` and `fitted` in every year, from the full fit.
    """

    table: pd.DataFrame
    fitted: pd.DataFrame

    def summary(self) -> pd.DataFrame:
        """By series: the mean absolute errors of the logs, and their ratio, the MASE."""
        logs = np.log(self.table)
        errors = logs[["predicted", "naive"]].sub(logs["observed"], axis=0).abs()
        groups = errors.set_axis(["error", "naive_error"], axis=1).groupby("series", sort=False)
        means = groups.mean()
        return means.assign(count=groups.size(), MASE=means["error"] / means["naive_error"])

    @property
    def mase(self) -> pd.Series:
        return self.summary()["MASE"]

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"mase": self.summary(), "hindcasts": self.table}

    def plot(self) -> Figure:
        figure, grid = panels(len(self.mase))
        for axes, (name, mase) in zip(grid, self.mase.items(), strict=True):
            rows, ahead = self.fitted.loc[name].tail(_YEARS_SHOWN), self.table.loc[name]
            axes.plot(rows["fitted"], label="full fit")
            axes.plot(rows["observed"], "o", color="0.2", markersize=4, label="observed")
            axes.vlines(ahead.index, ahead["observed"], ahead["predicted"], COLOURS[1], linewidth=1)
            axes.plot(ahead["predicted"], "D", color=COLOURS[1], markersize=4, label="hindcast")
            axes.set_title(f"MASE {mase:.2f}", fontsize="medium")
            finish(axes, str(name))
        legend(figure, *grid[0].get_legend_handles_labels())
        return figure


@constructor("fisheries.hindcast", tables=())
def hindcast(fit: Fit, *, peels: int = 5) -> Hindcast:
    """Refit without the last 1, 2, ... years of indices, and predict the first that was left out.

    The catches stay in every refit.

    Args:
        fit: The fit of a stock model. Its fixed values and priors are kept.
        peels: The most years to leave out.
    """
    model = stock_of(fit, purpose="a hindcast")
    check_peels(model, peels := whole_number(peels, "peels"))
    full = model.index_table(fit.params)
    if full.empty:
        raise EcojaxError("This model has no index to predict. Use fisheries.retrospective.")
    naive = full["observed"].groupby("series", sort=False).shift()
    earlier = full.groupby("series", sort=False).cumcount()
    years, predicted, failed = full.index.get_level_values("year"), np.nan * naive, []
    for year in range(years.max(), years.max() - peels, -1):
        # One earlier value would only set that series' own catchability.
        if not (wanted := (years == year) & (earlier > 1)).any():
            continue
        blind, idle = model.without_indices(year)
        fixed = {name: fit.coef[name] for name in idle} | dict(fit.options.fixed)
        refit = refitted(fit, blind, fixed, _RETRY_STARTS)
        if refit.status.at_optimum:
            predicted = predicted.mask(wanted, model.index_table(refit.params)["fitted"])
        else:
            failed.append(year)
    table = full[["observed"]].assign(predicted=predicted, naive=naive).dropna()
    if table.empty:
        raise EcojaxError("No refit without the last indices reached an optimum. Use more data.")
    note = f"Years left out because their refit failed: {listing(failed)}."
    return Hindcast(table, full, title=_TITLE, notes=(note,) if failed else ())
