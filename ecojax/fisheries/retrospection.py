"""Retrospective analysis: does the assessment change its mind as years are added?"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ecojax.core import EcojaxError
from ecojax.core.arguments import whole_number
from ecojax.core.errors import listing
from ecojax.fisheries.figures import retrospective_figure
from ecojax.fisheries.status import annual_status
from ecojax.fisheries.stock import SERIES, StockModel, stock_of
from ecojax.inference import Fit, constructor
from ecojax.inference.report import paragraph, table_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEAST_YEARS = 5
_RETRY_STARTS = 5


@dataclass(frozen=True, eq=False, repr=False)
class Retrospective:
    """Fits without the last years of data.

    Attributes:
        fits: By the number of years peeled, from the full fit at 0.
        table: B, F, B/Bmsy and F/Fmsy with intervals, by peel, quantity and year.
        peels: Each peel's last year, status and objective, and in that year the relative
            difference of each quantity from the full fit.
    """

    fits: tuple[Fit, ...]
    table: pd.DataFrame
    peels: pd.DataFrame
    recipe: Any = None

    @property
    def rho(self) -> pd.Series:
        """Mohn's rho: the mean of the relative differences, over the peels that can be used."""
        return self.peels.loc[self.peels["used"], list(SERIES)].mean().rename("rho")

    def tables(self) -> dict[str, pd.DataFrame]:
        rho = self.rho.rename_axis("quantity").to_frame()
        return {"rho": rho, "peels": self.peels, "trajectories": self.table}

    def plot(self) -> "Figure":
        shown = [0, *self.peels.index[self.peels["used"]]]
        return retrospective_figure({peel: self.table.loc[peel] for peel in shown}, self.rho)

    def __repr__(self) -> str:
        lines = ["Mohn's rho: " + ", ".join(f"{name} {rho:.3f}" for name, rho in self.rho.items())]
        if len(left := self.peels.index[~self.peels["used"]]):
            lines.append(
                f"Peels left out of rho, as they failed or are not identified: {listing(left)}. "
                "See fits[peel].message."
            )
        shown = table_text(self.peels.drop(columns="used"), "retrospective.peels")
        return "\n".join([*map(paragraph, lines), "", shown])


@constructor("fisheries.retrospective", tables=())
def retrospective(fit: Fit, *, peels: int = 5, level: float = 0.95) -> Retrospective:
    """Refit without the last 1, 2, ... years. Peels are masks, so the fit is not compiled again.

    Args:
        fit: The fit of a stock model. Its fixed values and priors are kept.
        peels: The most years to remove.
        level: The coverage of the intervals.
    """
    model = stock_of(fit, purpose="a retrospective analysis")
    peels = whole_number(peels, "peels")
    if len(model.years) - peels < _LEAST_YEARS:
        raise EcojaxError(
            f"{peels} peels of {len(model.years)} years leave fewer than {_LEAST_YEARS} to fit. "
            "Use fewer peels."
        )
    fits, tables, rows = [fit], [annual_status(fit, level)], []
    for peel in range(1, peels + 1):
        fits.append(_refit(fit, model, peel))
        tables.append(annual_status(fits[-1], level))
        last = int(model.years[-1 - peel])
        ours, full = (tables[i].xs(last, level="year").loc[list(SERIES)] for i in (peel, 0))
        rows.append(
            {"last_year": last, "status": fits[-1].status.value, "objective": fits[-1].objective}
            | {"used": bool(fits[-1].status.at_optimum and np.isfinite(ours["se"]).all())}
            | (ours["estimate"] / full["estimate"] - 1).to_dict()
        )
    kept = [
        table[table.index.isin(SERIES, "quantity") & table.index.isin(years, "year")]
        for peel, table in enumerate(tables)
        for years in [model.years[: len(model.years) - peel]]
    ]
    return Retrospective(
        tuple(fits),
        pd.concat(kept, keys=range(peels + 1), names=["peel"]),
        pd.DataFrame(rows, pd.RangeIndex(1, peels + 1, name="peel")),
    )


def _refit(fit: Fit, model: StockModel, peel: int) -> Fit:
    peeled, idle = model.peeled(peel)
    fixed = {name: fit.coef[name] for name in idle} | dict(fit.options.fixed)
    warm = fit.refit(peeled, fixed=fixed)
    if warm.converged:
        return warm
    # From the full fit's edge or ridge, the search cannot find its way back inside.
    cold = fit.refit(peeled, fixed=fixed, start=None, starts=_RETRY_STARTS)
    return min(warm, cold, key=lambda one: (not one.status.at_optimum, one.objective))
