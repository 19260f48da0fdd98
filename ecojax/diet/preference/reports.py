"""Predictions, residuals and tests of a preference model."""

from dataclasses import dataclass
from typing import Literal, get_args

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array

from ecojax.core import EcojaxError, Params, one_of
from ecojax.core.figures import Figure
from ecojax.core.verbs import GOODNESS_OF_FIT, PREDICT, RESIDUALS
from ecojax.diet.preference.model import Preference, preference_tests
from ecojax.inference import Fit, Fitted, Result, model_of

What = Literal["pairs", "ratings"]


@PREDICT.register(Preference)
def predict(fit: Fitted[Preference], what: What = "pairs", *, level: float = 0.95) -> pd.DataFrame:
    """Expected shares or ratings, with intervals.

    Args:
        what: The first food's share in all "pairs", tried or not; or the foods' "ratings".
        level: The coverage of the intervals.
    """
    foods = np.array(fit.model.info.details.foods, dtype=object)
    if one_of(what, "what", get_args(What)) == "ratings":
        labels = pd.Index(foods, name="food")
        return fit.delta(_ratings, constraint="unit", labels=labels, level=level)
    pairs = np.argwhere(~np.eye(len(foods), dtype=bool)).T
    labels = pd.MultiIndex.from_arrays(foods[pairs], names=["food1", "food2"])
    return fit.delta(_shares, pairs, constraint="unit", labels=labels, level=level)


@RESIDUALS.register(Preference)
def residuals(fit: Fitted[Preference]) -> pd.DataFrame:
    """Each row's observed `share` of the first food, its `fitted` one, and the Pearson residual."""
    from scipy.special import expit

    model, params = fit.model, fit.params
    share, trials = np.asarray(model.share), np.asarray(model.trials)
    fitted = expit(np.asarray(model.design) @ params["log_rating"])
    variance = np.maximum(fitted * (1 - fitted), 1e-300) if model.binomial else params["sigma"] ** 2
    residual = (share - fitted) * np.sqrt(trials / variance)
    return model.to_frame().assign(share=share, fitted=fitted, residual=residual)


@dataclass(frozen=True, eq=False)
class PreferenceTests(Result):
    """The `tests` of `compare_foods`. The plot shows observed against fitted shares."""

    tests: pd.DataFrame
    fit: Fit

    def plot(self) -> Figure:
        return self.fit.plot("fit")


@GOODNESS_OF_FIT.register(Preference)
def goodness_of_fit(fit: Fit[Preference]) -> PreferenceTests:
    """Likelihood-ratio tests of the ratings' lack of fit, and of equal preference for all foods."""
    tests = preference_tests(checked_model(fit), fit)
    return PreferenceTests(tests, fit, title="Likelihood-ratio tests of preference")


def checked_model(fit: object, *, sampled: bool = False) -> Preference:
    """The model of a fit at an optimum or, if it may be `sampled`, of a posterior."""
    refusal = f"Give an ej.fit{' or an ej.sample' * sampled} of ej.diet.preference."
    model = model_of(fit if sampled or isinstance(fit, Fit) else None, Preference, refusal)
    if isinstance(fit, Fit) and not fit.status.at_optimum:
        raise EcojaxError(f"The fit reached no optimum. {fit.message}")
    return model


def _ratings(model: Preference, params: Params) -> Array:
    return model.derived(params)["rating"]


def _shares(model: Preference, params: Params, pairs: Array) -> Array:
    first, second = model.log_ratings(params)[pairs]
    return jax.nn.sigmoid(first - second)
