"""Regressions without random effects, against closed forms and Newton's method by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import ecojax as ej
from ecojax.regression import glm, overdispersion, r_squared, residuals, subsets
from ecojax.regression.glm.residuals import probability_bounds
from tests.drawing import assert_line, texts
from tests.helpers import assert_lowers_for_cuda

RNG, ROWS = np.random.default_rng(3), 400
DATA = pd.DataFrame({"x": RNG.normal(size=ROWS), "z": RNG.normal(size=ROWS), "f": list("ab") * 200})
DATA["effort"] = RNG.uniform(1, 3, ROWS)
DATA["count"] = RNG.negative_binomial(3, 3 / (3 + DATA["effort"] * np.exp(0.3 + 0.5 * DATA["x"])))
DATA["present"] = 1 * (DATA["count"] > 2)
COUNTS = "count ~ x + z + f + offset(log(effort))"
X = np.column_stack([np.ones(ROWS), DATA["x"], DATA["z"], DATA["f"] == "b"])


def poisson_by_hand(columns=X):
    """Coefficients, their covariance and the fitted means."""
    slopes = np.zeros(columns.shape[1])
    for _ in range(40):
        mean = DATA["effort"].to_numpy() * np.exp(columns @ slopes)
        covariance = np.linalg.inv(columns.T * mean @ columns)
        slopes += covariance @ columns.T @ (DATA["count"] - mean)
    return slopes, covariance, mean


@pytest.fixture(scope="module")
def poisson():
    return ej.fit(glm(COUNTS, DATA, family="poisson"))


@pytest.fixture(scope="module")
def logistic():
    return ej.fit(glm("present ~ x + z + f", DATA, family="binomial"))


def test_poisson_and_its_predictions(poisson):
    slopes, covariance, mean = poisson_by_hand()
    assert_allclose(poisson.coef, slopes, atol=1e-8)
    assert_allclose(poisson.cov, covariance, rtol=1e-5)
    new = DATA.assign(x=DATA["x"].where(DATA.index != 5)).set_axis(DATA.index + 100)
    found, kept = poisson.predict(new), np.arange(ROWS) != 5
    assert found.index.equals(new.index)
    assert found.loc[105, ["estimate", "se"]].isna().all()
    assert_allclose(found["estimate"][kept], mean[kept])
    assert_allclose(
        found["se"][kept], (mean * np.sqrt((X @ covariance * X).sum(1)))[kept], rtol=1e-5
    )


def test_quasi_likelihood_scales_by_pearson(poisson):
    slopes, covariance, mean = poisson_by_hand()
    c_hat = ((DATA["count"] - mean) ** 2 / mean).sum() / (ROWS - 4)
    fit = ej.fit(glm(COUNTS, DATA, family="quasipoisson"))
    assert_allclose(fit.coef, slopes, atol=1e-8)
    assert_allclose(fit.cov, c_hat * covariance, rtol=1e-5)
    assert fit.derived.loc["overdispersion", "estimate"] == pytest.approx(c_hat)
    test = overdispersion(poisson)
    assert test["estimate"] == pytest.approx(c_hat)
    assert 1 < test["lower"] < c_hat < test["upper"]
    assert test["p"] < 0.001


def test_the_bootstrap_test_passes_true_poisson_counts(poisson):
    data = DATA.assign(count=RNG.poisson(poisson_by_hand()[2]))
    null = ej.fit(glm(COUNTS, data, family="poisson"))
    test = overdispersion(null, method="parametric", replicates=400)
    chi_square = stats.chi2.sf(test["estimate"] * test["df"], test["df"])
    assert test["p"] == pytest.approx(chi_square, abs=0.1)
    assert overdispersion(null)["p"] == pytest.approx(chi_square, abs=0.1)


def test_gaussian_is_least_squares_in_any_units():
    data = DATA.assign(x=2000 + DATA["x"], grams=1e7 * (5 + DATA["x"] + DATA["z"]))
    fit = ej.fit(glm("I(grams + 1) ~ x", data, family="gaussian"))
    line = stats.linregress(data["x"], data["grams"] + 1)
    assert fit.converged
    assert_allclose(fit.coef[:2], [line.intercept, line.slope], rtol=1e-7)
    assert fit.se["mean:x"] == pytest.approx(line.stderr * np.sqrt(1 - 2 / ROWS), rel=1e-5)
    assert_allclose(r_squared(fit)[["cox_snell", "deviance", "efron"]], line.rvalue**2, rtol=1e-6)


def test_pseudo_r_squared(logistic):
    y, chance = DATA["present"], special.expit(X @ logistic.coef)
    null = stats.bernoulli.logpmf(y, y.mean()).sum()
    cox_snell = 1 - np.exp(2 * (null - stats.bernoulli.logpmf(y, chance).sum()) / ROWS)
    found = r_squared(logistic)
    assert_allclose(found[["mcfadden", "deviance"]], 1 - logistic.loglik / null, rtol=1e-6)
    assert found["nagelkerke"] == pytest.approx(cox_snell / (1 - np.exp(2 * null / ROWS)))
    assert found["tjur"] == pytest.approx(chance[y == 1].mean() - chance[y == 0].mean())


def test_spellings_of_a_binomial_response(logistic):
    words = DATA.assign(present=np.where(DATA["present"], "yes", "no"))
    model = glm("present ~ x + z + f", words, family="binomial")
    assert "that of 'yes'" in model.info.notes[0]
    assert_allclose(ej.fit(model).coef, logistic.coef)
    totals = pd.DataFrame({"hits": [3, 0, 7], "n": [9, 0, 8]})
    paired = glm("cbind(hits, n - hits) ~ 1", totals, family="binomial")
    assert "no trials: 1" in paired.info.notes[0]
    for model in (paired, glm("hits ~ 1", totals, family="binomial", trials="n")):
        assert ej.fit(model).coef.iloc[0] == pytest.approx(special.logit(10 / 17))


def test_masked_and_weighted_rows(poisson):
    junk = pd.DataFrame({"x": [np.nan, 1], "z": 0, "f": "a", "effort": 1, "count": [9e9, np.nan]})
    data = pd.concat([DATA[:-2], junk], ignore_index=True).assign(w=2)
    model = glm(COUNTS, data, family="poisson", weights="w")
    assert [note[-21:] for note in model.info.notes] == [
        "1, the first row 399.",
        "1, the first row 398.",
    ]
    rest = glm(COUNTS, data, family="poisson")
    doubled, once = ej.fit(model), ej.fit(rest)
    assert doubled.loglik == pytest.approx(2 * once.loglik)
    mean = data["effort"][:-2] * np.exp(X[:-2] @ once.coef)
    assert once.loglik == pytest.approx(stats.poisson.logpmf(DATA["count"][:-2], mean).sum())
    assert np.isnan(residuals(once)).nonzero()[0].tolist() == [398, 399]


@pytest.mark.parametrize("complete", [True, False])
def test_separation_is_named(logistic, complete):
    present = DATA["x"] > 0 if complete else DATA["present"] * (DATA["f"] == "a")
    fit = ej.fit(glm("present ~ x + z + f", DATA.assign(present=1 * present), family="binomial"))
    assert not fit.converged
    assert ("mean:x" if complete else "mean:f[b]") in fit.message.split("Separation:")[1]
    assert complete or np.isfinite(fit.se.drop("mean:f[b]")).all()


def test_the_poisson_limit_is_named():
    fit = ej.fit(
        glm("count ~ 1", pd.DataFrame({"count": [2, 3, 4] * 9}), family="negative_binomial")
    )
    assert fit.boundary == ("dispersion",)
    assert "family='poisson'" in fit.message


def test_the_double_negative_binomial_is_recovered_and_saved(tmp_path):
    x = np.random.default_rng(0).normal(size=3000)
    plan = glm("y ~ x", pd.DataFrame({"x": x}), family="double_negative_binomial", planned=True)
    truth = {
        "mean:Intercept": 1.0,
        "mean:x": 0.5,
        "dispersion": 2,
        "extra": 4,
        "extra_dispersion": 3,
    }
    fit = ej.fit(ej.simulate(plan, truth, seed=1), starts=1)
    assert fit.converged
    assert (abs(fit.coef - pd.Series(truth)) < 3 * fit.se).all()
    assert fit.se["extra"] < 0.5
    assert stats.kstest(residuals(fit), "norm").pvalue > 0.01
    ej.save(fit, tmp_path / "fit")
    assert_allclose(residuals(ej.load(tmp_path / "fit")), residuals(fit))
    assert_lowers_for_cuda(fit.model)


@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("tweedie", {}),
        ("gaussian", {}),
        ("lognormal", {"zero": "~ x"}),
        ("binomial", {"zero": "~ 1", "trials": 6}),
        ("negative_binomial", {"hurdle": True}),
    ],
)
def test_quantiles_of_simulated_responses_are_uniform(family, options):
    plan = glm("y ~ x", pd.concat([DATA] * 10), family=family, planned=True, **options)
    truth = {key: np.asarray(p.start) + 0.3 for key, p in plan.parameters().items()}
    low, high = probability_bounds(ej.simulate(plan, truth, seed=0), truth)
    assert (
        stats.kstest(np.random.default_rng(1).uniform(low, np.maximum(low, high)), "uniform").pvalue
        > 0.01
    )


def test_a_study_covers_and_saved_fits_predict(poisson, tmp_path):
    summary = ej.study(poisson.model, poisson, replicates=400, seed=0).summary()
    assert (abs(summary["coverage"] - 0.95) < 0.04).all()
    ej.save(poisson, tmp_path / "fit")
    assert_allclose(ej.load(tmp_path / "fit").predict()["estimate"], poisson_by_hand()[2])


def test_figures_show_the_residuals_and_the_fitted_curves(poisson):
    errors, (quantiles, by_mean) = residuals(poisson, "quantile", seed=0), poisson.plot().axes
    assert_allclose(quantiles.lines[1].get_ydata(), np.sort(errors))
    assert_line(by_mean.lines[1], poisson_by_hand()[2], errors)
    (axes,) = poisson.plot("x", "f").axes
    assert texts(axes.get_legend().texts) == ["a", "b"]
    (x, first), (_, second) = (line.get_xydata().T for line in axes.lines)
    slopes = poisson_by_hand()[0]
    assert_allclose(np.diff(np.log(first)) / np.diff(x), slopes[1], rtol=1e-6)
    assert_allclose(np.log(second / first), slopes[3], rtol=1e-6)


def test_the_common_spellings_equal_the_older_ones(poisson):
    expected = poisson.predict(DATA, what="link")
    assert poisson.predict("link", DATA).equals(expected)
    assert poisson.predict(what="link", data=DATA).equals(expected)
    assert "new_groups" in poisson.predict.__doc__
    table = poisson.residuals(seed=1)
    assert_allclose(table["residual"], residuals(poisson, seed=1))
    assert_allclose(table["observed"] - table["fitted"], residuals(poisson, "response"))
    assert_allclose(poisson.residuals("pearson")["residual"], residuals(poisson, "pearson"))
    test = poisson.goodness_of_fit(replicates=50)
    assert_allclose(test.table.loc["c_hat"], overdispersion(poisson, replicates=50))
    assert "c_hat" in repr(test)
    assert len(test.plot().axes) == len(poisson.plot("residuals").axes) == 2
    old, new = (one.axes[0] for one in (poisson.plot("x", "f"), poisson.plot(what=("x", "f"))))
    assert_line(new.lines[1], *old.lines[1].get_data())
    with pytest.raises(ej.EcojaxError, match="Did you mean 'pearson'"):
        poisson.residuals("person")


def test_all_subsets(poisson):
    found = subsets(poisson.model)
    assert len(found.table) == 8
    criteria, slopes = {}, {}
    for label, has in found.terms.iterrows():
        columns = np.array([True, *has[["x", "z", "f"]]])
        slopes[label], k = np.zeros(4), columns.sum()
        slopes[label][columns], _, mean = poisson_by_hand(X[:, columns])
        deviance = -2 * stats.poisson.logpmf(DATA["count"], mean).sum()
        criteria[label] = deviance + 2 * k * ROWS / (ROWS - k - 1)
    assert_allclose(found.table["AICc"], list(criteria.values()))
    weights = special.softmax(-pd.Series(criteria).to_numpy() / 2)
    chosen = np.searchsorted(weights.cumsum(), 0.9) + 1
    assert 1 < found.table["chosen"].sum() == chosen < 8
    averaged = np.average(list(slopes.values())[:chosen], 0, weights[:chosen])
    assert_allclose(found.average()["estimate"], averaged, atol=1e-7)
    assert found.importance["x"] == pytest.approx(1)
    conditional = found.average(conditional=True)
    assert_allclose(conditional["estimate"] * conditional["weight"], averaged, atol=1e-7)
    assert "models hold" in repr(found)


def test_subsets_respect_interactions(poisson):
    model = glm("count ~ x * z + offset(log(effort))", DATA, family="poisson")
    assert set(subsets(model).fits) == {"1", "x", "z", "x + z", "x + z + x:z"}
    assert set(subsets(model, keep=["z"]).fits) == {"z", "x + z", "x + z + x:z"}
    assert set(subsets(model, keep=["Mean: X:z"]).fits) == {"x + z + x:z"}


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("count ~ x + I(2 * x)", {}, "'I(2*x)' can be computed from 'x'"),
        ("~ x", {}, "has no response"),
        ("x ~ z", {}, "a count cannot be negative"),
        ("effort ~ z", {}, "row 0, column 'effort'"),
        ("count ~ x", {"family": "poison"}, "Did you mean 'poisson'?"),
        ("count ~ x", {"family": "gamma"}, "add hurdle=True"),
        ("count ~ x", {"family": "binomial"}, "cbind(successes, failures)"),
        ("count ~ x", {"family": "binomial", "trials": 2}, "more successes than trials"),
        ("count ~ x", {"link": "logit"}, "link of the poisson family"),
        ("log(count) ~ x", {"family": "gaussian"}, "not a finite number where count is 0"),
        ("present ~ x", {"family": "binomial", "zero": "~1"}, "cannot be told from a failure"),
        ("count ~ (1 | f)", {"family": "quasipoisson"}, "negative_binomial"),
        ("I(0 * x) ~ x", {"family": "gaussian"}, "no variation"),
    ],
)
def test_mistakes_are_named(formula, options, message):
    with pytest.raises(ej.EcojaxError) as error:
        glm(formula, DATA, **{"family": "poisson"} | options)
    assert message in str(error.value)
