"""What a stock model provides, so that one set of analyses serves every kind."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from enum import IntEnum
from typing import ClassVar, NamedTuple, Protocol, Self, runtime_checkable

import numpy as np
import pandas as pd
from jaxtyping import Array, ArrayLike, Float, Int

from ecojax.core import EcojaxError, Info, Model, Params, Status
from ecojax.core.info import Details
from ecojax.inference import Fit, Fitted, Posterior

REFERENCE_POINTS = ("MSY", "Bmsy", "Fmsy")
SERIES = ("B", "F", "B/Bmsy", "F/Fmsy")
CURRENT = ("current_B/Bmsy", "current_F/Fmsy")
_LEAST_YEARS = 5


class Control(IntEnum):
    """What the levels of a plan set."""

    CATCH = 0
    F = 1
    TIMES_CURRENT_F = 2
    TIMES_FMSY = 3


class Plan(NamedTuple):
    """Future fishing. The control is data, so all scenarios share one compilation."""

    control: Int[Array, " years"]
    levels: Float[Array, " years"]


class StockModel(Model[Details]):
    """Its `derived` holds `REFERENCE_POINTS`, `CURRENT`, and `SERIES` labelled by year."""

    # What figures call a series, where its own name would mislead.
    captions: ClassVar[dict[str, str]] = {}

    @property
    @abstractmethod
    def years(self) -> Int[np.ndarray, " years"]:
        """The years of fishing that the model covers."""

    @abstractmethod
    def annual(self, params: Params) -> dict[str, Float[Array, " years"]]:
        """One value of each of `SERIES` to stand for each year. Traced."""

    @abstractmethod
    def project(self, params: Params, plan: Plan, noise: Array) -> dict[str, Array]:
        """`SERIES` and "catch" in the years ahead, given standard normal noise. Traced."""

    @abstractmethod
    def noise_shape(self, years: int) -> tuple[int, ...]:
        """The shape of the noise that `project` takes."""

    @abstractmethod
    def peeled(self, count: int) -> tuple[Self, list[str]]:
        """The same shapes with the last years masked, and the coefficients left without data."""

    @abstractmethod
    def without_indices(self, first: int) -> tuple[Self, list[str]]:
        """As `peeled`, but only the surveys are masked, from the year `first`."""

    @abstractmethod
    def index_table(self, params: Mapping[str, np.ndarray]) -> pd.DataFrame:
        """`observed` and `fitted`, for each series and year that has an index."""

    def check_observed(self, planned: bool, lacking: str) -> None:
        if planned and not self.info.simulated:
            raise EcojaxError(
                f"This model is planned, and has no {lacking} to fit. Simulate one with "
                "ej.simulate(model, truth, seed=0), or run ej.study."
            )

    def peeled_info(self, count: int) -> Info[Details]:
        """The `info` of what `peeled` returns."""
        note = f"Data after {self.years[-count - 1]} are masked."
        return replace(self.info, notes=(*self.info.notes, note), recipe=None)


@runtime_checkable
class Peelable(Protocol):
    """An assessment that is not a fit, such as a VPA."""

    @property
    def status(self) -> Status: ...

    @property
    def message(self) -> str: ...

    @property
    def objective(self) -> float: ...

    def peeled(self, count: int) -> Self:
        """The same assessment without its last years."""

    def trajectory(self, level: float) -> pd.DataFrame:
        """Estimates and intervals by quantity and year."""


def index_frame(
    names: Sequence[str],
    years: np.ndarray,
    observed: ArrayLike,
    fitted: ArrayLike,
    seen: np.ndarray,
) -> pd.DataFrame:
    """What `index_table` returns, from logs by series and year."""
    rows, times = np.nonzero(seen)
    keys = np.array(names, dtype=object)[rows], years[times]
    logs = {"observed": np.asarray(observed)[seen], "fitted": np.asarray(fitted)[seen]}
    return np.exp(pd.DataFrame(logs, pd.MultiIndex.from_arrays(keys, names=["series", "year"])))


def check_peels(model: StockModel, peels: int) -> None:
    if len(model.years) - peels < _LEAST_YEARS:
        raise EcojaxError(
            f"{peels} peels of {len(model.years)} years leave fewer than {_LEAST_YEARS} to fit. "
            "Use fewer peels."
        )


def refitted(near: Fit, model: Model, fixed: dict[str, object], starts: int = 1) -> Fit:
    """From the estimates of `near`, and failing that from `starts` of the model's own."""
    warm = near.refit(model, fixed=fixed)
    if warm.converged:
        return warm
    # From an edge or a ridge, the search cannot find its way back inside.
    cold = near.refit(model, fixed=fixed, start=None, starts=starts)
    return min(warm, cold, key=lambda one: (not one.status.at_optimum, one.objective))


def stock_of(fit: Fitted, *, purpose: str | None = None, sampled: bool = False) -> StockModel:
    """The model behind a fit, or a posterior if it may be `sampled`.

    For a `purpose`, a fit must have reached an optimum.
    """
    result = isinstance(fit, Fit | Posterior)
    if not result and isinstance(fit, Peelable):
        raise EcojaxError(
            "A VPA has no stock-recruit curve of its own. Use its plot(), or give it to "
            "per_recruit, or with stock_recruit= to msy or project."
        )
    if not result or not isinstance(fit.model, StockModel):
        given = f"a fit of {type(fit.model).__name__}" if result else f"a {type(fit).__name__}"
        raise EcojaxError(
            f"Expected the fit of a stock model, not {given}. "
            "Give ej.fit a model from fisheries.production or fisheries.catch_at_age."
        )
    if isinstance(fit, Posterior):
        if not sampled:
            raise EcojaxError(
                f"A posterior cannot give {purpose or 'this'}. Use ej.fit(posterior.model)."
            )
    elif purpose and not fit.status.at_optimum:
        raise EcojaxError(f"A fit that failed cannot give {purpose}. {fit.message}")
    return fit.model
