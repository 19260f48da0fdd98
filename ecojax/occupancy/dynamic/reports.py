"""What a two-state model predicts: each formula's probability, and the states."""

import numpy as np
import pandas as pd

from ecojax.core import EcojaxError
from ecojax.core.verbs import PREDICT
from ecojax.inference import Fitted
from ecojax.occupancy.dynamic.model import TwoStateModel
from ecojax.occupancy.dynamic.neighbour_model import SHARE, CoupledOccupancy, Given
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


@PREDICT.register(CoupledOccupancy)
def predict_with_neighbours(
    fit: Fitted[CoupledOccupancy],
    what: str = "occupancy",
    data: NewRows | None = None,
    *,
    level: float = 0.95,
) -> pd.DataFrame:
    """Probabilities, with standard errors and intervals.

    Args:
        fit: A fit or a posterior.
        what: A formula's name; each site's state by season, "projected" from the covariates or
            "smoothed" by all sites' data; or "neighbours", the smoothed share around each site.
        data: A row of covariates for each prediction, with the share in the column `neighbours`.
            By default, the fitted sites, whose rates are then given the data up to each step.
        level: The coverage of the intervals.
    """
    known = targets(fit.model)
    known[SHARE] = known["smoothed"]._replace(request=SHARE)
    if data is None:
        for name in fit.model.process.changes:
            known[name] = known[name]._replace(request=Given(name))
    elif isinstance(what, str) and what in ("projected", SHARE):
        raise EcojaxError(
            f"New sites have no neighbours, so they have no '{what}'. Leave out data, or add them "
            "to the survey's table with empty detections."
        )
    return probabilities(fit, known, what, data, level)


def targets(model: TwoStateModel) -> dict[str, Target]:
    used, known = model.info.details.used, np.asarray(model.known)
    states = tuple(name for name, cells in used.items() if cells.ndim < model.y.ndim)
    return {name: Target(name, (name,), cells) for name, cells in used.items()} | {
        name: Target(name, states, known) for name in ("projected", "smoothed")
    }
