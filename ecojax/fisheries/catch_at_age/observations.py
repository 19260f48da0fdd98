"""What a catch-at-age model observes: its data, their names, and their expected values."""

from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float, Int

from ecojax.core import Params
from ecojax.fisheries.shared.age_stock import AgeModel
from ecojax.fisheries.shared.age_tables import age_frame
from ecojax.fisheries.shared.columns import runs
from ecojax.fisheries.shared.index_tables import Indices
from ecojax.likelihoods.stocks.observations import Catches, Composition, Series, Surveys
from ecojax.likelihoods.stocks.population import Population, Stock


class Sample(NamedTuple):
    """A composition: of "catch" or an index, by "age" or "length", with its bins' lower edges."""

    source: str
    measure: str
    bins: Float[np.ndarray, " bins"]

    @property
    def name(self) -> str:
        return f"{self.source} {self.measure}s"


class Labels(NamedTuple):
    """`catch_sd` is the value at which it is held, and `closed` marks years without fishing."""

    years: Int[np.ndarray, " years"]
    closed: Bool[np.ndarray, " years"]
    catch_groups: tuple[str, ...]
    catch_sd: float | None
    indices: Indices
    index_groups: tuple[str, ...]
    samples: tuple[Sample, ...]
    ar1: bool
    estimate_M: bool
    planned: bool


class Expected(NamedTuple):
    """The means of the observations."""

    log_catch: Series
    log_index: Series
    shares: tuple[Float[Array, "years bins"], ...]


class ObservedStock(AgeModel[Labels]):
    """A population, and the catches, indices and compositions that are drawn from it."""

    population: Population
    catches: Catches
    surveys: Surveys
    compositions: tuple[Composition, ...]
    log_catch: Series
    log_index: Series
    shares: tuple[Float[Array, "years bins"], ...]

    observed: ClassVar[tuple[str, ...]] = ("log_catch", "log_index", "shares")

    @property
    def years(self) -> Int[np.ndarray, " years"]:
        return self.info.details.years

    def expected(self, params: Params, stock: Stock) -> Expected:
        available = self.surveys.available(params, stock, self.population.ages)
        return Expected(
            self.catches.log_mean(params, stock),
            self.surveys.log_mean(params, stock, available),
            tuple(sample.expected(stock, available) for sample in self.compositions),
        )

    def data(self) -> dict[str, Any]:
        """The observations, simulated or not, as arguments of `catch_at_age`."""
        labels, ages = self.info.details, self.population.ages
        years, indices = pd.Index(labels.years, name="year"), labels.indices
        catch = np.where(np.asarray(self.catches.weights) > 0, np.exp(self.log_catch), np.nan)
        catch[:, labels.closed] = 0
        totals = pd.DataFrame({"year": years, "catch": catch[0]})
        tables: dict[str, Any] = {
            "catch": age_frame(catch, ages, years).reset_index() if self.catches.by_age else totals
        }
        if indices.names:
            series, times = np.nonzero(np.isfinite(indices.values))
            settings = {
                "survey": indices.surveys,
                "age": [runs(ages[covered]) for covered in indices.ages],
                "kind": indices.kinds,
                "timing": indices.timing,
            }
            frame = pd.DataFrame(settings).iloc[series].reset_index(drop=True)
            values = np.exp(self.log_index)[series, times]
            tables["indices"] = frame.assign(year=years[times], value=values)
        for sample, one, shares in zip(labels.samples, self.compositions, self.shares, strict=True):
            frame = pd.DataFrame(np.asarray(shares), years, [f"{edge:g}" for edge in sample.bins])
            frame = frame.assign(sample_size=np.asarray(one.sizes)).query("sample_size > 0")
            tables.setdefault(f"{sample.measure}_compositions", {})[sample.source] = (
                frame.reset_index()
            )
        return tables

    def to_frame(self) -> pd.DataFrame:
        """The catch. `data` has the other tables too."""
        return self.data()["catch"]


def scant_series(
    weights: Float[np.ndarray, "series years"], groups: Bool[np.ndarray, "series sds"]
) -> Bool[np.ndarray, " series"]:
    """Indices with too few values, after one for each catchability, to estimate their sd."""
    spare = np.maximum((weights > 0).sum(1) - 1, 0)
    return groups @ (spare @ groups) < 2
