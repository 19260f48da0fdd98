"""What closures do for the stock: the fishery and the stock simulated together."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import exp
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ecojax.core import EcojaxError, Scalar, whole_number
from ecojax.core.intervals import quantile
from ecojax.inference import Fit
from ecojax.regression.daily_fishery.days import Stock
from ecojax.regression.daily_fishery.model import DailyFishery
from ecojax.regression.daily_fishery.trials import ClosureTrial


class _Pool(Stock):
    """A biomass whose year's catch is taken at mid-year, as in Pope's approximation."""

    biomass: Scalar
    survival: Scalar  # over half a year

    def state(self) -> dict[str, Scalar]:
        return {"biomass": self.biomass}

    def most_catch(self) -> Scalar:
        return self.biomass * self.survival

    def renewed(self, catch: Scalar, renewal: Scalar) -> Self:
        return replace(self, biomass=(self.most_catch() - catch) * self.survival + renewal)


def closure_effect(
    model: DailyFishery | Fit,
    truth: Fit | Mapping[str, ArrayLike] | None = None,
    *,
    natural_mortality: float,
    recruitment: float | Sequence[float] | None = None,
    year: str = "year",
    replicates: int = 1000,
    seed: int = 0,
    level: float = 0.9,
) -> pd.DataFrame:
    """Run the fishery on a stock: with its closure rule, as many random closures, and none.

    The stock starts at the first day's `biomass`. Each year it becomes
    (biomass exp(-M / 2) - catch) exp(-M / 2) + recruitment, and the formulas see the new value.

    Args:
        model: A daily fishery or its fit. Its table needs `biomass`, in the unit of the catch.
        truth: The coefficients, if `model` is not a fit.
        natural_mortality: M, the yearly rate at which biomass is lost, net of growth.
        recruitment: The biomass that joins at the end of each year. The default is what the
            table's biomasses and catches imply, with their mean for the last year.
        year: The column of fishing years.
        replicates: How many runs of each scenario. The scenarios share their random numbers.
        seed: Seeds them.
        level: The share of the runs between `lower` and `upper`.

    Returns:
        For each scenario, the medians of the `closed_days`, the total `catch`, the final `biomass`
        and its `ratio` to that without closures; and the range of that ratio.
    """
    quantile(level)
    trial, count = ClosureTrial.of(model, truth, year, seed), whole_number(replicates, "replicates")
    biomass, survival, recruits = _stock(trial, natural_mortality, recruitment)
    pools: Any = np.full(count, biomass), np.full(count, survival)
    found = trial.run(_Pool(*pools), np.tile(recruits, (count, 1)))
    tails, rows = [0.5, (1 - level) / 2, (1 + level) / 2], {}
    for name, runs in found.items():
        values = runs["closed_days"].sum(1), runs["catch"].sum(1), runs["biomass"][:, -1]
        ratios = values[2] / found["none"]["biomass"][:, -1]
        rows[name] = [*np.median(values, axis=1), *np.quantile(ratios, tails)]
    columns = ["closed_days", "catch", "biomass", "ratio", "lower", "upper"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("closures")


def _stock(
    trial: ClosureTrial, mortality: float, recruitment: ArrayLike | None
) -> tuple[float, float, np.ndarray]:
    """The first biomass, the survival over half a year, and each year's recruitment."""
    if not (np.isscalar(mortality) and not isinstance(mortality, str) and 0 <= mortality < 10):
        raise EcojaxError(f"natural_mortality is a yearly rate such as 0.4, not {mortality!r}.")
    model, table, starts, survival = trial.model, trial.table, trial.first_days, exp(-mortality / 2)
    known = table.take(starts if recruitment is None else starts[:1])
    biomass = known.numbers("biomass", required=True)
    if (biomass <= 0).any():
        raise known.error(int(biomass.argmin()), "biomass", "it must be above zero. Correct it.")
    if recruitment is None:
        catches = np.add.reduceat(np.asarray(model.records["catch"]), starts)
        implied = biomass[1:] - ((biomass * survival - catches) * survival)[:-1]
        if model.planned or not (len(implied) and (implied > 0).all()):
            raise EcojaxError(
                "The biomasses and catches do not imply a positive recruitment in every year. "
                "Give recruitment=, or check their units, missing catches and natural_mortality."
            )
        recruitment = np.append(implied, implied.mean())
    recruits = np.zeros(len(starts))
    try:
        recruits[:] = recruitment
    except (TypeError, ValueError):
        recruits[:] = np.nan
    if not (np.isfinite(recruits) & (recruits > 0)).all():
        raise EcojaxError(
            f"recruitment must be one number above 0, or one for each of {len(starts)} years."
        )
    return biomass[0], survival, recruits
