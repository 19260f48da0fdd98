"""The answers of glmmTMB and mgcv, and what a fit with random effects can then do."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ecojax as ej
from tests.helpers import assert_lowers_for_cuda


@pytest.fixture(scope="module")
def fitted(reference):
    @cache
    def fit(name):
        case = json.loads((reference / "regression" / f"{name}.json").read_text())
        data = reference / "regression" / case["data"][0]
        return ej.fit(ej.regression.glm(data=data, **case["model"])), case["expected"], data

    return fit


def as_in_r(values, predictor):
    own = values[values.index.str.startswith(f"{predictor}:")]
    names = own.index.str.removeprefix(f"{predictor}:").str.replace(r"[][]", "", regex=True)
    return own.set_axis(names.str.replace("Intercept", "(Intercept)"))


@pytest.mark.parametrize(
    "name", ["salamanders_poisson", "salamanders_zinb", "owls_offset", "daily_catch_ar1"]
)
def test_glmmtmb(fitted, name):
    fit, expected, _ = fitted(name)
    assert fit.converged
    assert fit.loglik == pytest.approx(expected["loglik"], abs=1e-4)
    for ours, theirs in (
        (as_in_r(fit.coef, "mean"), expected["coef"]),
        (as_in_r(fit.se, "mean"), expected["se"]),
        (as_in_r(fit.coef, "zero"), dict(expected.get("zero_coef", {}))),
    ):
        assert_allclose(ours[list(theirs)], list(theirs.values()), atol=1e-3)
    if "rho" in expected:
        others = {"mean:sd(ar(day))": expected["stationary_sd"], "shape": expected["shape"]}
        others["mean:rho(ar(day))"] = expected["rho"]
    else:
        assert fit.aic == pytest.approx(expected["aic"], abs=2e-4)
        others = {f"mean:sd({group})": sd for group, sd in expected["random_sd"].items()}
        others |= {} if "poisson" in name else {"dispersion": expected["dispersion"]}
    assert_allclose(fit.coef[list(others)], list(others.values()), atol=1e-3)


def test_a_beta_mixed_model_matches_glmmtmb(fitted):
    fit, expected, _ = fitted("shares_beta")
    assert fit.converged
    assert fit.loglik == pytest.approx(expected["loglik"], abs=1e-4)
    assert fit.n_parameters == expected["n_parameters"]
    for ours, theirs in ((fit.coef, expected["coef"]), (fit.se, expected["se"])):
        assert_allclose(as_in_r(ours, "mean")[list(theirs)], list(theirs.values()), atol=1e-3)
    assert stats.kstest(ej.regression.residuals(fit), "norm").pvalue > 0.05


def test_smooths_are_as_close_to_the_truth_as_mgcv(fitted):
    fit, expected, path = fitted("encounters_gam")
    data = pd.read_csv(path)
    density = fit.predict(data.assign(effort=1))
    errors = np.log(density["estimate"] / data["true_density"])
    assert np.sqrt((errors**2).mean()) <= 1.15 * expected["rmse_log_density"]
    assert data["true_density"].between(density["lower"], density["upper"]).mean() > 0.9
    assert 1 + ej.regression.effective_df(fit).sum() == pytest.approx(expected["edf"], rel=0.1)


def test_quantile_residuals_tell_the_good_model_from_the_bad(fitted):
    good, bad = (
        ej.regression.residuals(fitted(f"salamanders_{n}")[0]) for n in ("zinb", "poisson")
    )
    assert stats.kstest(good, "norm").pvalue > 0.05
    assert bad.std() > 1.2


def test_an_unseen_group_is_named(fitted):
    fit = fitted("salamanders_poisson")[0]
    new = pd.DataFrame({"mined": ["yes", "no"], "site": ["VF-1", "X-9"]})
    with pytest.raises(ej.EcojaxError, match=r"row 1.*'X-9' of site was not in the fitted data"):
        fit.predict(new)
    with pytest.raises(ej.EcojaxError, match=r"row 1.*'partly' was not in the fitted data"):
        fit.predict(new.assign(mined=["yes", "partly"]), new_groups=True)
    linear = fit.predict(new, what="link", new_groups=True)
    effect = fit.random.loc["mean:effect(site):VF-1", "estimate"]
    assert_allclose(linear["estimate"], [fit.coef.iloc[:2].sum() + effect, fit.coef.iloc[0]])
    assert linear.loc[1, "se"] == pytest.approx(fit.se["mean:Intercept"])


def test_a_zero_variance_is_named(fitted):
    data = pd.read_csv(fitted("salamanders_poisson")[2])
    data["count"] = data["sample"] + (data["mined"] == "no")  # the same at every site
    fit = ej.fit(ej.regression.glm("count ~ mined + (1|site)", data, family="poisson"))
    assert (fit.status, fit.boundary) == ("boundary", ("mean:sd(site)",))
    assert "Zero variance: the groups of site" in fit.message
    assert fit.se["mean:Intercept"] == pytest.approx(
        data.query("mined == 'no'")["count"].sum() ** -0.5, 1e-3
    )


def test_a_mixed_model_lowers_for_cuda(fitted):
    assert_lowers_for_cuda(fitted("daily_catch_ar1")[0].model)
