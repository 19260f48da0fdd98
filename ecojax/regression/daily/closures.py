"""What closures do for the stock: the fishery and the stock simulated together."""

from collections.abc import Mapping, Sequence
from math import exp
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int

from ecojax.core import EcojaxError, Params, Scalar
from ecojax.core.arguments import whole_number
from ecojax.core.intervals import quantile
from ecojax.core.runtime import compiled
from ecojax.inference import Fit
from ecojax.inference.unknowns import Options
from ecojax.regression.daily.days import Stock, simulate_days
from ecojax.regression.daily.model import DailyFishery, Details
from ecojax.studies.kernel import Source
from ecojax.studies.simulation import make_source


def closure_effect(
    model: DailyFishery | Fit,
    truth: Fit | Mapping[str, Any] | None = None,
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
    fishery = model.model if isinstance(model, Fit) else model
    truth = model if truth is None and isinstance(model, Fit) else truth
    if not isinstance(fishery, DailyFishery) or truth is None or "closure" not in fishery.parts:
        raise EcojaxError(
            "closure_effect takes the fit of a daily fishery with closures, or such a model and "
            "its true coefficients."
        )
    quantile(level)
    runs = np.arange(whole_number(replicates, "replicates"), dtype=np.uint32)
    stock = _stock(fishery, year, natural_mortality, recruitment)
    source = make_source(fishery, truth, Options(), seed)[0]
    found = {"rule": np.asarray(_runs(source, stock, np.nan, runs))}
    for name, rate in (("random", found["rule"][:, 0].mean() / len(stock.year_ends)), ("none", 0)):
        found[name] = np.asarray(_runs(source, stock, float(rate), runs))
    tails, rows = [0.5, (1 - level) / 2, (1 + level) / 2], {}
    for name, values in found.items():
        ratios = values[:, 2] / found["none"][:, 2]
        rows[name] = [*np.median(values, axis=0), *np.quantile(ratios, tails)]
    columns = ["closed_days", "catch", "biomass", "ratio", "lower", "upper"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("closures")


@compiled
def _runs(
    source: Source, stock: Stock, rate: Scalar, runs: Int[Array, " runs"]
) -> Float[Array, "runs 3"]:
    model = source.model
    assert isinstance(model, DailyFishery)

    def run(number: Array) -> Array:
        key = source.key(number)
        params: Params = model.redraw(source.truth, key)
        season = simulate_days(
            model.parts, model.setting, params, jax.random.fold_in(key, 0), stock, rate
        )
        return jnp.stack([season.closed.sum(), season.catch.sum(), season.biomass])

    return jax.lax.map(run, runs)


def _stock(model: DailyFishery, year: str, mortality: float, recruitment: Any) -> Stock:
    details: Details = model.info.details
    if not (np.isscalar(mortality) and not isinstance(mortality, str) and 0 <= mortality < 10):
        raise EcojaxError(f"natural_mortality is a yearly rate such as 0.4, not {mortality!r}.")
    if (details.rows < 0).any():
        day = details.calendar.times[details.rows.argmin()]
        raise details.table.error(
            None, None, f"day {day} has no row. Give every day its covariates."
        )
    table, survival = details.table.take(details.rows), exp(-mortality / 2)
    years = table.labels(year).codes
    ends = np.append(years[1:] != years[:-1], True)
    if ends.sum() > years.max() + 1:
        raise table.error(None, year, "a year comes back after another. Give each one run of days.")
    starts = np.flatnonzero(np.roll(ends, 1))
    known = table.take(starts if recruitment is None else starts[:1])
    biomass = known.numbers("biomass", required=True)
    if (biomass <= 0).any():
        raise known.error(int(biomass.argmin()), "biomass", "it must be above zero. Correct it.")
    if recruitment is None:
        catches = np.add.reduceat(np.asarray(model.records["catch"]), starts)
        implied = biomass[1:] - ((biomass * survival - catches) * survival)[:-1]
        if details.planned or not (len(implied) and (implied > 0).all()):
            raise EcojaxError(
                "The biomasses and catches do not imply a positive recruitment in every year. "
                "Give recruitment=, or check their units, missing catches and natural_mortality."
            )
        recruitment = np.append(implied, implied.mean())
    recruits = np.zeros(len(ends))
    try:
        recruits[ends] = recruitment
    except (TypeError, ValueError):
        recruits[:] = np.nan
    if not (np.isfinite(recruits).all() and (recruits[ends] > 0).all()):
        raise EcojaxError(
            f"recruitment must be one number above 0, or one for each of {ends.sum()} years."
        )
    previous = np.nan_to_num(model.setting.previous_biomass[0], nan=biomass[0])
    arrays: Any = biomass[0], previous, survival, ends, recruits
    return Stock(*arrays)
