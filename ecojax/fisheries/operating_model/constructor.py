"""Operating models: a true stock, and the errors in observing and in fishing it."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ecojax.core import EcojaxError, number, numbers
from ecojax.core.arguments import as_mapping, refuse_unknown
from ecojax.fisheries.operating_model.from_ages import ARGUMENTS, of_ages
from ecojax.fisheries.operating_model.from_production import VALUES, of_production, of_values
from ecojax.fisheries.operating_model.populations import Cohorts
from ecojax.fisheries.operating_model.result import OperatingModel
from ecojax.fisheries.operating_model.source import Conditioned, Described
from ecojax.fisheries.production.base import SurplusModel
from ecojax.fisheries.shared.sources import read_source
from ecojax.inference import constructor
from ecojax.tables import Table

_MOST_SD = 3.0


@constructor("fisheries.operating_model", tables=())
def operating_model(
    stock: Described,
    *,
    stock_recruit: Described = None,
    uncertainty: bool = True,
    process_sd: float | None = None,
    autocorrelation: float | None = None,
    index: str | None = None,
    index_sd: float | None = None,
    index_drift: float = 0.0,
    estimate_bias: float = 1.0,
    implementation_sd: float = 0.0,
    implementation_bias: float = 1.0,
    scale: Mapping[str, float] | None = None,
    lead_in: Sequence[float] | None = None,
) -> OperatingModel:
    """A true stock on which to try harvest rules, with errors of observation and implementation.

    Args:
        stock: A production model's fit or posterior; values of r, K, shape and depletion; or
            anything that `stock_at_age` takes, such as a VPA.
        stock_recruit: For an age-structured stock, its curve, as in `stock_at_age`.
        uncertainty: Draw each replicate's parameters and first state. Otherwise hold the estimates.
        process_sd: The sd of each year's new error in log biomass or log recruits, in place of
            the stock's own.
        autocorrelation: Of those errors from year to year, in place of the stock's own.
        index: Which of a production model's indices goes on. The default is the first.
        index_sd: The sd of the log index. The default is the fit's, or else 0.2.
        index_drift: The yearly rise of catchability, as 0.02 is 2%.
        estimate_bias: Multiplies the estimates of biomass that rules see.
        implementation_sd: The sd of the log of catch over quota.
        implementation_bias: The mean of catch over quota.
        scale: Multiplies the truth, unknown to the rules. For a production model: r, K and
            biomass. With ages: recruitment, natural_mortality and biomass.
        lead_in: The catches of some years before the rule begins, in which the survey goes on.
    """
    source = _conditioned(stock, stock_recruit, index, bool(uncertainty))
    aged = isinstance(source.estimate.population, Cohorts)
    scalable = (*(("recruitment", "natural_mortality") if aged else ("r", "K")), "biomass")
    scale = as_mapping(scale or None, "scale", "names to factors, as in {'biomass': 0.5}")
    refuse_unknown(scale, scalable, "scale: this stock has no")
    if autocorrelation is not None:
        autocorrelation = number(autocorrelation, "autocorrelation", -1, 1, ends=False)
    return OperatingModel(
        source=source,
        process_sd=None if process_sd is None else number(process_sd, "process_sd", 0, _MOST_SD),
        autocorrelation=autocorrelation,
        index_sd=None if index_sd is None else number(index_sd, "index_sd", 0, _MOST_SD),
        index_drift=number(index_drift, "index_drift", -1, 1, ends=False),
        estimate_bias=number(estimate_bias, "estimate_bias", ends=False),
        implementation_sd=number(implementation_sd, "implementation_sd", 0, _MOST_SD),
        implementation_bias=number(implementation_bias, "implementation_bias", ends=False),
        scale={k: number(v, f"scale['{k}']", ends=False) for k, v in scale.items()},
        lead_in=np.zeros(0) if lead_in is None else numbers(lead_in, "lead_in"),
    )


def describes_a_stock(given: Mapping[str, object]) -> bool:
    """Whether a mapping holds the values of one stock, and not several under labels."""
    models = any(isinstance(value, OperatingModel) for value in given.values())
    return not models and bool(given.keys() & {*VALUES, *ARGUMENTS})


def _conditioned(
    stock: Any, stock_recruit: Described, index: str | None, uncertain: bool
) -> Conditioned:
    if isinstance(stock, OperatingModel):
        raise EcojaxError("This is an operating model already. Give the stock that it was made of.")
    stock = stock.to_dict() if isinstance(stock, pd.Series) else stock
    stock = read_source(stock) if isinstance(stock, str | os.PathLike | pd.DataFrame) else stock
    fitted = isinstance(getattr(stock, "model", None), SurplusModel)
    stated = isinstance(stock, Mapping) and bool(stock.keys() & VALUES.keys())
    if index is not None and not fitted:
        raise EcojaxError("index names one of a production model's indices. Leave it out here.")
    if not (fitted or stated):
        if isinstance(stock, Table) and stock.has("catch") and not stock.has("age"):
            message = "these are catches, not a stock. Give the fit of fisheries.production."
            raise stock.error(None, None, message)
        return of_ages(stock, stock_recruit, uncertain)
    if stock_recruit is not None:
        raise EcojaxError("A production model has no recruits. Leave out stock_recruit.")
    return of_production(stock, index, uncertain) if fitted else of_values(stock, uncertain)
