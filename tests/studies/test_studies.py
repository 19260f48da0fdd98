import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ecojax as ej
from tests.models import grouped_data, groups, line, trials

TRUTH = {"mean": [1, 0.3, 0.6], "sd": 0.5}


@pytest.fixture(scope="module")
def study():
    others = {"straight": (line(), {"fixed": {"mean:square": 0}})}
    return ej.study(line(), TRUTH, replicates=4000, seed=1, estimators=others)


def own(study):
    return study.table[study.table["estimator"] == "model"].dropna(axis=1, how="all")


def test_scores_match_the_theory_of_regression(study):
    scores = study.summary()
    slope, variance = scores.loc["model", "mean:x"], scores.loc["model", "variance"]
    sd = 0.5 / np.linalg.norm(line().x[:, 1])
    reach = 1.959964 * np.sqrt(37 / 40)
    expected = {
        "bias": 0,
        "rmse": sd,
        "coverage": 2 * stats.t.cdf(reach, 37) - 1,
        "power": stats.nct.sf(reach, 37, 0.3 / sd),
    }
    for measure, value in expected.items():
        assert abs(slope[measure] - value) < 4 * slope[f"{measure}_mcse"], measure
    assert slope["bias_mcse"] == pytest.approx(sd / np.sqrt(4000), rel=0.05)
    assert slope["rmse_mcse"] == pytest.approx(sd / np.sqrt(8000), rel=0.1)
    assert variance["truth"] == 0.25
    assert abs(variance["relative_bias"] + 3 / 40) < 4 * variance["relative_bias_mcse"]
    assert (slope["fits"], slope["failures"]) == (4000, 0)


def test_a_rival_is_scored_on_the_same_data(study):
    by_estimator = study.table.pivot(index="replicate", columns="estimator", values="mean:x")
    np.testing.assert_allclose(by_estimator["model"], by_estimator["straight"], atol=1e-5)
    intercept = study.summary().loc["straight", "mean:Intercept"]
    assert abs(intercept["bias"] - 0.6 * line().x[:, 2].mean()) < 4 * intercept["bias_mcse"]


def test_a_replicate_equals_the_single_fit_of_its_data(study):
    fit = ej.fit(ej.simulate(line(), TRUTH, seed=1, replicate=17))
    row = study.table.iloc[17]
    expected = pd.concat([fit.summary(), fit.derived])
    assert row["loglik"] == pytest.approx(fit.loglik, abs=1e-8)
    assert row[expected.index].tolist() == pytest.approx(expected["estimate"].tolist(), abs=1e-6)
    assert row["se(" + expected.index + ")"].tolist() == pytest.approx(
        expected["se"].tolist(), rel=1e-3
    )


def test_a_replicate_depends_on_the_seed_and_its_number_alone(study):
    short = ej.study(line(), TRUTH, replicates=301, seed=1, cores=1)
    pd.testing.assert_frame_equal(
        short.table.iloc[:, 2:], own(study).iloc[:301, 2:], check_exact=True
    )
    other = ej.study(line(), TRUTH, replicates=301, seed=2, cores=3)
    assert not np.isin(other.table["loglik"], study.table["loglik"]).any()


def test_a_quantity_set_by_fixed_values_has_no_coverage():
    summary = ej.study(line(), TRUTH, replicates=20, seed=1, fixed={"sd": 0.5}).summary()
    assert summary["coverage"].isna().loc["model"].to_dict() == {
        name: name == "variance" for name in summary.loc["model"].index
    }


def test_wide_batches_give_the_same_replicates(study):
    wide = ej.study(line(), TRUTH, replicates=21, seed=1, lanes=8)
    pd.testing.assert_frame_equal(wide.table.iloc[:, 2:], own(study).iloc[:21, 2:], atol=1e-7)


def test_failures_stay_in_the_table_and_the_counts():
    model = trials([1, 1, 1], [50, 50, 3])
    others = {"impossible": (model, {"fixed": {"c": 0}})}
    study = ej.study(
        model, {"a": 0.7, "b": 0.4, "c": 0.5}, replicates=400, seed=0, estimators=others
    )
    table, summary = own(study), study.summary()
    extreme = (table["c"] - 0.5).abs() > 0.4
    assert table["status"].tolist() == np.where(extreme, "boundary", "converged").tolist()
    assert summary.loc[("model", "a"), "failures"] == extreme.sum() > 50
    assert study.summary(boundary=True).loc[("model", "a"), "failures"] == 0
    assert summary.loc[("impossible", "a"), "fits"] == (table["c"] < 0.1).sum()
    assert (summary["fits"] + summary["failures"] == 400).all()
    assert "not finite" in repr(study)


def test_random_effects_are_redrawn_and_scored_against_their_draws():
    model, truth = groups(grouped_data(1.0)), {"mean": 2, "within": 0.7, "between": 1}
    study = ej.study(model, truth, replicates=600, seed=0)
    assert study.table["truth(first)"].std() == pytest.approx(1, rel=0.15)
    assert 0.92 < study.summary().loc[("model", "first"), "coverage"] < 0.98
    fit = ej.fit(ej.simulate(model, truth, seed=0, replicate=5))
    row = study.table.iloc[5]
    assert row["loglik"] == pytest.approx(fit.loglik, abs=1e-6)
    assert row["se(first)"] == pytest.approx(fit.derived.loc["first", "se"], rel=1e-3)


def test_the_plot_has_a_panel_for_each_name(study):
    for axes, name in zip(study.plot(["sd", "mean:x"]).axes, ["sd", "mean:x"], strict=True):
        assert axes.get_title() == name
        scores = study.summary().loc["model", name]
        counts, edges, _ = axes.patches[0].get_data()
        centre = np.average((edges[1:] + edges[:-1]) / 2, weights=counts)
        assert centre == pytest.approx(scores["mean"], abs=(edges[1] - edges[0]) / 2)
        assert axes.lines[0].get_xdata()[0] == scores["truth"]


def test_the_progress_bar_counts_every_fit(capsys):
    ej.study(line(), TRUTH, replicates=50, seed=0, progress=True)
    assert "50/50" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"truth": {"sd": 1}}, "no value for mean:Intercept, mean:x, mean:square"),
        ({"truth": TRUTH | {"sdd": 1}}, "Did you mean 'sd'"),
        ({"replicates": 0}, "replicates must be a whole number"),
        ({"level": 95}, "level must lie between 0 and 1"),
        ({"estimators": {"short": line().replace(x=np.eye(9, 3))}}, "'short' cannot take"),
        ({"estimators": {"model": line()}}, "Use another label"),
    ],
)
def test_bad_arguments_are_explained(changes, message):
    with pytest.raises(ej.EcojaxError, match=message):
        ej.study(line(), **{"truth": TRUTH, "replicates": 5, "seed": 0} | changes)


def test_the_parametric_bootstrap_agrees_with_the_hessian():
    fit = ej.fit(line(), fixed={"mean:square": 0})
    summary = ej.bootstrap(fit, replicates=4000, seed=0).summary()
    assert "mean:square" not in summary.index
    row, wald = summary.loc["mean:x"], fit.summary().loc["mean:x"]
    assert row["se"] == pytest.approx(wald["se"], rel=0.05)
    assert [row["lower"], row["upper"]] == pytest.approx([wald["lower"], wald["upper"]], abs=0.03)


def test_resampling_cases_gives_the_sandwich_error_and_statistics():
    model = line()
    fit = ej.fit(model, fixed={"mean:x": 0, "mean:square": 0})
    result = ej.bootstrap(
        fit, replicates=4000, seed=0, method="cases", statistic=lambda data, params: data.y.mean()
    )
    np.testing.assert_allclose(
        result.statistics["statistic"], result.table["mean:Intercept"], atol=1e-6
    )
    se = result.summary().loc["mean:Intercept", "se"]
    assert se == pytest.approx(model.y.std() / np.sqrt(40), rel=0.05)
