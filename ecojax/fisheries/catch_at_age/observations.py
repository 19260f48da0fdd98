"""What a catch-at-age model observes: its data, their names, and their expected values."""

from collections.abc import Collection, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float, Int

from ecojax.core import Params
from ecojax.fisheries.shared.age_stock import AgeModel
from ecojax.fisheries.shared.age_tables import age_frame
from ecojax.fisheries.shared.columns import runs
from ecojax.fisheries.shared.index_tables import Indices
from ecojax.likelihoods.stocks.fleets import Fishery
from ecojax.likelihoods.stocks.observations import Catches, Composition, Series, Surveys
from ecojax.likelihoods.stocks.population import Stock

NO_FISHING = 1e-10


class Sample(NamedTuple):
    """A composition: of a fleet or an index, by "age" or "length", with its bins' lower edges."""

    source: str
    measure: str
    bins: Float[np.ndarray, " bins"]

    @property
    def name(self) -> str:
        return f"{self.source} {self.measure}s"


class Labels(NamedTuple):
    """`catch_sd` is where each fleet's is held, and `unfished` marks catches that are truly 0."""

    years: Int[np.ndarray, " years"]
    fleets: tuple[str, ...]
    gear_owners: tuple[str, ...]  # the fleets that have a selectivity of their own
    unfished: Bool[np.ndarray, "series years"]
    catch_groups: tuple[str, ...]
    catch_sd: tuple[float | None, ...]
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

    population: Fishery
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

    def expected(
        self, params: Params, stock: Stock, fleets: Sequence[Stock] | None = None
    ) -> Expected:
        """`fleets` are by default those of `params`."""
        fleets = fleets or self.population.by_fleet(params, stock)
        available = self.surveys.available(params, stock, self.population.ages, fleets)
        return Expected(
            self.catches.log_mean(params, fleets),
            self.surveys.log_mean(params, stock, available),
            tuple(sample.expected(params, fleets, available) for sample in self.compositions),
        )

    def data(self) -> dict[str, Any]:
        """The observations, simulated or not, as arguments of `catch_at_age`."""
        labels, ages = self.info.details, self.population.ages
        years, indices = pd.Index(labels.years, name="year"), labels.indices
        catch = np.where(np.asarray(self.catches.weights) > 0, np.exp(self.log_catch), np.nan)
        catch[labels.unfished] = 0
        fleets = {
            name: age_frame(catch[rows], ages, years).reset_index()
            if by_age
            else pd.DataFrame({"year": years, "catch": catch[rows][0]})
            for name, rows, by_age in zip(
                labels.fleets, self.catches.rows, self.catches.by_age, strict=True
            )
        }
        tables: dict[str, Any] = {"catch": fleets.get("catch", fleets)}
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
        """The catch, with a column `fleet` if there are several. `data` has the other tables."""
        catch = self.data()["catch"]
        if not self.population.several:
            return next(iter(catch.values())) if isinstance(catch, dict) else catch
        parts = {
            name: part.melt("age", var_name="year", value_name="catch") if "age" in part else part
            for name, part in catch.items()
        }
        frame = pd.concat(parts, names=["fleet"]).reset_index(0).reset_index(drop=True)
        return frame.astype({key: "Int64" for key in ("year", "age") if key in frame})


def catch_names(fleets: Collection[str]) -> list[str]:
    """What each fleet's catch is called, as a source of data."""
    return [f"{fleet} catch" for fleet in fleets] if len(fleets) > 1 else ["catch"]


def scant_series(
    weights: Float[np.ndarray, "series years"], groups: Bool[np.ndarray, "series sds"]
) -> Bool[np.ndarray, " series"]:
    """Indices with too few values, after one for each catchability, to estimate their sd."""
    spare = np.maximum((weights > 0).sum(1) - 1, 0)
    return groups @ (spare @ groups) < 2
