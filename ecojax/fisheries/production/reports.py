"""The residuals of a production model, in yearly steps or in continuous time."""

import jax
import pandas as pd
from jaxtyping import Array

from ecojax.core import Params
from ecojax.core.tiers import tiered
from ecojax.core.verbs import RESIDUALS
from ecojax.fisheries.production.base import SurplusModel
from ecojax.fisheries.shared.one_step import Linearised, one_step_table
from ecojax.fisheries.shared.stock import stock_of
from ecojax.inference import Fitted


@RESIDUALS.register(SurplusModel)
def residuals(fit: Fitted[SurplusModel]) -> pd.DataFrame:
    """Standardised residuals by series and year. With process error they are one step ahead."""
    stock_of(fit, purpose="residuals", sampled=True)
    model, series = fit.model, list(fit.model.measurement_times().items())
    return one_step_table(_linearised(model.bare(), fit.params), series, model.series.years)


@tiered
def _linearised(model: SurplusModel, params: Params) -> Linearised:
    innovations = model.innovations(params)

    def means(noise: Array) -> Array:
        return model.measured(model.unfold(params, noise.reshape(innovations.shape))).mean

    noise = innovations.ravel()
    return Linearised(model.measured(params), jax.jacrev(means)(noise), noise)
