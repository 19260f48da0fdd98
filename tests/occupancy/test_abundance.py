"""N-mixture and Royle-Nichols models: unmarked's answers, enumeration, and what users see."""

import json
from itertools import product

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, logsumexp, softmax

import ecojax as ej
from ecojax.occupancy.goodness_of_fit import chi_squares
from tests.drawing import assert_line
from tests.likelihoods.test_abundance_arrays import log_terms, log_terms_of_detections

SITES = 90
X = np.random.default_rng(0).normal(size=SITES)
n_mixture, royle_nichols = ej.occupancy.n_mixture, ej.occupancy.royle_nichols


def long(y, **of_sites):
    site, visit = np.indices(y.shape).reshape(2, -1)
    columns = {"site": site, "visit": visit + 1, "y": y.ravel()}
    return pd.DataFrame(columns | {name: values[site] for name, values in of_sites.items()})


def counted(means, detection, seed=1, visits=3):
    random = np.random.default_rng(seed)
    y = random.binomial(random.poisson(means)[:, None], detection, (len(means), visits))
    return np.where(random.random(y.shape) < [0] + [0.15] * (visits - 1), np.nan, y)


Y = counted(np.exp(1 + X / 2) * (np.arange(SITES) % 4 > 0), 0.5)
# Visits to a site are less alike than chance would have them.
UNALIKE = np.random.default_rng(0).multinomial(6, [1 / 3] * 3, SITES)


@pytest.fixture(scope="module")
def fit():
    return ej.fit(n_mixture(long(Y, x=X), abundance="~ x", mixture="zero_inflated"))


@pytest.fixture(scope="module")
def detections():
    return ej.fit(royle_nichols(long(Y.clip(max=1), x=X), abundance="~ x"))


def enumerated(coef):
    """The log chance of each site's records and each N, for either fixture."""
    means, detection = np.exp(coef[0] + coef[1] * X), expit(coef[2])
    if len(coef) == 3:
        return log_terms_of_detections(Y.clip(max=1), means, detection, top=80)
    return log_terms(Y, means, detection, zero_inflation=coef[3], top=80)


@pytest.mark.parametrize(
    "name", ["mallard_poisson", "mallard_negative_binomial", "woodthrush_royle_nichols"]
)
def test_unmarkeds_answers_from_default_settings(reference, name):
    case = json.loads((reference / "counts" / f"{name}.json").read_text())
    build, expected = getattr(ej.occupancy, case["constructor"].split(".")[1]), case["expected"]
    fit = ej.fit(build(reference / "counts" / case["data"][0], **case["model"]))
    assert fit.converged
    assert fit.loglik == pytest.approx(expected["loglik"], abs=1e-6)
    coef, se = fit.coef.copy(), fit.se.copy()
    if "dispersion" in coef:  # unmarked gives its log
        se["dispersion"] /= coef["dispersion"]
        coef["dispersion"] = np.log(coef["dispersion"])
    assert_allclose(coef, list(expected["coef"].values()), atol=1e-4)
    assert_allclose(se, list(expected["se"].values()), atol=1e-4)


@pytest.mark.parametrize("which", ["fit", "detections"])
def test_abundance_given_the_data_and_its_errors(which, request):
    fit, n = request.getfixturevalue(which), np.arange(80)
    coef, cov = fit.coef.to_numpy(), fit.cov.to_numpy()
    assert fit.converged
    assert fit.loglik == pytest.approx(logsumexp(enumerated(coef), 1).sum(), abs=1e-8)

    chances = softmax(enumerated(coef), 1)
    mean, variance = chances @ n, chances @ n**2 - (chances @ n) ** 2
    moved = [
        [softmax(enumerated(coef + s * h), 1) @ n for s in 1e-5 * np.eye(len(coef))]
        for h in (1, -1)
    ]
    slopes = np.subtract(*moved) / 2e-5
    sites, total = fit.predict("smoothed"), fit.derived.loc["smoothed_total"]
    assert_allclose(sites["estimate"], mean, 1e-8)
    assert_allclose(sites["se"] ** 2, variance + (slopes * (cov @ slopes)).sum(0), 1e-6)
    assert total["estimate"] == pytest.approx(mean.sum())
    assert total["se"] ** 2 == pytest.approx(variance.sum() + slopes.sum(1) @ cov @ slopes.sum(1))
    inside = (n >= sites[["lower"]].to_numpy()) & (n <= sites[["upper"]].to_numpy())
    assert 0.95 < (chances * inside).sum(1).mean() < 0.995


def test_expected_abundance_allows_for_the_extra_zeros(fit):
    intercept, slope, logit, extra = fit.coef
    means = np.exp(intercept + slope * X)
    assert_allclose(fit.predict()["estimate"], (1 - extra) * means)
    assert_allclose(fit.predict("occupancy")["estimate"], (1 - extra) * -np.expm1(-means))
    gradient = np.array([1 - extra, 0, 0, -1]) * np.exp(intercept)
    assert fit.predict(data={"x": 0})["se"].item() ** 2 == pytest.approx(
        gradient @ fit.cov @ gradient
    )
    expected = {
        "mean_abundance": (1 - extra) * means.mean(),
        "total_abundance": (1 - extra) * means.sum(),
        "mean_occupancy": (1 - extra) * -np.expm1(-means).mean(),
        "mean_detection": expit(logit),
    }
    assert_allclose(fit.derived["estimate"][list(expected)], list(expected.values()))
    with pytest.raises(ej.EcojaxError, match="Only surveyed sites"):
        fit.predict("smoothed", {"x": 0})


def test_the_figure_shows_each_site_and_each_covariate(fit):
    sites, effect = fit.plot().axes
    order, ranks = np.argsort(X), np.arange(SITES) + 1
    assert_line(sites.lines[1], ranks, fit.predict("smoothed")["estimate"].iloc[order])
    assert_line(sites.lines[2], ranks, np.nanmax(Y, 1)[order])
    x = effect.lines[0].get_xdata()
    assert_line(effect.lines[0], x, fit.predict(data={"x": x})["estimate"])


def test_counts_in_the_thousands_need_no_option():
    y = counted(5000 * np.exp(X[:40] / 2), 0.3)
    fit = ej.fit(n_mixture(long(y, x=X), abundance="~ x"))
    assert fit.converged
    assert (abs(fit.coef - [np.log(5000), 0.5, np.log(3 / 7)]) < 3 * fit.se).all()
    means, detection = (fit.predict(what)["estimate"] for what in ("abundance", "detection"))
    terms = log_terms(y, means, detection.iloc[0], top=int(1.2 * means.max()))
    assert fit.loglik == pytest.approx(logsumexp(terms, 1).sum(), abs=1e-7)


@pytest.mark.parametrize(
    ("build", "y"), [(n_mixture, UNALIKE), (royle_nichols, np.eye(3)[np.arange(SITES) % 3])]
)
def test_an_infinite_estimate_is_named(build, y):
    fit = ej.fit(build(long(y)))
    assert fit.unidentified == ("abundance:Intercept", "detection:Intercept")
    assert "Abundance runs to infinity" in fit.message


def test_known_detection_keeps_abundance_finite_however_small_it_is():
    fit = ej.fit(n_mixture(long(UNALIKE)), fixed={"detection:Intercept": -10.0})
    assert fit.converged
    assert fit.coef["abundance:Intercept"] == pytest.approx(10 + np.log(2), abs=1e-3)


def test_one_group_can_run_to_infinity_alone():
    second = np.arange(SITES) >= 60
    y = np.where(second[:, None], UNALIKE, counted(np.full(SITES, 4), 0.6))
    fit = ej.fit(n_mixture(long(y, g=np.where(second, "b", "a")), abundance="~ g", detection="~ g"))
    assert fit.unidentified == ("abundance:g[b]", "detection:g[b]")
    assert "runs to infinity at 30 of 90 sites" in fit.message


def test_a_mixture_that_is_not_needed_is_on_its_boundary():
    fit = ej.fit(n_mixture(long(1 + counted(np.full(SITES, 4), 0.7)), mixture="zero_inflated"))
    assert fit.boundary == ("zero_inflation",)
    assert "fit as well with mixture='poisson'" in fit.message


def test_detections_at_every_visit_set_no_limit():
    assert "no upper limit" in ej.fit(royle_nichols(long(np.ones((SITES, 3))))).message


def test_one_visit_is_not_enough():
    fit = ej.fit(n_mixture(long(np.where([1, 0, 0], Y, np.nan))))
    assert not fit.converged
    assert "Without repeat visits" in fit.message


@pytest.mark.slow
def test_a_study_judges_each_replicate_as_a_fit_would():
    """Some replicates need a window and some do not, and in some the estimate is infinite."""
    plan = ej.occupancy.abundance_survey(sites=30, visits=3, missing=0.1)
    truth = {"natural(abundance)": 215, "natural(detection)": 0.1}
    table = ej.study(plan, truth, replicates=16, seed=0, cores=1).table
    models = [ej.simulate(plan, truth, seed=0, replicate=k) for k in range(16)]
    fits = [ej.fit(n_mixture(model.to_frame())) for model in models]
    assert {bool(model.tally.degree.max() > 48) for model in models} == {False, True}
    assert table["status"].tolist() == [fit.status.value for fit in fits]
    assert set(table["status"]) == {"converged", "not identified"}
    assert_allclose(table["loglik"], [fit.loglik for fit in fits], atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("build", [n_mixture, royle_nichols])
def test_random_effects_are_integrated_out(build):
    group = np.arange(SITES) % 9
    y = counted(np.exp(np.linspace(-1.2, 1.2, 9)[group]), 0.4, visits=5)
    y, terms = (y, log_terms) if build is n_mixture else (y.clip(max=1), log_terms_of_detections)
    fit = ej.fit(build(long(y, group=group), abundance="~ 1 + (1 | group)"))
    assert fit.converged
    mean, logit, sd = fit.coef[
        ["abundance:Intercept", "detection:Intercept", "abundance:sd(group)"]
    ]
    effects = np.linspace(-4, 4, 201) * sd
    given = logsumexp(terms(y, np.exp(mean + effects)[:, None], expit(logit), top=120), -1)
    joint = given.reshape(len(effects), -1, 9).sum(1).T + stats.norm.logpdf(effects, 0, sd)
    exact = logsumexp(joint, 1, b=effects[1] - effects[0]).sum()
    assert fit.loglik == pytest.approx(exact, abs=0.1)  # the Laplace approximation's error
    assert fit.derived["se"].gt(0).all()


def test_pearsons_statistic_of_counts(fit):
    means = fit.predict()[["estimate"]].to_numpy() * expit(fit.coef.iloc[2]) + 0 * Y
    between = (np.nansum(Y - means, 1) ** 2 / np.nansum(means, 1)).sum()
    found = jax.jit(chi_squares)(fit.model.bare(), fit.params)
    assert_allclose(np.cumsum(found), [between, np.nansum((Y - means) ** 2 / means)])


def test_the_statistic_of_detections_runs_over_every_history(detections):
    y, coef, total = np.nan_to_num(Y.clip(max=1), nan=-1), detections.coef.to_numpy(), 0
    for history in map(np.array, product([0, 1], [-1, 0, 1], [-1, 0, 1])):
        if (cohort := ((y < 0) == (history < 0)).all(1)).any():
            means = np.exp(coef[0] + coef[1] * X[cohort])
            expected = np.exp(log_terms_of_detections(history, means, expit(coef[2]), top=80)).sum()
            total += ((y == history).all(1).sum() - expected) ** 2 / expected
    assert_allclose(jax.jit(chi_squares)(detections.model.bare(), detections.params), [total])


@pytest.mark.slow
def test_the_test_of_fit_finds_sites_that_vary_too_much():
    test = ej.fit(n_mixture(long(Y))).goodness_of_fit(replicates=99, cores=1)
    assert test.table.loc["between sites", "p"] == 0.01
    assert test.c_hat > 1.5
    assert "Pearson test of fit: 99 replicates" in repr(test)
    sound = ej.fit(n_mixture(long(counted(np.full(SITES, 3), 0.5))))
    assert sound.goodness_of_fit(replicates=99, cores=1).table["p"].gt(0.05).all()


@pytest.mark.parametrize("value", [2.5, -1])
def test_a_wrong_count_is_refused_with_its_row(value, tmp_path):
    table = long(UNALIKE.astype(float))
    table.loc[4, "y"] = value
    table.to_csv(tmp_path / "long.csv", index=False)
    with pytest.raises(ej.EcojaxError, match=f"row 6, column 'y': {value}.* not a whole number"):
        n_mixture(tmp_path / "long.csv")
    wide = table.pivot(index="site", columns="visit", values="y").add_prefix("y")
    wide.to_csv(tmp_path / "wide.csv")
    with pytest.raises(ej.EcojaxError, match=f"row 3, column 'y2': {value}.* not a whole number"):
        n_mixture(tmp_path / "wide.csv")


def test_other_mistakes_are_refused():
    with pytest.raises(ej.EcojaxError, match="replace every count above 0 with 1"):
        royle_nichols(long(Y))
    with pytest.raises(ej.EcojaxError, match="there are 2 seasons"):
        n_mixture(long(Y, season=np.arange(SITES) % 2))
    with pytest.raises(ej.EcojaxError, match="negative_binomial"):
        n_mixture(long(Y), mixture="NB")
    with pytest.raises(ej.EcojaxError, match="one value for each site"):
        n_mixture(long(Y), abundance="~ visit")
    with pytest.raises(ej.EcojaxError, match="only the Poisson"):
        ej.occupancy.abundance_survey(
            sites=9, visits=2, records="detections", mixture="zero_inflated"
        )


def test_wide_tables_dates_and_masked_visits_give_the_same_fit(fit):
    options = {"abundance": "~ x", "mixture": "zero_inflated"}
    wide = pd.DataFrame(Y, columns=["count1", "count2", "count3"]).assign(x=X)
    assert ej.fit(n_mixture(wide, **options)).loglik == pytest.approx(fit.loglik)

    table = long(np.nan_to_num(Y, nan=500), x=X).assign(effort=0 * Y.ravel())
    table["visit"] = [f"day {row % 7}" for row in range(len(table))]
    masked = ej.fit(n_mixture(table, detection="~ offset(effort)", **options))
    assert masked.loglik == pytest.approx(fit.loglik)
    assert f"lacks 'effort': {np.isnan(Y).sum()}," in repr(masked.model)
    made = table.dropna().set_index(["site", "visit"]).index
    assert sorted(masked.predict("detection").index) == sorted(made)


def test_a_table_of_planned_visits():
    plan = royle_nichols(long(Y).drop(columns="y"), planned=True)
    assert plan.priced_units() == {"site": SITES, "visit": Y.size}
    assert repr(plan).splitlines()[1:] == ["There are no detections yet: this is a planned survey."]
    with pytest.raises(ej.EcojaxError, match="planned survey"):
        ej.fit(plan)
