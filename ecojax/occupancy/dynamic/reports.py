"""What a two-state model predicts: each formula's probability, and the states."""

import numpy as np
import pandas as pd

from ecojax.core.verbs import PREDICT
from ecojax.inference import Fitted
from ecojax.occupancy.dynamic.model import TwoStateModel
from ecojax.occupancy.shared.reports import NewRows, Target, probabilities


@PREDICT.register(TwoStateModel)
def predict(
    fit: Fitted[TwoStateModel],
    what: str = "occupancy",
    data: NewRows | None = None,
    *,
    level: float = 0.95,
) -> pd.DataFrame:
    """Probabilities, with standard errors and intervals.

    Args:
        fit: A fit or a posterior.
        what: A formula's name, such as "occupancy" (in the first season) or "detection"; or each
            site's state by season, "projected" from its covariates or "smoothed" by its data too.
        data: A row of covariates for each prediction. By default, the fitted sites and visits.
        level: The coverage of the intervals.
    """
    return probabilities(fit, targets(fit.model), what, data, level)


def targets(model: TwoStateModel) -> dict[str, Target]:
    used, known = model.info.details.used, np.asarray(model.known)
    states = tuple(name for name, cells in used.items() if cells.ndim < model.y.ndim)
    return {name: Target(name, (name,), cells) for name, cells in used.items()} | {
        name: Target(name, states, known) for name in ("projected", "smoothed")
    }
