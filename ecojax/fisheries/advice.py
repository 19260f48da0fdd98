"""Catch advice by a percentile rule with a biomass trigger (Mildenberger et al. 2022)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ecojax.core import EcojaxError, number, numbers, positive
from ecojax.core.figures import Figure
from ecojax.fisheries.forecast import Forecast, Levels, forecast
from ecojax.fisheries.shared.stock import stock_of
from ecojax.inference import Fit, Posterior, Result, constructor

_MIDDLE = 1e-9  # the coverage of an interval whose ends are both the median


@dataclass(frozen=True, eq=False)
class Advice(Result):
    """One year's catch, and what it and the usual alternatives would lead to.

    Attributes:
        biomass: The chosen percentile of B/Bmsy at the start of that year.
        times_Fmsy: The rule's F, as a multiple of Fmsy.
        forecast: The advice beside no fishing, Fmsy and the current F.
    """

    year: int
    catch: float
    biomass: float
    times_Fmsy: float
    forecast: Forecast

    def summary(self) -> pd.DataFrame:
        """For each option: that year's catch and F/Fmsy, and the stock that it leaves."""
        rows = self.forecast.summary()
        during, after = (rows.xs(year, level="year") for year in (self.year, self.year + 1))
        fishing = during.filter(regex=r"^(catch|F/Fmsy|P\(F.*)$")
        return fishing.join(after.filter(regex=r"^(B|B/Bmsy|P\(B.*)$"))

    def tables(self) -> dict[str, pd.DataFrame]:
        fields = {
            name: [getattr(self, name)] for name in ("year", "catch", "biomass", "times_Fmsy")
        }
        tables = {"advice": pd.DataFrame(fields), "options": self.summary()}
        return tables | {"forecast": self.forecast.table}

    def plot(self) -> Figure:
        return self.forecast.plot()


@constructor("fisheries.advice", tables=())
def advice(
    fit: Fit | Posterior,
    *,
    percentile: float = 35,
    trigger: float = 0.5,
    biomass_percentile: float = 50,
    target: float = 1.0,
    Blim: float = 0.3,
    interim_catch: Levels | None = None,
    seed: int = 0,
) -> Advice:
    """Advise a percentile of the catch at Fmsy, with F cut in proportion below a biomass trigger.

    Args:
        fit: The fit or the posterior of a stock model.
        percentile: Of the predicted catch. Below 50, a less certain assessment advises less.
        trigger: The B/Bmsy below which F falls in a straight line to zero. 0 means no trigger.
        biomass_percentile: Of B/Bmsy at the start of the advice year, to set against the trigger.
        target: F above the trigger, as a multiple of Fmsy.
        Blim: The biomass whose risk is given, as a multiple of Bmsy.
        interim_catch: The catch of each year between the data and the advice year.
        seed: Seeds the future noise that each draw of a posterior gets.
    """
    model = stock_of(fit, purpose="advice", sampled=True)
    percentile = number(percentile, "percentile", 0, 100, ends=False)
    biomass_percentile = number(biomass_percentile, "biomass_percentile", 0, 100, ends=False)
    trigger, target = number(trigger, "trigger"), positive(target, "target")
    risks = {"B<Blim": f"B/Bmsy<{positive(Blim, 'Blim')!r}"}
    interim = () if interim_catch is None else numbers(interim_catch, "interim_catch")
    year = int(model.years[-1]) + 1 + len(interim)

    def predicted(name: str, percent: float, multiple: float) -> float:
        level = max(abs(percent / 50 - 1), _MIDDLE)
        ahead = forecast(
            fit, years=1, times_Fmsy=multiple, interim_catch=interim_catch, level=level, seed=seed
        )
        value = ahead.table.droplevel("scenario").loc[
            (name, year), "lower" if percent < 50 else "upper"
        ]
        if not np.isfinite(value):
            raise EcojaxError(
                f"{name} in {year} has no percentiles, so there is no advice. "
                + " ".join(ahead.notes or ["The stock may have no Fmsy: see reference_points."])
            )
        return float(value)

    biomass = predicted("B/Bmsy", biomass_percentile, target)
    multiple = target * (biomass / trigger if biomass < trigger else 1.0)
    catch = predicted("catch", percentile, multiple)
    options = forecast(
        fit,
        years=1,
        catch={"advice": catch, "no fishing": 0},
        times_current_F={"current F": 1},
        times_Fmsy={"Fmsy": 1},
        interim_catch=interim_catch,
        risks=risks,
        seed=seed,
    )
    rule = (
        f"That is percentile {percentile:g} of the catch at {multiple:.3g} x Fmsy. B/Bmsy is "
        f"{biomass:.3g}, against a trigger of {trigger:g}. B and its risks are for {year + 1}, "
        f"with Blim at {Blim:g} Bmsy."
    )
    title, notes = f"Catch advice for {year}: {catch:.5g}", (rule, *options.notes)
    return Advice(year, catch, biomass, multiple, options, title=title, notes=notes)
