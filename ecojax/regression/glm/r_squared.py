"""Measures of how much a regression explains."""

from dataclasses import replace
from math import expm1, pi

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from ecojax import inference
from ecojax.core import EcojaxError, Params, Scalar
from ecojax.core.tiers import tiered
from ecojax.inference import Fit
from ecojax.predictors import LINKS, learn_predictor
from ecojax.regression.glm.model import Regression
from ecojax.regression.glm.reports import regression_model
from ecojax.regression.glm.residuals import fitted_rows
from ecojax.regression.shared.families import FAMILIES, Beta, Binomial, Rows
from ecojax.tables import Formula

_LATENT_VARIANCES = {"logit": pi**2 / 3, "probit": 1.0, "cloglog": pi**2 / 6}
_EDGE = 1e-15  # stands for a fitted mean of exactly zero


def r_squared(fit: Fit) -> pd.Series:
    """The pseudo R-squared measures that apply to a fit. The null has intercepts and offsets.

    Returns:
        `mcfadden`, `cox_snell` and `nagelkerke` from the likelihoods; `deviance`, the share of
        the deviance explained; `efron`, that of the squared errors; `tjur` for responses of 0 and
        1; and with random effects the `marginal` and `conditional` of Nakagawa and others (2017).
    """
    model = regression_model(fit, "r_squared")
    if not fit.status.at_optimum:
        raise EcojaxError(f"The fit reached no optimum. {fit.message}")
    if fit.options.reml:
        raise EcojaxError(
            "A REML likelihood cannot be compared with a null's. Fit with reml=False."
        )
    kind, empty = FAMILIES[model.family], _null(model)
    null = inference.fit(empty)
    used = ~np.isnan(model.y)
    y, weight = np.asarray(model.y)[used], np.asarray(model.weight)[used]
    mean = fitted_rows(model, fit.params)["mean"][used]

    found = {"cox_snell": -expm1(2 * (null.loglik - fit.loglik) / weight.sum())}
    if kind.support == "count":  # a density has no upper limit to measure against
        most = -expm1(2 * null.loglik / weight.sum())
        found = {"mcfadden": 1 - fit.loglik / null.loglik, **found}
        found["nagelkerke"] = found["cox_snell"] / most
    simple = list(model.predictors) == ["mean"]
    if simple and model.family != "double_negative_binomial":
        own = {name: fit.params[name] for name in kind.parameters(1, 1)}
        base = inference.fit(empty, fixed=own, starts=1).loglik
        fitted, saturated = _logliks(model.bare(), fit.params, _saturated(model, own))
        found["deviance"] = (float(fitted) - base) / (float(saturated) - base)
    errors = [weight @ (y - guess) ** 2 for guess in (mean, np.average(y, weights=weight))]
    found["efron"] = 1 - errors[0] / errors[1]
    if kind is Binomial and model.trials is None:
        ones, zeros = (np.average(mean, weights=weight * among) for among in (y, 1 - y))
        found["tjur"] = ones - zeros
    if simple and model.predictors["mean"].is_random:
        fixed, random, residual = map(float, _variances(model.bare(), fit.params))
        total = fixed + random + residual
        found |= {"marginal": fixed / total, "conditional": (fixed + random) / total}
    return pd.Series(found, name="r_squared")


def _null(model: Regression) -> Regression:
    details, predictors, specs = model.info.details, {}, {}
    for name, spec in details.specs.items():
        offsets = [f"offset({node.text})" for node in spec.formula.terms.offsets]
        formula = Formula.parse(" + ".join(["~ 1", *offsets]), name=name)
        used = np.asarray(model.weight) > 0
        predictors[name], specs[name] = learn_predictor(formula, details.table, used)
    info = replace(model.info, details=replace(details, specs=specs))
    return model.replace(predictors=predictors, info=info)


def _saturated(model: Regression, params: dict[str, np.ndarray]) -> np.ndarray:
    """The linear predictor that suits each response best."""
    from scipy.special import logit, ndtri

    trials = 1 if model.trials is None else np.asarray(model.trials)
    y = np.nan_to_num(np.asarray(model.y)) / trials
    if model.link == "identity":
        return y
    if model.link == "log":
        shift = params["sd"] ** 2 / 2 if model.family == "lognormal" else 0
        return np.log(np.where(y > 0, y, 1e-150)) + shift
    if FAMILIES[model.family] is Beta:
        y = _likeliest_share(np.where(y > 0, y, 0.5), float(params["precision"]))
    links = {"logit": logit, "probit": ndtri, "cloglog": lambda p: np.log(-np.log1p(-p))}
    return links[model.link](np.clip(y, _EDGE, 1 - _EDGE))


def _likeliest_share(y: np.ndarray, precision: float) -> np.ndarray:
    """The beta mean under which each y is likeliest. It lies between y and a half."""
    from scipy.special import digamma, logit

    low, high = np.minimum(y, 0.5), np.maximum(y, 0.5)
    for _ in range(60):
        mean = (low + high) / 2
        above = digamma(precision * mean) - digamma(precision * (1 - mean)) > logit(y)
        low, high = np.where(above, low, mean), np.where(above, mean, high)
    return mean


@tiered
def _logliks(model: Regression, params: Params, saturated: Rows) -> tuple[Scalar, Scalar]:
    """Given the random effects, and with each row's mean at its own response."""
    family = FAMILIES[model.family](saturated, params, model.link, model.trials)
    weight = model.summary["weight"]
    return weight @ model.log_rows(params), weight @ family.log_density(model.summary)


@tiered
def _variances(model: Regression, params: Params) -> tuple[Array | float, ...]:
    """On the link scale: of the fixed effects and smooths, the random effects, and the family."""
    share = model.summary["weight"] / model.summary["weight"].sum()
    predictor = model.predictors["mean"]
    fixed = replace(predictor.without_effects(), offset=None)(params)
    spread = (share * (fixed - (share * fixed).sum()) ** 2).sum()
    random = sum((share * t.variance(params)).sum() for t in predictor.terms if not t.is_curve)
    if FAMILIES[model.family] is Beta:  # by the delta method, at the mean of the predictor
        centre = (share * predictor.without_effects()(params)).sum()
        slope = jax.grad(LINKS[model.link].probability)(centre)
        return spread, random, Beta(centre, params, model.link).variance / slope**2
    if model.link in _LATENT_VARIANCES:
        return spread, random, _LATENT_VARIANCES[model.link]
    if model.link == "identity":
        return spread, random, params["sd"] ** 2
    mean = jnp.nansum(share * model.y)
    typical = FAMILIES[model.family](jnp.log(mean), params, model.link)
    return spread, random, jnp.log1p(typical.variance / mean**2)
