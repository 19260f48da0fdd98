"""Runs of the fishery on any stock: with its closure rule, random closures and none."""

from collections.abc import Mapping
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from numpy.typing import ArrayLike

from ecojax.core import EcojaxError, Scalar
from ecojax.core.runtime import compiled
from ecojax.inference import Fit
from ecojax.inference.unknowns import Options
from ecojax.regression.daily_fishery.days import Coupling, Stock, simulate_days
from ecojax.regression.daily_fishery.model import DailyFishery
from ecojax.studies.simulation import make_source
from ecojax.studies.sources import Source
from ecojax.tables import Table

Runs = dict[str, Float[np.ndarray, "runs years"]]


@dataclass(frozen=True, eq=False)
class ClosureTrial:
    """A fishery with true coefficients, and its years. `table` has the days in their order."""

    model: DailyFishery
    source: Source
    table: Table
    year_ends: Bool[np.ndarray, " days"]

    @staticmethod
    def of(
        model: object, truth: Fit | Mapping[str, ArrayLike] | None, year: str, seed: int
    ) -> "ClosureTrial":
        fishery = model.model if isinstance(model, Fit) else model
        truth = model if truth is None and isinstance(model, Fit) else truth
        if not isinstance(fishery, DailyFishery) or truth is None or "closure" not in fishery.parts:
            raise EcojaxError(
                "To judge closures, give the fit of a daily fishery with closures, or such a "
                "model and its true coefficients."
            )
        logbook = fishery.info.details.logbook
        if (logbook.rows < 0).any():
            day = logbook.calendar.times[logbook.rows.argmin()]
            message = f"day {day} has no row. Give every day its covariates."
            raise logbook.table.error(None, None, message)
        table = logbook.table.take(logbook.rows)
        years = table.labels(year).codes
        ends = np.append(years[1:] != years[:-1], True)
        if ends.sum() > years.max() + 1:
            message = "a year comes back after another. Give each one run of days."
            raise table.error(None, year, message)
        return ClosureTrial(fishery, make_source(fishery, truth, Options(), seed)[0], table, ends)

    @property
    def first_days(self) -> Int[np.ndarray, " years"]:
        return np.flatnonzero(np.roll(self.year_ends, 1))

    def run(self, stocks: Stock, renewals: Float[np.ndarray, "runs years"]) -> dict[str, Runs]:
        """Each year's closed days and catch, and the stock's state after it, in each scenario.

        `stocks` has a row for each run. The scenarios share their random numbers.
        """

        def runs(rate: float) -> Runs:
            return jax.device_get(_runs(self.source, stocks, renewals, self.year_ends, rate))

        ruled = runs(np.nan)
        rate = ruled["closed_days"].sum(1).mean() / len(self.year_ends)
        return {"rule": ruled, "random": runs(float(rate)), "none": runs(0.0)}


@compiled
def _runs(
    source: Source,
    stocks: Stock,
    renewals: Float[Array, "runs years"],
    year_ends: Bool[Array, " days"],
    rate: Scalar,
) -> dict[str, Array]:
    model, (count, length) = source.model, renewals.shape
    assert isinstance(model, DailyFishery)
    years, last_days = jnp.cumsum(year_ends) - year_ends, jnp.flatnonzero(year_ends, size=length)

    def yearly(days: Array) -> Array:
        return jax.ops.segment_sum(days, years, length, indices_are_sorted=True)

    def run(inputs: tuple[Array, Stock, Array]) -> dict[str, Array]:
        number, stock, renewal = inputs
        key, previous = source.key(number), model.setting.previous_biomass[0]
        previous = jnp.where(jnp.isnan(previous), stock.state()["biomass"], previous)
        coupling = Coupling(stock, previous, year_ends, renewal[years])
        params, key = model.redraw(source.truth, key), jax.random.fold_in(key, 0)
        season = simulate_days(model.parts, model.setting, params, key, coupling, rate)
        states = {name: days[last_days] for name, days in season.stock.items()}
        return states | {"closed_days": yearly(season.closed), "catch": yearly(season.catch)}

    return jax.lax.map(run, (jnp.arange(count, dtype=jnp.uint32), stocks, renewals))
