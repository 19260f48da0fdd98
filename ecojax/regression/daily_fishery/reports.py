"""A daily fishery as tables."""

from dataclasses import dataclass
from typing import Literal

import jax.numpy as jnp
import numpy as np
import pandas as pd

from ecojax.core import Params, one_of
from ecojax.core.constraints import Constraint
from ecojax.core.verbs import PREDICT
from ecojax.inference import Fitted
from ecojax.regression.daily_fishery.days import Days
from ecojax.regression.daily_fishery.model import DailyFishery


@PREDICT.register(DailyFishery)
def predict(
    fit: Fitted[DailyFishery],
    what: Literal["closure", "fishing", "boats", "catch"] = "catch",
    *,
    level: float = 0.95,
) -> pd.DataFrame:
    """For each day, given the days before and the latent states; NaN if a covariate is unknown.

    Args:
        fit: The fit of a daily fishery.
        what: The chance of a "closure", or of "fishing" on an open day; or the mean "boats" or
            "catch" of a fished day.
        level: The coverage of the intervals.
    """
    model = fit.model
    ranges: dict[str, Constraint] = {"boats": (1, np.inf), "catch": "positive"}
    days = pd.Index(model.info.details.logbook.calendar.times, name="day")
    expected = _Expected(one_of(what, "what", model.parts))
    found = fit.delta(expected, constraint=ranges.get(what, "unit"), labels=days, level=level)
    found[~np.asarray(model.summaries[what]["known"])] = np.nan
    return found


@dataclass(frozen=True)
class _Expected:
    name: str

    def __call__(self, model: DailyFishery, params: Params) -> Days:
        mean = jnp.asarray(model.family(params, self.name).mean)
        return mean + 1 if self.name == "boats" else mean
