"""The user's quantities, null values and model comparisons, against least squares."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import ecojax as ej
from ecojax.studies.expressions import Expression
from tests import models

TRUTH = {"mean": [1.0, 0.2, 0.0], "sd": 0.5}
LINE, COUNT = models.line(), 2000
FLAT = (LINE, {"fixed": {"mean:x": 0.0}})


def rise(model, params):
    return (model.x[-1] - model.x[0]) @ params["mean"]


DERIVED = {
    "rise": rise,
    "written": "ends[high] - ends[low]",
    "ratio": ("exp(2 * mean:x)", "positive"),
    "both": "2 * ends",
    "change": lambda model, params: -(params["sd"] ** 2),
}
QUESTION = {"derived": DERIVED, "null": {"ratio": 1}, "estimators": {"flat": FLAT}, "seed": 0}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("question")


@pytest.fixture(scope="module")
def study(folder):
    return ej.study(LINE, TRUTH, replicates=COUNT, path=folder, **QUESTION)


def chance_beyond(reach, null=0.0):
    """Of a Wald statistic of the slope, whose error uses the ML estimate of sd."""
    shift = (0.2 - null) / (0.5 * models.least_squares(LINE)[2][1, 1] ** 0.5)
    limit = reach * np.sqrt(37 / 40)
    return stats.nct.sf(limit, 37, shift), stats.nct.sf(limit, 37, -shift)


def assert_share(found, exact):
    assert abs(found - exact) < 4 * np.sqrt(exact * (1 - exact) / COUNT) + 1e-3


def test_a_users_quantity_has_the_error_of_least_squares(study):
    coef, squares, inverse = models.least_squares(ej.simulate(LINE, TRUTH, seed=0, replicate=3))
    row, se = study.table.iloc[3], 2 * np.sqrt(squares / 40 * inverse[1, 1])
    for name in ("rise", "written"):
        np.testing.assert_allclose([row[name], row[f"se({name})"]], [2 * coef[1], se], 1e-4)
    np.testing.assert_allclose(row["se(ratio)"], np.exp(2 * coef[1]) * se, 1e-4)
    summary = study.summary().loc["model"]
    names = ["rise", "written", "ratio", "both[0]", "both[1]", "change"]
    np.testing.assert_allclose(
        summary.loc[names, "truth"], [0.4, 0.4, np.exp(0.4), 1.6, 2.4, -0.25]
    )
    assert_share(summary.at["rise", "coverage"], 1 - sum(chance_beyond(1.96, 0.2)))


@pytest.mark.parametrize("null", [0.0, 0.2, 0.5])
def test_power_is_the_noncentral_t_on_either_side(study, null):
    above, below = chance_beyond(stats.norm.ppf(0.95), null)
    both = sum(chance_beyond(stats.norm.ppf(0.975), null))
    for side, exact in {"greater": above, "less": below, "two-sided": both}.items():
        nulls = {"rise": 2 * null, "ratio": np.exp(2 * null)}
        power = study.summary(null=nulls, alternative=side).loc["model", "power"]
        assert_share(power["rise"], exact)
        assert power["ratio"] == pytest.approx(power["rise"], abs=1e-3)
        assert power["mean:x"] == study.summary().at[("model", "mean:x"), "power"]


def test_the_likelihood_ratio_and_aic_follow_the_noncentral_f(study):
    shift = 0.2**2 / (0.25 * models.least_squares(LINE)[2][1, 1])

    def chance_over(statistic):
        return stats.ncf.sf(37 * np.expm1(statistic / 40), 1, 37, shift)

    test = study.likelihood_ratio("flat")
    assert (test["df"], test["fits"], test["failures"]) == (1, COUNT, 0)
    assert_share(test["power"], chance_over(stats.chi2.ppf(0.95, 1)))
    assert_share(study.likelihood_ratio("flat", boundary=True)["power"], chance_over(2.7055))
    for criterion, penalty in {"AIC": 2, "BIC": np.log(40), "AICc": 2 + 40 / 35 - 24 / 36}.items():
        picked = study.selection(criterion)["picked"]
        assert_share(picked["model"], chance_over(penalty))
        assert picked.sum() == pytest.approx(1)
    with pytest.raises(ej.EcojaxError, match="Name the simpler first"):
        study.likelihood_ratio("model", "flat")


def test_a_store_keeps_the_question(study, folder):
    loaded = ej.Study.load(folder)
    pd.testing.assert_frame_equal(loaded.summary(), study.summary())
    pd.testing.assert_frame_equal(loaded.selection(), study.selection())
    pd.testing.assert_frame_equal(loaded.truth, study.truth)
    assert "Power is to show that ratio is not 1." in repr(loaded)
    more = QUESTION | {"derived": DERIVED | {"half": "sd / 2"}}
    with pytest.raises(ej.EcojaxError, match="was run without half"):
        ej.study(LINE, TRUTH, replicates=COUNT, path=folder, **more)


@pytest.mark.parametrize(
    ("question", "message"),
    [
        ({"null": {"mean:xx": 0}}, "Did you mean 'mean:x'"),
        ({"null": {"sd": 0}}, "likelihood_ratio"),
        ({"null": {"sd": np.nan}}, "must be a number"),
        ({"null": 1}, "null must map"),
        ({"alternative": "lower"}, "alternative cannot be 'lower'"),
        ({"derived": {"a": 3}}, "a function of"),
        ({"derived": {"sd": "2 * sd"}}, "two columns"),
        ({"derived": {"a": "ends[middle]"}}, r"there is no 'ends\[middle\]'"),
        ({"derived": {"a": "sd.real"}}, "there is no 'sd.real'"),
        ({"derived": {"a": "exp(sd)(1)"}}, "cannot be read"),
        ({"derived": {"a": "__import__('os')"}}, "there is no '__import__'"),
        ({"derived": {"a": lambda model, params: params["mean"][3]}}, "IndexError"),
        ({"derived": {"a": lambda model, params: params["slope"]}}, "Its params are"),
        ({"derived": {"a": lambda model, params: float(params["sd"])}}, "uses jax.numpy"),
    ],
)
def test_a_bad_question_is_refused_before_any_fit(question, message):
    with pytest.raises(ej.EcojaxError, match=message):
        ej.study(LINE, TRUTH, replicates=10**9, seed=0, **question)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.floats(0.1, 9), st.floats(-9, 9))
def test_text_is_the_arithmetic_that_it_reads_as(a, b):
    values = {"B/Bmsy": a, "B": b, "mean:I(x^2)": a + b, "p[1]": jnp.array(b)}
    text = "-B^2 + log(B/Bmsy) * mean:I(x^2) / 1e1 - logit(plogis(p[1]))"
    found = Expression.parse(text, values, "here")(values)
    assert found == pytest.approx(-(b**2) + np.log(a) * (a + b) / 10 - b, abs=1e-9)


@pytest.mark.slow
def test_a_function_of_density_keeps_the_variance_of_the_encounter_rate():
    lines = {"Sample.Label": range(24), "Effort": 10.0, "Density": 3.0, "Area": 100.0}
    plan = ej.distance.conventional(
        pd.DataFrame(lines | {"Region.Label": ["a", "b"] * 12}), truncation=0.2
    )
    derived = {
        "log": "log(density[a])",
        "twice": lambda model, params: 2 * model.derived(params)["density"],
        "ratio": "density[a] / density[b]",
    }
    study = ej.study(plan, {"scale": np.log(0.1)}, replicates=20, seed=0, derived=derived)
    table = study.table
    np.testing.assert_allclose(table["se(log)"], table["se(density[a])"] / table["density[a]"])
    np.testing.assert_allclose(table["se(twice[1])"], 2 * table["se(density[b])"])
    np.testing.assert_allclose(table["df(log)"], table["df(density[a])"], rtol=0.3)
    assert study.summary().at[("model", "log"), "truth"] == pytest.approx(np.log(3))
    assert table["se(ratio)"].isna().all()
