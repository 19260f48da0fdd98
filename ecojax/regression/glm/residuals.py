"""Residuals, above all the randomised quantile residuals of Dunn and Smyth (1996)."""

from collections.abc import Mapping
from typing import Literal, TypeAlias, get_args

import jax
import numpy as np
import pandas as pd

from ecojax.core import EcojaxError, Params, checked_seed, one_of
from ecojax.core.runtime import compiled
from ecojax.core.verbs import RESIDUALS
from ecojax.inference import Fit, Fitted, Posterior
from ecojax.regression.glm.model import Regression
from ecojax.regression.glm.reports import regression_model
from ecojax.regression.shared.columns import Column
from ecojax.regression.shared.families import FAMILIES, Rows

Kind: TypeAlias = Literal["quantile", "pearson", "response"]

_TAIL = 1e-16  # the least tail area that 1 - p can show, at a residual of 8.2


def residuals(fit: Fit | Posterior, kind: Kind = "quantile", *, seed: int = 0) -> Column:
    """A residual for each row of the data, and NaN where a row is masked.

    Quantile residuals are standard normal if the model is right. They use one draw of any random
    effects, because the most likely effects fit the data too well. The other kinds use those.

    Args:
        fit: A regression fit, or a posterior.
        kind: "quantile", "pearson", or "response" for the observed less the fitted mean.
        seed: Seeds the jitter of discrete responses, and the draw of effects.
    """
    from scipy.special import ndtri

    model = regression_model(fit, "residuals", or_posterior=True)
    y = np.asarray(model.y)
    if one_of(kind, "kind", get_args(Kind)) == "response":
        return y - fitted_rows(model, fit.params)["mean"]
    if kind == "pearson":
        return np.where(np.isnan(y), np.nan, fitted_rows(model, fit.params)["pearson"])
    if model.quasi:
        raise EcojaxError("A quasi-likelihood has no quantiles. Use kind='pearson'.")
    jitter = np.random.default_rng(checked_seed(seed)).uniform(size=len(y))
    params = fit.draw_effects(seed) if model.shares_effects else fit.params
    low, high = probability_bounds(model, params)
    return ndtri(np.clip(low + jitter * (high - low), _TAIL, 1 - _TAIL))


@RESIDUALS.register(Regression)
def residual_table(
    fit: Fitted[Regression], what: Kind | None = None, *, seed: int = 0
) -> pd.DataFrame:
    """The `observed` response, `fitted` mean and `residual` of each row; NaN where it is masked.

    Args:
        fit: A regression fit, or a posterior.
        what: "quantile" (the default), "pearson" (that of a quasi family) or "response".
        seed: Seeds the quantile residuals' jitter, and their draw of any random effects.
    """
    kind = what or usual_kind(fit.model)
    one_of(kind, "what", get_args(Kind))
    y = np.asarray(fit.model.y)
    mean = np.where(np.isnan(y), np.nan, fitted_rows(fit.model, fit.params)["mean"])
    errors = residuals(fit, kind, seed=seed)
    return pd.DataFrame({"observed": y, "fitted": mean, "residual": errors})


def usual_kind(model: Regression) -> Kind:
    return "pearson" if model.quasi else "quantile"


def probability_bounds(
    model: Regression, params: Mapping[str, np.ndarray]
) -> tuple[Column, Column]:
    """The chance of a response below each one observed, and of one not above it."""
    used = ~np.isnan(model.y)
    found = {name: values[used] for name, values in fitted_rows(model, params).items()}
    y, zero, support = np.asarray(model.y)[used], found["zero"], FAMILIES[model.family].support
    trials = 1.0 if model.trials is None else np.asarray(model.trials)[used]

    if "spread" in found:
        params = {**params, model.spread: found["spread"]}

    def cumulative(y: Column) -> Column:
        y = np.maximum(y, 0) if support != "real" else y
        own = _cumulative(model.family, y, found["family"], trials, params)
        if model.hurdle:
            own = (own - np.exp(found["log_zero"])) / -np.expm1(found["log_zero"])
        return zero + (1 - zero) * own

    high = cumulative(y)
    low = cumulative(y - 1) if support == "count" else high
    bounds = np.full((2, len(used)), np.nan)
    bounds[:, used] = np.where((y == 0) & (support != "real"), 0, low), high
    return bounds[0], bounds[1]


def fitted_rows(model: Regression, params: Mapping[str, np.ndarray]) -> dict[str, Column]:
    return jax.device_get(_fitted_rows(model.bare(), params))


@compiled
def _fitted_rows(model: Regression, params: Params) -> dict[str, Rows]:
    response = model.response(params)
    varies = "dispersion" in model.predictors
    return ({"spread": response.family.params[model.spread]} if varies else {}) | {
        "mean": response.mean,
        "variance": response.variance,
        "pearson": model.pearson(params),
        "zero": response.extra_zero,
        "family": response.family.mean,
        "log_zero": response.family.log_zero,
    }


def _cumulative(
    family: str, y: Column, mean: Column, trials: Column | float, params: Mapping[str, np.ndarray]
) -> Column:
    from scipy import special

    match family:
        case "gaussian":
            return special.ndtr((y - mean) / params["sd"])
        case "lognormal":
            with np.errstate(divide="ignore"):
                return special.ndtr(np.log(y / mean) / params["sd"] + params["sd"] / 2)
        case "gamma":
            return special.gammainc(params["shape"], params["shape"] * y / mean)
        case "beta":
            return special.betainc(params["precision"] * mean, params["precision"] * (1 - mean), y)
        case "poisson":
            return special.gammaincc(y + 1, mean)
        case "binomial":
            return np.where(y < trials, special.betaincc(y + 1, trials - y, mean / trials), 1)
        case "negative_binomial":
            return _negative_binomial(y, mean, params["dispersion"])
        case "tweedie":
            return _tweedie(y, mean, params["dispersion"], float(params["power"]))
    return _double_negative_binomial(y, mean, params)


def _negative_binomial(y: np.ndarray, mean: np.ndarray, size: np.ndarray) -> np.ndarray:
    from scipy.special import betaincc

    return betaincc(y + 1, size, mean / (mean + size))


def _double_negative_binomial(y: Column, mean: Column, params: Mapping[str, np.ndarray]) -> Column:
    counts, extra = y.astype(int), params["extra"]
    row = np.repeat(np.arange(len(y)), counts)
    groups = np.arange(len(row)) - (np.cumsum(counts) - counts)[row] + 1
    mean, size = mean / (1 + extra), params["dispersion"]
    upper, lower = (_negative_binomial(groups - less, mean[row], size) for less in (0, 1))
    chances = upper - lower
    within = _negative_binomial(y[row] - groups, groups * extra, params["extra_dispersion"])
    return _negative_binomial(0 * y, mean, size) + np.bincount(row, chances * within, len(y))


def _tweedie(y: Column, mean: Column, dispersion: np.ndarray, power: float) -> Column:
    """A sum over the number of gamma amounts, within eight standard deviations of its mean."""
    from scipy.special import gammainc, gammaln

    rate = mean ** (2 - power) / (dispersion * (2 - power))
    scaled = y / (dispersion * (power - 1) * mean ** (power - 1))
    first, total = np.maximum(np.floor(rate - 8 * np.sqrt(rate)), 1), np.exp(-rate)
    terms = 16 * np.sqrt(rate) + 15
    for step in range(int(terms.max())):
        rows = step < terms
        count = first[rows] + step
        chance = np.exp(count * np.log(rate[rows]) - rate[rows] - gammaln(count + 1))
        total[rows] += chance * gammainc(count * (2 - power) / (power - 1), scaled[rows])
    return total
