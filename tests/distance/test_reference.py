"""The answers of the R packages Distance and mrds, from default starts."""

import json
import re

import numpy as np
import pytest

import ecojax as ej

KEYS = {"hn": "half_normal", "hr": "hazard_rate", "unif": "uniform"}
CASES = [
    "amakihi_hr",
    "amakihi_hr_observer_time",
    "cluster_hn_size",
    "cluster_hr",
    "ducknest_hn",
    "ducknest_hn_cos",
    "ducknest_unif_cos",
    "etp_hn_cos",
    "etp_hn_size_beaufort",
    "golftees_full_independence",
    "golftees_full_independence_covariates",
    "golftees_point_independence",
    "golftees_point_independence_covariates",
    "minke_hn",
    "minke_hr",
    "wren_hr",
    "wren_hr_binned",
]


def load(reference, name, **changes):
    folder = reference / "distance"
    case = json.loads((folder / f"{name}.json").read_text())
    spec = case["model"]
    scale = spec.get("scale_formula", "~1").replace("Beauf.class", "factor(Beauf.class)")
    options = {"truncation": spec["truncation"]["right"], "scale": scale}
    options |= {"key": KEYS[spec["key"]]} if "key" in spec else {}
    options |= {"units": spec["units"]} if "area" in spec["units"] else {}
    if "mr_formula" in spec:
        for table in ("regions", "samples", "objects"):
            options[table] = folder / f"golftees_{table}.csv"
        options |= {"mr": spec["mr_formula"], "independence": spec["independence"]}
        model = ej.distance.mark_recapture(folder / "golftees_detections.csv", **options | changes)
        return model, case["expected"]
    if "adjustment" in spec:
        options |= {"adjustment": "cosine", "orders": spec["adjustment"]["orders"]}
    options |= {"transect": spec["transect"], "cutpoints": spec.get("cutpoints")}
    return ej.distance.conventional(folder / case["data"][0], **options | changes), case["expected"]


def by_our_names(values):
    names = (name.replace("(Intercept)", "Intercept") for name in values)
    names = (name.replace("Beauf.class2", "factor(Beauf.class)[2]") for name in names)
    names = (re.sub(r"OBs(\w+)", r"OBs[\1]", name) for name in names)
    return dict(zip(names, values.values(), strict=True))


def expected_rows(expected):
    """The rows of `fit.derived` that a case gives."""
    rows = {"detection_probability": expected["average_p"], "groups_covered": expected["n_covered"]}
    for kind, prefix in (("individuals", ""), ("groups", "group_")):
        for quantity, strata in expected.get(kind, {}).items():
            rows |= {f"{prefix}{quantity}[{name}]": row for name, row in strata.items()}
    for name, row in expected.get("expected_group_size", {}).items():
        rows[f"group_size[{name}]"] = row
    for name, row in (survey := expected.get("survey", {})).items():
        rate = {"estimate": row["encounter_rate"], "se": row["encounter_rate_se"]}
        rows[f"encounter_rate[{name if len(survey) > 1 else 'Total'}]"] = rate
    for theirs, ours in (("observer_1", "g0_first"), ("observer_2", "g0_second"), ("either", "g0")):
        if f"p0_{theirs}" in expected:
            rows[ours] = expected[f"p0_{theirs}"]
    return rows


@pytest.mark.parametrize("name", CASES)
def test_case(reference, name):
    model, expected = load(reference, name)
    fit = ej.fit(model, covariance="scores")
    assert fit.converged
    assert fit.loglik == pytest.approx(expected["loglik"], abs=1e-5)
    assert fit.aic == pytest.approx(expected["aic"], abs=1e-4)
    assert fit.coef.to_dict() == pytest.approx(by_our_names(expected["coef"]), abs=1e-4)
    assert fit.se.to_dict() == pytest.approx(by_our_names(expected["se"]), rel=1e-3)
    for row, values in expected_rows(expected).items():
        ours = fit.derived.loc[row]
        assert ours["estimate"] == pytest.approx(values["estimate"], rel=1e-4), row
        # Under full independence mrds's errors of g(0) do not follow from its own covariance.
        if not (row.startswith("g0") and "full" in name):
            assert ours["se"] == pytest.approx(values["se"], rel=1e-3), row
        if "lcl" in values:
            limits = [values["lcl"], values["ucl"]]
            np.testing.assert_allclose(ours[["lower", "upper"]], limits, rtol=1e-3, err_msg=row)
    if name == "golftees_full_independence":
        g0, se = fit.derived.loc["g0_first", ["estimate", "se"]]
        assert se == pytest.approx(g0 * (1 - g0) * expected["se"]["mr:(Intercept)"], rel=1e-4)
    if name in ("amakihi_hr_observer_time", "golftees_full_independence_covariates"):
        test = ej.distance.goodness_of_fit(fit).tests.loc["Cramer-von Mises", ["statistic", "p"]]
        np.testing.assert_allclose(test, list(expected["cramer_von_mises"].values()), rtol=1e-3)
    if "chi_square" in expected:
        theirs = [expected["chi_square"][key] for key in ("statistic", "df", "p_value")]
        np.testing.assert_allclose(
            ej.distance.goodness_of_fit(fit).tests.iloc[0], theirs, rtol=1e-4
        )


def test_the_monotone_maximum(reference):
    model, expected = load(reference, "ducknest_hn_cos", monotone=True)
    fit, expected = ej.fit(model), expected["monotone_maximum"]
    assert fit.converged
    assert fit.loglik == pytest.approx(expected["loglik"], abs=1e-5)
    assert fit.coef.to_dict() == pytest.approx(by_our_names(expected["coef"]), abs=1e-4)


def test_errors_from_the_hessian(reference):
    model, expected = load(reference, "minke_hr")
    errors = by_our_names(expected["se_observed_information"])
    assert ej.fit(model).se.to_dict() == pytest.approx(errors, rel=1e-4)
