"""The answers of metafor 3.8.1."""

import json

import numpy as np
import pytest

import ecojax as ej


def expected(reference, name):
    return json.loads((reference / "meta" / f"{name}.json").read_text())


def fit_bcg(reference, **options):
    data = reference / "meta" / "bcg.csv"
    return ej.fit(ej.meta.analysis(data, measure="log_risk_ratio", **options))


@pytest.mark.parametrize(
    ("name", "loglik"),
    [("bcg_reml", -12.2023714), ("bcg_dl", -12.6823358), ("bcg_latitude", -8.08732006)],
)
def test_vaccine_trials(reference, name, loglik):
    case = expected(reference, name)
    settings, answer = case["model"], case["expected"]
    fit = fit_bcg(reference, moderators=settings["moderators"], method=settings["method"])
    assert fit.converged
    assert fit.loglik == pytest.approx(loglik, abs=1e-6)
    np.testing.assert_allclose(fit.coef, [*answer["coef"].values(), answer["tau2"]], rtol=1e-5)
    np.testing.assert_allclose(fit.se.iloc[:-1], answer["se"], rtol=1e-5)
    found = fit.derived["estimate"]
    np.testing.assert_allclose(found[["I2", "Q"]], [answer["I2"], answer["Q"]], rtol=1e-5)
    frame = fit.model.to_frame()
    np.testing.assert_allclose(frame[["yi", "vi"]].T, [answer["yi"], answer["vi"]], rtol=1e-10)
    if name == "bcg_latitude":
        np.testing.assert_allclose(found[["R2", "QM"]], [0.756266218, 16.3582321], rtol=1e-5)
    if name == "bcg_dl":
        assert fit.se["tau2"] == pytest.approx(0.229869993, rel=1e-5)


def test_fixed_effect(reference):
    fit = fit_bcg(reference, method="fixed")
    found = [fit.loglik, *fit.coef, *fit.se, fit.derived.loc["I2", "estimate"]]
    np.testing.assert_allclose(found, [-70.2235699, -0.430285164, 0.0404987517, 0.921173469], 1e-7)


def test_two_outcomes(reference):
    case = expected(reference, "two_outcomes")
    fit = ej.fit(ej.meta.analysis(reference / "meta" / case["data"][0], **case["model"]))
    answer = case["expected"]
    assert fit.converged
    assert fit.loglik == pytest.approx(answer["loglik"], abs=1e-4)
    assert fit.n_parameters == answer["n_parameters"]
    for ours, theirs in ((fit.coef, answer["coef"]), (fit.se, answer["se"])):
        np.testing.assert_allclose(ours.iloc[:2], list(theirs.values()), atol=1e-3)


@pytest.mark.slow
def test_assortative_mating(reference):
    case = expected(reference, "assortative_mating_phylo")
    data, tree = (reference / "meta" / name for name in case["data"])
    fit = ej.fit(ej.meta.analysis(data, random=case["model"]["random"], tree=tree), starts=1)
    answer = case["expected"]
    assert fit.converged
    np.testing.assert_allclose(fit.coef, [*answer["coef"].values(), *answer["sigma2"]], rtol=1e-4)
    assert fit.se["moderators:Intercept"] == pytest.approx(answer["se"][0], rel=1e-4)
    parts = fit.derived["estimate"].filter(like="I2_level")
    assert parts.sum() == pytest.approx(fit.derived.loc["I2", "estimate"])
