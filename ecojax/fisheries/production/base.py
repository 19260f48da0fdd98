"""What the two production models share: indices, priors, reference points and flaws."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int

from ecojax.core import EcojaxError, Flaw, Parameter, Params, Quantity, Scalar, Status, listing
from ecojax.core.changes import CHANGES, changes
from ecojax.core.tiers import tiered
from ecojax.fisheries.production.contrast import is_flat
from ecojax.fisheries.production.priors import LogPrior, listed, sampling_priors
from ecojax.fisheries.production.series import Series
from ecojax.fisheries.production.starts import Guess
from ecojax.fisheries.shared.stock import CURRENT, REFERENCE_POINTS, SERIES, StockModel, index_frame
from ecojax.likelihoods.stocks import curve
from ecojax.likelihoods.stocks.yearly import Measured, log_expected_index

_OSCILLATES = (
    "r is so high that the stock oscillates, or forgets last year altogether, and so fits the "
    "noise in the index. Give r a prior from the life history, as in priors={'r': (0.4, 0.5)}."
)


class SurplusModel(StockModel[Series]):
    """Biomass is carried as depletion, B / K."""

    catch: Float[Array, " years"]
    log_index: Float[Array, "indices times"]
    index_seen: Float[Array, "indices times"]
    index_cv: Float[Array, "indices times"] | None
    log_priors: dict[str, LogPrior]
    timing: tuple[float, ...] = eqx.field(static=True)
    shape: float | None = eqx.field(static=True)  # None if it is estimated
    sampled: bool = eqx.field(static=True, default=False, kw_only=True)

    observed: ClassVar[tuple[str, ...]] = ("catch", "log_index")

    @abstractmethod
    def trajectory(self, params: Params) -> tuple[Array, Array]:
        """Biomass and fishing rate by year."""

    @abstractmethod
    def measured(self, params: Params) -> Measured:
        """Every series that is observed with error."""

    @abstractmethod
    def measurement_times(self) -> dict[str, float]:
        """The names of those series, and when in the year each becomes known."""

    @abstractmethod
    def innovations(self, params: Params) -> Array:
        """The standard normal noise behind the states."""

    @abstractmethod
    def unfold(self, params: Params, innovations: Array) -> Params:
        """`params` with the states that this noise gives: the inverse of `innovations`."""

    @property
    def years(self) -> Int[np.ndarray, " years"]:
        return self.series.years[: len(self.catch)]

    @property
    def highest_r(self) -> float:
        """Above 2, yearly steps swing ever further about K."""
        return 2

    @property
    def series(self) -> Series:
        return self.info.details

    @property
    def priors(self) -> dict[str, tuple[float, float]]:
        """The median and log-scale sd of each prior, as the constructor's `priors` takes them."""
        return listed(self.log_priors, self.series.columns.indices)

    def shape_of(self, params: Params) -> curve.Shape:
        return params["shape"] if self.shape is None else self.shape

    def deterministic_points(self, params: Params) -> curve.Points:
        return curve.deterministic_points(params["r"], params["K"], self.shape_of(params))

    def reference_points(self, params: Params) -> curve.Points:
        return self.deterministic_points(params)

    def indices(self, params: Params, log_depletion: Float[Array, "indices times"]) -> Measured:
        """The indices, given the depletion when each was taken."""
        mean = log_expected_index(params["q"], params["K"], log_depletion)
        sd = jnp.reshape(params["index_sd"], (-1, 1))
        if self.index_cv is not None:
            sd = jnp.sqrt(sd**2 + jnp.where(self.index_seen > 0, self.index_cv, 1) ** 2)
        return Measured(self.log_index, mean, sd, self.index_seen)

    def log_prior(self, params: Params) -> Scalar:
        """Priors on what is not a parameter. The others are each parameter's own."""
        values = {"shape": self.shape_of(params), "MSY": self.deterministic_points(params).MSY}
        if "process_sd" in params:
            values["index_ratio"] = params["index_sd"] / params["process_sd"]
        if "fishing_sd" in params:
            values["catch_ratio"] = params["catch_sd"] / params["fishing_sd"]
        names = sorted((self.log_priors.keys() & values.keys()) - params.keys())
        terms = (self.log_priors[name].log_prob(jnp.asarray(values[name])).sum() for name in names)
        return sum(terms, jnp.zeros(()))

    def for_sampling(self) -> Self:
        """A fit's priors are densities of logs. A sampler needs those of the values."""
        return self.replace(sampled=True)

    def default_priors(self) -> dict[str, object]:
        shapes = {k: np.shape(p.start) for k, p in self.parameters().items() if not p.random}
        return sampling_priors(self.log_priors, shapes, float(np.nanmax(self.recorded_catch())))

    def held_out(self, params: Params) -> Float[Array, " observations"]:
        return self.measured(params).each().ravel()

    def discrepancies(self, params: Params) -> dict[str, Array]:
        series = self.measured(params)
        errors = series.seen * (series.value - series.mean) / series.sd
        squares = (errors**2).sum()
        return {
            "chi_square": squares,
            "largest_residual": jnp.abs(errors).max(),
            "autocorrelation": (errors[:, 1:] * errors[:, :-1]).sum() / squares,
        }

    def status(self, params: Params, biomass: Array, fishing: Array) -> dict[str, Array]:
        points = self.reference_points(params)
        values = biomass, fishing, biomass / points.Bmsy, fishing / points.Fmsy
        return dict(zip(SERIES, values, strict=True))

    def derived(self, params: Params) -> dict[str, Array]:
        series = self.status(params, *self.trajectory(params))
        current = {name: series[name.removeprefix("current_")][-1] for name in CURRENT}
        return self.reference_points(params)._asdict() | current | changes(series["B"]) | series

    def quantities(self) -> dict[str, Quantity]:
        scalars = {name: Quantity("positive") for name in (*REFERENCE_POINTS, *CURRENT)}
        return scalars | CHANGES | {name: self.yearly(name.startswith("B")) for name in SERIES}

    def yearly(self, with_end: bool) -> Quantity:
        """A series by year, which may go on to the start of the year after the last."""
        years = range(self.years[0], self.years[-1] + 1 + with_end)
        return Quantity("positive", labels=[str(year) for year in years], scored=False)

    def check_fittable(self) -> None:
        self.check_observed(self.series.planned, "index")

    def flaws(self, params: Params, unaided: Mapping[str, Array]) -> Sequence[Flaw]:
        unscaled = unaided["K"] & unaided["q"].all() & ("MSY" not in self.log_priors)
        flat = unscaled & is_flat(self.log_index, self.index_seen)
        return [
            Flaw(flat, _no_contrast, ("r", "K", "q"), Status.NOT_IDENTIFIED),
            Flaw(params["r"] > self.highest_r, _OSCILLATES, ("r",)),
        ]

    def advice(self, params: dict[str, np.ndarray], flat: tuple[str, ...]) -> list[str]:
        keys = {name.partition(":")[0] for name in flat}
        if "process_sd" in params and keys & {"process_sd", "index_sd"}:
            return ["To keep both kinds of error, build it with priors={'index_ratio': (1, 1)}."]
        return []

    def declared(self, start: Guess, **starts: float) -> dict[str, Parameter]:
        """The curve's and the indices' parameters, and other positive ones, with their priors."""
        names = self.series.columns.indices
        values: dict[str, float | np.ndarray] = {"r": start.r, "K": start.K}
        values |= {"shape": self.centre("shape", 2.0)} if self.shape is None else {}
        values |= {"q": start.q, "index_sd": start.index_sd, **starts}
        errors = {name for name in values if name.endswith("_sd")} if "process_sd" in starts else ()
        return {
            name: Parameter(
                np.reshape(value, np.shape(value) if len(names) > 1 else ()),
                "positive",
                prior=self._own_prior(name),
                labels=names if np.size(value) > 1 else None,
                at_zero="" if name in errors else None,
            )
            for name, value in values.items()
        }

    def centre(self, name: str, otherwise: float) -> float:
        return float(self.log_priors[name].median) if name in self.log_priors else otherwise

    def masked(self, count: int, **fields: np.ndarray) -> tuple[Self, list[str]]:
        """What `peeled` returns, given the changes that mask the catches."""
        seen = np.array(self.index_seen)
        seen[:, -count:] = 0
        names = self.series.columns.indices
        lost = [name for name, row in zip(names, seen, strict=True) if row.sum() < 2]
        if len(lost) == len(names):
            raise EcojaxError(f"Peeling {count} years leaves no index to fit. Use fewer peels.")
        seen[[names.index(name) for name in lost]] = 0  # one value only sets its own q
        idle = [f"{key}:{name}" for name in lost for key in ("q", "index_sd")]
        return self.replace(index_seen=seen, info=self.peeled_info(count), **fields), idle

    def without_indices(self, first: int) -> tuple[Self, list[str]]:
        return self.masked(int((self.series.years >= first).sum()))

    def index_table(self, params: Mapping[str, np.ndarray]) -> pd.DataFrame:
        names, years = self.series.columns.indices, self.series.years
        logs = self.log_index, np.asarray(_index_means(self.bare(), params))[-len(names) :]
        return index_frame(names, years, *logs, np.asarray(self.index_seen) > 0)

    def recorded_catch(self) -> Float[np.ndarray, " years"]:
        """NaN where it is missing."""
        return np.asarray(self.catch)

    def to_frame(self) -> pd.DataFrame:
        columns = self.series.columns
        catch = pd.Series(self.recorded_catch()).reindex(range(len(self.series.years)))
        frame = {columns.year: self.series.years, columns.catch: catch}
        index = np.where(np.asarray(self.index_seen) > 0, np.exp(self.log_index), np.nan)
        for name, values, cv in zip(columns.indices, index, self.series.cv, strict=True):
            frame[name] = values
            if name in columns.se:
                frame[columns.se[name]] = cv * values
            elif name in columns.cv:
                frame[columns.cv[name]] = np.where(np.isnan(values), np.nan, cv)
        return pd.DataFrame(frame)

    def _own_prior(self, name: str) -> LogPrior | None:
        prior = None if self.sampled else self.log_priors.get(name)
        return prior if len(self.timing) > 1 else jax.tree.map(np.squeeze, prior)


@tiered
def _index_means(model: SurplusModel, params: Params) -> Float[Array, "series times"]:
    return model.measured(params).mean


def _no_contrast(model: SurplusModel) -> str:
    return (
        f"There is no contrast in {listing(model.series.columns.indices)}: a constant with noise "
        "fits as well, so the size of the stock and its reference points are unknown. Add years or "
        "an index in which the stock changes, or fix K or q, or give one of them a prior."
    )
