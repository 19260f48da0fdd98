"""Age validation: does a band form once a year, twice, or with no season?"""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from ecojax.core import one_of
from ecojax.core.figures import Figure
from ecojax.fisheries.band_cycle.constructor import band_cycle
from ecojax.fisheries.band_cycle.figures import WHOLE_YEAR, cycle_figure
from ecojax.inference import Fit, Result, compare, constructor, fit
from ecojax.tables import TableSource

_CLOSE = 2.0  # in the criterion
# In AIC. A peak is free to settle on any month's noise, which its parameter count understates.
_BEYOND_CHANCE = 6.0
_LEAST_RISE = 0.2  # of the whole range: a lesser second peak is a shoulder of the first
_VERDICTS = ("no yearly cycle", "one band a year", "two bands a year")


@dataclass(frozen=True, eq=False)
class AgeValidation(Result):
    """The three cycles compared.

    Attributes:
        bands: How many form in a year. It is `peaks`, unless two make one lopsided cycle.
        peaks: The number of peaks a year that the criterion chose.
        table: The comparison by number of peaks, best first.
        fits: By number of peaks.
        notes: Reasons to doubt the choice.
    """

    bands: int
    peaks: int
    table: pd.DataFrame
    fits: dict[int, Fit[Any]]

    def tables(self) -> dict[str, pd.DataFrame]:
        best = self.fits[self.peaks]
        verdict = {"bands": self.bands, "peaks": self.peaks, "notes": " ".join(self.notes)}
        found = {"verdict": pd.DataFrame([verdict]), "comparison": self.table}
        return found | {"coefficients": best.summary(), "months": best.predict()}

    def plot(self) -> Figure:
        shown = {peaks: one for peaks, one in self.fits.items() if one.status.at_optimum}
        return cycle_figure(shown, self.peaks)

    def opening(self) -> list[str]:
        chosen = f"peaks={self.peaks}, weight {self.table.loc[self.peaks, 'weight']:.2f}"
        return [f"Best supported: {_VERDICTS[self.bands]} ({chosen}).", *self.notes]

    def printed(self) -> dict[str, pd.DataFrame]:
        return {"table": self.table.filter(regex="^[^Q]").rename(lambda peaks: f"peaks={peaks}")}

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n\n{self.fits[self.peaks]!r}"


@constructor("fisheries.age_validation")
def age_validation(
    data: TableSource,
    *,
    criterion: Literal["AIC", "AICc", "BIC"] = "AIC",
    evidence: Literal["edge", "increment"] | None = None,
    band: str | None = None,
    error: Literal["normal", "lognormal"] = "normal",
    month: str = "month",
    edge: str = "edge",
    total: str = "total",
    increment: str = "increment",
    year: str | None = "year",
) -> AgeValidation:
    """Choose between none, one and two bands a year, from edge types or marginal increments.

    Args:
        data: One row for each fish, or for edge types one for each sample of `total` fish.
        criterion: What chooses.
        evidence: Which to analyse, if the table has both.
        band: The edge type to count, if the column has names. The default is "opaque".
        error: The distribution of increments.
        month: The column of months or dates.
        edge: The column of edge types or their counts.
        total: The column of fish examined.
        increment: The column of marginal increments.
        year: The column of years, for increments.
    """
    one_of(criterion, "criterion", ("AIC", "AICc", "BIC"))
    options: dict[str, Any] = {"evidence": evidence, "band": band, "error": error, "month": month}
    options |= {"edge": edge, "total": total, "increment": increment, "year": year}
    models = [band_cycle(data, peaks=peaks, **options) for peaks in range(3)]
    fits = {peaks: fit(model) for peaks, model in enumerate(models)}
    table = compare({str(peaks): one for peaks, one in fits.items()}, criterion=criterion)
    table = table.rename(int).rename_axis("peaks")
    best, second = table.index[:2]
    notes = [
        f"The fit with peaks={peaks} failed, and has no weight. {one.message}"
        for peaks, one in fits.items()
        if not one.status.at_optimum
    ]
    bands = [0, 1, 1 if _lopsided(fits[2]) else 2]
    if table.loc[second, "delta"] < _CLOSE and bands[second] != bands[best]:
        notes.append(f"The data support {_VERDICTS[bands[second]]} about as well.")
    if best and table.loc[0, "AIC"] - table.loc[best, "AIC"] < _BEYOND_CHANCE:
        notes.append(
            "The evidence is weak: data with no cycle often show as much of one by chance."
        )
    if bands[best] != best:
        notes.append("The second peak is only a shoulder, so the two make one lopsided cycle.")
    return AgeValidation(bands[best], int(best), table, fits, notes=tuple(notes))


def _lopsided(fitted: Fit) -> bool:
    """Whether the curve climbs just once a year, as an increment that grows and is reset does."""
    if not fitted.status.at_optimum:
        return False
    curve = fitted.predict(months=WHOLE_YEAR)["estimate"].to_numpy()
    climbed = np.diff(curve).clip(0).sum()
    return bool(climbed < (1 + _LEAST_RISE) * np.ptp(curve))
