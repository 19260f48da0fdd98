"""Likelihood-ratio tests: whether one scale of ratings fits, and whether the foods differ."""

import numpy as np
import pandas as pd

from ecojax.diet.preference.model import Preference
from ecojax.inference import Fit

_COLUMNS = ["statistic", "df", "p", "F", "p_F"]


def preference_tests(fit: Fit) -> pd.DataFrame:
    """The rows `lack_of_fit` and `equal_preference`, with NaN where the data allow no test.

    Three nested models are compared: a free share for each pair, the ratings, and all shares 1/2.
    """
    from scipy.special import chdtrc, expit, fdtrc, rel_entr

    model = fit.model
    assert isinstance(model, Preference)
    table = pd.DataFrame(
        np.nan, pd.Index(["lack_of_fit", "equal_preference"], name="test"), _COLUMNS
    )
    if not fit.status.at_optimum:
        return table
    share, trials, params = np.asarray(model.share), np.asarray(model.trials), fit.params
    pairs, notes = model.info.details.pairs, fit.summary()["note"]
    turned = pairs[0] > pairs[1]
    pair = np.unique(np.sort(pairs, axis=0), axis=1, return_inverse=True)[1].ravel()
    free = np.bincount(pair, trials * np.where(turned, 1 - share, share)) / np.bincount(
        pair, trials
    )
    saturated = np.where(turned, 1 - free[pair], free[pair])
    fitted = expit(np.asarray(model.design) @ params["log_rating"])
    means = np.array([saturated, fitted, np.full(len(share), 0.5)])

    if model.binomial:
        misfit = 2 * (rel_entr(share, means) + rel_entr(1 - share, 1 - means)) @ trials
    else:
        misfit = (share - means) ** 2 @ trials
    ratings = int((notes.drop("sigma", errors="ignore") != "fixed").sum())
    sizes = np.array([len(free), ratings, 0])
    freedom, gain = -np.diff(sizes), np.maximum(np.diff(misfit), 0)
    if model.binomial:
        table["statistic"] = gain
    elif notes["sigma"] == "fixed":
        table["statistic"] = gain / params["sigma"] ** 2
    else:
        left = len(share) - sizes[:2]
        error = np.where((left > 0) & (misfit[:2] > 1e-20), misfit[:2], np.nan)
        table["statistic"] = len(share) * np.log1p(gain / error)
        table["F"] = gain / np.maximum(freedom, 1) / error * left
        table["p_F"] = fdtrc(freedom, left, table["F"])
    table["df"], table["p"] = freedom, chdtrc(freedom, table["statistic"])
    # Equal ratings are no special case of a model in which some are fixed.
    testable = (freedom > 0) & np.array([True, ratings == params["log_rating"].size])
    return table.where(pd.Series(testable, table.index), axis=0)
