"""What a stock model provides, so that one set of analyses serves every kind."""

from abc import abstractmethod
from enum import IntEnum
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol, Self, runtime_checkable

import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int

from ecojax.core import EcojaxError, Model, Params, Status
from ecojax.inference import Fit, Posterior

if TYPE_CHECKING:
    from matplotlib.figure import Figure

REFERENCE_POINTS = ("MSY", "Bmsy", "Fmsy")
SERIES = ("B", "F", "B/Bmsy", "F/Fmsy")
CURRENT = ("current_B/Bmsy", "current_F/Fmsy")


class Control(IntEnum):
    """What the levels of a plan set."""

    CATCH = 0
    F = 1
    TIMES_CURRENT_F = 2
    TIMES_FMSY = 3


class Plan(NamedTuple):
    """Future fishing. The control is data, so all scenarios share one compilation."""

    control: Int[Array, ""]
    levels: Float[Array, " years"]


class StockModel(Model):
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
    def residual_table(self, fit: Any) -> pd.DataFrame:
        """`observed`, `fitted` and the standardised `residual`, by series and year."""

    def predict(self, fit: Fit, **options: Any) -> pd.DataFrame:
        from ecojax.fisheries.forecast import forecast

        return forecast(fit, **options).table

    def plot(self, fit: Fit) -> "Figure":
        from ecojax.fisheries.shared.figures import trajectory_plot

        return trajectory_plot(fit)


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


def refitted(near: Fit, model: Model, fixed: dict[str, Any], starts: int = 1) -> Fit:
    """From the estimates of `near`, and failing that from `starts` of the model's own."""
    warm = near.refit(model, fixed=fixed)
    if warm.converged:
        return warm
    # From an edge or a ridge, the search cannot find its way back inside.
    cold = near.refit(model, fixed=fixed, start=None, starts=starts)
    return min(warm, cold, key=lambda one: (not one.status.at_optimum, one.objective))


def stock_of(
    fit: Fit | Posterior, *, purpose: str | None = None, sampled: bool = False
) -> StockModel:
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
