"""Retrospective analysis: how the estimates change as years of data are added."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from ecojax.core import EcojaxError, Status, listing, whole_number
from ecojax.core.figures import Figure, band, legend, panels
from ecojax.fisheries.shared.figures import CAPTIONS, finish
from ecojax.fisheries.shared.status import annual_status
from ecojax.fisheries.shared.stock import (
    SERIES,
    Peelable,
    StockModel,
    check_peels,
    refitted,
    stock_of,
)
from ecojax.inference import Fit, Result, constructor

_Peels: TypeAlias = tuple[Sequence[Fit | Peelable], list[pd.DataFrame]]

_RETRY_STARTS = 5
_BEFORE_PEELS = 20  # years plotted: earlier ones would only squeeze the part that differs


@dataclass(frozen=True, eq=False)
class Retrospective(Result):
    """Fits without the last years of data.

    Attributes:
        fits: By the number of years peeled, from the full fit at 0.
        table: B, F, B/Bmsy and F/Fmsy with intervals, by peel, quantity and year. For a VPA the
            quantities are its ssb, biomass, recruits and mean F.
        peels: Each peel's last year, status and objective, and in that year the relative
            difference of each quantity from the full fit.
    """

    fits: tuple[Fit | Peelable, ...]
    table: pd.DataFrame
    peels: pd.DataFrame

    @property
    def rho(self) -> pd.Series:
        """Mohn's rho: the mean of the relative differences, over the peels that can be used."""
        names = list(self.table.index.unique("quantity"))
        return self.peels.loc[self.peels["used"], names].mean().rename("rho")

    def tables(self) -> dict[str, pd.DataFrame]:
        rho = self.rho.rename_axis("quantity").to_frame()
        return {"rho": rho, "peels": self.peels, "trajectories": self.table}

    def plot(self) -> Figure:
        rho, used = self.rho, self.peels.index[self.peels["used"]]
        figure, grid = panels(len(rho), columns=2)
        first = self.table.loc[max(used, default=0)].index.unique("year").max() - _BEFORE_PEELS
        for axes, name in zip(grid, rho.index, strict=True):
            band(axes, self.table.loc[0].loc[name].loc[first:], "0.2").set_zorder(2.5)
            for peel in used:
                path = self.table.loc[peel].loc[name, "estimate"].loc[first:]
                axes.plot(path, "o-", markevery=[-1], linewidth=1, label=f"to {path.index[-1]}")
            axes.set_title(f"Mohn's rho {rho[name]:.3f}", fontsize="medium")
            finish(axes, CAPTIONS.get(name, name))
        if len(used):
            legend(figure, *grid[0].get_legend_handles_labels())
        return figure

    def opening(self) -> list[str]:
        rhos = ", ".join(f"{name} {rho:.3f}" for name, rho in self.rho.items())
        return [f"Mohn's rho: {rhos}", *self.notes]

    def printed(self) -> dict[str, pd.DataFrame]:
        return {"retrospective.peels": self.peels.drop(columns="used")}


@constructor("fisheries.retrospective", tables=())
def retrospective(fit: Fit | Peelable, *, peels: int = 5, level: float = 0.95) -> Retrospective:
    """Refit without the last 1, 2, ... years. Peels are masks, so the fit is not compiled again.

    Args:
        fit: The fit of a stock model, or in Python a VPA. Its fixed values and priors are kept.
        peels: The most years to remove.
        level: The coverage of the intervals.
    """
    peels = whole_number(peels, "peels")
    own = isinstance(fit, Peelable)
    fits, tables = (_own_peels if own else _refitted_peels)(fit, peels, level)  # type: ignore[arg-type]
    rows = []
    for peeled, table in zip(fits[1:], tables[1:], strict=True):
        last = int(table.index.unique("year").max())
        ours, full = (one.xs(last, level="year") for one in (table, tables[0]))
        known = peeled.status.at_optimum and np.isfinite(ours["se"]).all()
        rows.append(
            {"last_year": last, "status": peeled.status.value, "objective": peeled.objective}
            | {"used": bool(peeled.status is Status.CONVERGED if own else known)}
            | (ours["estimate"] / full["estimate"] - 1).to_dict()
        )
    summary = pd.DataFrame(rows, pd.RangeIndex(1, peels + 1, name="peel"))
    left = summary.index[~summary["used"]]
    note = (
        f"Peels left out of rho, as they failed or are not identified: {listing(left)}. "
        "See fits[peel].message."
    )
    table = pd.concat(tables, keys=range(peels + 1), names=["peel"])
    return Retrospective(tuple(fits), table, summary, notes=(note,) if len(left) else ())


def _own_peels(full: Peelable, peels: int, level: float) -> _Peels:
    if full.status is not Status.CONVERGED:
        raise EcojaxError(f"This assessment cannot give a retrospective analysis. {full.message}")
    # The deepest comes first, so that too many peels are refused at once.
    results = [full, *[full.peeled(peel) for peel in range(peels, 0, -1)][::-1]]
    return results, [result.trajectory(level) for result in results]


def _refitted_peels(fit: Fit, peels: int, level: float) -> _Peels:
    model = stock_of(fit, purpose="a retrospective analysis")
    check_peels(model, peels)
    fits = [fit, *(_refit(fit, model, peel) for peel in range(1, peels + 1))]
    tables = []
    for peel, one in enumerate(fits):
        table, years = annual_status(one, level), model.years[: len(model.years) - peel]
        tables.append(table[table.index.isin(SERIES, "quantity") & table.index.isin(years, "year")])
    return fits, tables


def _refit(fit: Fit, model: StockModel, peel: int) -> Fit:
    peeled, idle = model.peeled(peel)
    fixed = {name: fit.coef[name] for name in idle} | dict(fit.options.fixed)
    return refitted(fit, peeled, fixed, _RETRY_STARTS)
