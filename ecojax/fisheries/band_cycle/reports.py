"""A band cycle's predictions by month."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd
from jaxtyping import Array

from ecojax.core import EcojaxError, Params, one_of
from ecojax.core.constraints import Constraint
from ecojax.core.verbs import PREDICT
from ecojax.fisheries.band_cycle.constructor import read_months
from ecojax.fisheries.band_cycle.model import BandCycle, EdgeTypes
from ecojax.inference import Fitted
from ecojax.tables import TableSource, read_table

_EACH_MONTH = range(1, 13)


@PREDICT.register(BandCycle, first="months")
def predict(
    fit: Fitted[BandCycle],
    what: Literal["cycle"] = "cycle",
    data: TableSource | None = None,
    *,
    months: Sequence[float] | np.ndarray = _EACH_MONTH,
    level: float = 0.95,
) -> pd.DataFrame:
    """The chance of the edge type, or the increment in a typical year, by month.

    Args:
        what: "cycle", the only choice.
        data: A table with a column `month` of numbers, names or dates.
        months: The months as numbers, in place of `data`. 1 is the middle of January.
        level: The coverage of the intervals.
    """
    one_of(what, "what", ("cycle",))
    if data is not None:
        if months is not _EACH_MONTH:
            raise EcojaxError("Give the months in data or in months, and not in both.")
        months = read_months(read_table(data), "month")[0]
    times = np.atleast_1d(np.asarray(months, dtype=float))
    constraint: Constraint = "unit" if isinstance(fit.model, EdgeTypes) else "real"
    labels = pd.Index(times, name="month")
    return fit.delta(_expected, times, constraint=constraint, labels=labels, level=level)


def _expected(model: BandCycle, params: Params, months: Array) -> Array:
    return model.expected(params, months)
