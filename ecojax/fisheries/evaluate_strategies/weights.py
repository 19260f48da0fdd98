"""How plausible each operating model is: as stated, or by the likelihood of its fit."""

from collections.abc import Mapping
from typing import Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from ecojax.core import EcojaxError, Model, listing, number, one_of
from ecojax.core.arguments import refuse_unknown
from ecojax.fisheries.catch_at_age.model import CatchAtAge
from ecojax.fisheries.operating_model.result import OperatingModel
from ecojax.fisheries.production.base import SurplusModel
from ecojax.fisheries.stock_recruit.model import StockRecruit
from ecojax.inference import Fit, compare

Method: TypeAlias = Literal["equal", "likelihood", "AIC", "AICc", "BIC"]
Weights: TypeAlias = Method | Mapping[str, float] | None

_STATE_THEM = "Give the weights as numbers, as in weights={{'{}': 0.5, ...}}."


def model_weights(
    given: Weights, models: Mapping[str, OperatingModel]
) -> tuple[pd.Series, list[str]]:
    """Weights that sum to one, and notes. They are equal if none are `given`."""
    given = given.to_dict() if isinstance(given, pd.Series) else given
    notes: list[str] = []
    if isinstance(given, Mapping):
        values = _stated({str(label): value for label, value in given.items()}, list(models))
    elif given is None or one_of(given, "weights", get_args(Method)) == "equal":
        values = np.ones(len(models))
    else:
        values, notes = _from_fits(given, models)
    labels = pd.Index(list(models), name="model")
    return pd.Series(values / values.sum(), labels, name="weight"), notes


def check_years(weights: pd.Series, models: Mapping[str, OperatingModel]) -> None:
    starts = {label: model.first_year for label, model in models.items() if weights[label] > 0}
    if len(set(starts.values())) > 1:
        found = listing(f"'{label}' in {year}" for label, year in starts.items())
        raise EcojaxError(
            f"Models cannot be pooled if their rules begin in different years: {found}. Give them "
            "the same last year of data, or a lead_in."
        )


def _stated(given: Mapping[str, object], labels: list[str]) -> np.ndarray:
    refuse_unknown(given, labels, "weights: there is no model")
    if absent := [f"'{label}'" for label in labels if label not in given]:
        raise EcojaxError(f"weights lacks {listing(absent)}. Give each model one, which may be 0.")
    values = np.array([number(given[label], f"weights['{label}']") for label in labels])
    if not values.any():
        raise EcojaxError("Every weight is zero. Give some model a positive one.")
    return values / values.max()


def _from_fits(method: str, models: Mapping[str, OperatingModel]) -> tuple[np.ndarray, list[str]]:
    fits = {label: _fit(label, model) for label, model in models.items()}
    first, *others = fits
    for other in others:
        _check_comparable({label: (fits[label], models[label]) for label in (first, other)})
    criterion = "AIC" if method == "likelihood" else method
    table = compare(fits, criterion=criterion).loc[list(fits)]  # type: ignore[arg-type]
    if method != "likelihood":
        return table["weight"].to_numpy(), []
    uneven = "The fits have different numbers of parameters, and plain likelihood favours the most."
    notes = [f"{uneven} weights='AIC' allows for that."] * (table["parameters"].nunique() > 1)
    return np.exp(table["loglik"] - table["loglik"].max()).to_numpy(), notes


def _fit(label: str, model: OperatingModel) -> Fit:
    fit, remedy = model.source.fit, _STATE_THEM.format(label)
    if not isinstance(fit, Fit):
        raise EcojaxError(
            f"'{label}' has no likelihood: it is not a fit, unchanged, of a production model, of "
            f"catch_at_age or of a stock-recruit curve. {remedy}"
        )
    if changed := [name for name, factor in model.scale.items() if factor != 1]:
        raise EcojaxError(
            f"'{label}' scales {listing(changed)}, so it no longer has its fit's likelihood. Fit "
            f"it with fixed= in place of scale. Or: {remedy}"
        )
    return fit


def _check_comparable(pair: Mapping[str, tuple[Fit, OperatingModel]]) -> None:
    """Stricter than `compare`, for which a catch that is known and one that is fitted are alike."""
    (first, (fit, model)), (second, (rival, other)) = pair.items()
    if type(fit.model) is not type(rival.model):
        why = "are fits of different kinds of model"
    elif not _same(_series(fit.model), _series(rival.model)):
        why = "were fitted to different data, or weight them differently"
    elif not _same(list(model.source.assumed), list(other.source.assumed)):
        why = "differ in the stock as well as in its stock-recruit curve"
    else:
        return
    raise EcojaxError(
        f"'{first}' and '{second}' {why}, so their likelihoods cannot be compared. Fit both to "
        f"the same data. Or: {_STATE_THEM.format(first)}"
    )


def _series(model: Model) -> list[np.ndarray]:
    """Every series of data with its weights, in an order that does not depend on labels."""
    if isinstance(model, StockRecruit):
        return [np.asarray(model.spawners), np.asarray(model.log_recruits)]
    if isinstance(model, SurplusModel):
        rows = [model.recorded_catch()]
        pairs = list(zip(model.log_index, model.index_seen, strict=True))
    else:
        assert isinstance(model, CatchAtAge)
        rows, weights = [], np.vstack([model.catches.weights, model.surveys.weights])
        pairs = list(zip(np.vstack([model.log_catch, model.log_index]), weights, strict=True))
        for one, shares in zip(model.compositions, model.shares, strict=True):
            pairs.append((shares, (one.weight * one.sizes)[:, None]))
    rows += [np.append(np.where(seen > 0, row, 0), seen) for row, seen in pairs if np.any(seen)]
    return [model.years, *sorted(rows, key=lambda row: np.nan_to_num(row).round(6).tolist())]


def _same(ours: list[np.ndarray], theirs: list[np.ndarray]) -> bool:
    return len(ours) == len(theirs) and all(
        np.shape(left) == np.shape(right) and np.allclose(left, right, 1e-9, 1e-12, equal_nan=True)
        for left, right in zip(ours, theirs, strict=True)
    )
