"""A daily fishery as tables and figures."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import jax.numpy as jnp
import numpy as np
import pandas as pd

from ecojax.core import Params
from ecojax.core.arguments import one_of
from ecojax.core.constraints import Constraint
from ecojax.core.figures import panels
from ecojax.inference import Fit
from ecojax.regression.daily_fishery.days import Days
from ecojax.regression.daily_fishery.feedback import HISTORY, THRESHOLD
from ecojax.regression.daily_fishery.model import DailyFishery, Details, state_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def to_frame(model: DailyFishery) -> pd.DataFrame:
    """The table with its records, and with the covariates that they make."""
    details: Details = model.info.details
    records = {name: np.asarray(days) for name, days in model.records.items()}
    if details.planned:
        records = {name: np.nan * days for name, days in records.items()}
    state = state_of(model.setting, records, np)
    made = HISTORY + (() if np.isnan(model.setting.threshold).all() else THRESHOLD)
    columns = {details.columns[name]: records[name] for name in details.columns if name in records}
    columns |= {name: np.asarray(state[name]) for name in made}
    days = np.argsort(details.rows)[-len(details.table) :]
    return details.table.assign(
        {name: values[days] for name, values in columns.items()}
    ).unchecked_frame()


def predict(
    fit: Fit,
    what: Literal["closure", "fishing", "boats", "catch"] = "catch",
    *,
    level: float = 0.95,
) -> pd.DataFrame:
    """For each day, given the days before and the latent states; NaN if a covariate is unknown.

    Args:
        fit: The fit of a daily fishery.
        what: The chance of a closure or of fishing if open, or the mean boats or catch if fished.
        level: The coverage of the intervals.
    """
    model = fit.model
    assert isinstance(model, DailyFishery)
    ranges: dict[str, Constraint] = {"boats": (1, np.inf), "catch": "positive"}
    days = pd.Index(model.info.details.calendar.times, name="day")
    expected = _Expected(one_of(what, "what", model.parts))
    found = fit.delta(expected, constraint=ranges.get(what, "unit"), labels=days, level=level)
    found[~np.asarray(model.summaries[what]["known"])] = np.nan
    return found


def plot(fit: Fit) -> "Figure":
    """The catches and boats with their fitted means, and the closed days."""
    model = fit.model
    assert isinstance(model, DailyFishery)
    names = [name for name in ("catch", "boats") if name in model.parts]
    figure, all_axes = panels(len(names), columns=1, size=(9, 2.8), sharex=True)
    for name, axes in zip(names, all_axes, strict=True):
        fitted, seen = predict(fit, name), np.asarray(model.records[name])
        closed = fitted.index[np.asarray(model.records["closed"]) == 1]
        axes.plot(fitted.index[seen > 0], seen[seen > 0], ".", markersize=3, label="Observed")
        axes.plot(fitted["estimate"], linewidth=0.8, label="Fitted mean")
        axes.plot(
            closed, [0] * len(closed), "|", transform=axes.get_xaxis_transform(), label="Closed"
        )
        axes.set(ylabel=name.capitalize(), yscale="log" if name == "catch" else "linear")
    all_axes[0].legend(frameon=False, ncols=3, loc="lower left", bbox_to_anchor=(0, 1))
    return figure


@dataclass(frozen=True)
class _Expected:
    name: str

    def __call__(self, model: DailyFishery, params: Params) -> Days:
        mean = jnp.asarray(model.family(params, self.name).mean)
        return mean + 1 if self.name == "boats" else mean
