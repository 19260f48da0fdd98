"""The answers of the R package unmarked, from default settings."""

import json

import numpy as np
import pandas as pd
import pytest

import ecojax as ej

PREDICTORS = {"psi": "occupancy", "col": "colonization", "ext": "extinction", "p": "detection"}


def fitted(reference, name):
    case = json.loads((reference / "occupancy" / f"{name}.json").read_text())
    data, model = pd.read_csv(reference / "occupancy" / case["data"][0]), case["model"]
    data = data.query(model["subset"]) if "subset" in model else data
    data = data.astype(dict.fromkeys(model.get("factors", ()), "category"))
    build = ej.occupancy.dynamic if model["n_seasons"] > 1 else ej.occupancy.single_season
    formulas = {PREDICTORS[key]: text for key, text in model["formulas"].items()}
    return ej.fit(build(data, **formulas)), case["expected"]


@pytest.mark.parametrize(
    ("name", "derived"),
    [
        ("crossbill_colext_covariates", True),
        ("crossbill_colext_null", False),
        ("crossbill_colext_year", False),
        ("crossbill_occu_1999", True),
        ("frogs_pcru_occu", False),
        ("frogs_pfer_occu", False),
        ("sim_colext_missing_visits", True),
    ],
)
def test_fixed_effects(reference, name, derived):
    fit, expected = fitted(reference, name)
    assert fit.converged
    assert fit.loglik == pytest.approx(expected["loglik"], abs=1e-7)
    assert fit.aic == pytest.approx(expected["aic"], abs=1e-6)
    np.testing.assert_allclose(fit.coef, list(expected["coef"].values()), atol=1e-5)
    np.testing.assert_allclose(fit.se, list(expected["se"].values()), atol=1e-4)
    assert fit.model.info.sample_size == expected["n_sites_used"]
    assert fit.model.info.observations == expected["n_visits_used"]
    if derived:
        projected, smoothed = (
            fit.derived.filter(like=k, axis=0) for k in ("projected", "smoothed")
        )
        np.testing.assert_allclose(projected["estimate"], expected["projected"], atol=1e-6)
        np.testing.assert_allclose(projected["se"], expected["projected_se"], atol=1e-5)
        np.testing.assert_allclose(smoothed["estimate"], expected["smoothed"], atol=1e-6)
        states = fit.predict("smoothed")["estimate"]
        for site, values in expected["smoothed_first_sites"].items():
            np.testing.assert_allclose(states.loc[int(site)], values, atol=1e-6)


def test_occupancy_of_one_is_flagged_by_name(reference):
    fit, expected = fitted(reference, "frogs_pfer_occu_null")
    assert fit.boundary == ("occupancy:Intercept",)
    assert fit.loglik == pytest.approx(expected["loglik"], abs=1e-5)
    for ours, theirs in ((fit.coef, expected["coef"]), (fit.se, expected["se"])):
        assert ours["detection:Intercept"] == pytest.approx(theirs["p:(Intercept)"], abs=1e-4)


def test_random_intercept(reference):
    fit, expected = fitted(reference, "sim_occu_random_intercept")
    assert fit.converged
    assert fit.loglik == pytest.approx(expected["loglik"], abs=1e-6)
    for ours, key, sd in ((fit.coef, "coef", "estimate"), (fit.se, "se", "se")):
        theirs = expected[key] | {"psi:log_sd_group": expected["sd"][sd]}
        np.testing.assert_allclose(ours, list(theirs.values()), atol=1e-4)
    modes = list(expected["random_effect_modes"].values())
    np.testing.assert_allclose(fit.params["occupancy:effect(group)"], modes, atol=1e-4)


def test_the_wide_file_with_raw_covariates_reaches_the_same_maximum(reference):
    model = ej.occupancy.dynamic(
        reference / "occupancy" / "crossbill_wide.csv",
        occupancy="~ ele + I(ele^2) + forest",
        colonization="~ ele + forest",
        extinction="~ ele + forest",
        detection="~ date + I(date^2) + ele",
    )
    case = json.loads((reference / "occupancy" / "crossbill_colext_covariates.json").read_text())
    assert ej.fit(model).loglik == pytest.approx(case["expected"]["loglik"], abs=1e-6)
    assert "lacks 'date': 31," in repr(model)
    assert "9 seasons from 1999 to 2007" in repr(model)
