"""The beta family and dispersion formulas, against SciPy and closed forms."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import ecojax as ej
from ecojax.core.runtime import compiled
from ecojax.regression import glm, r_squared, residuals
from ecojax.regression.shared.families import Beta

RNG, ROWS = np.random.default_rng(0), 300
DATA = pd.DataFrame({"x": RNG.normal(size=ROWS), "f": list("ab") * 150})
X = np.column_stack([np.ones(ROWS), DATA["x"]])
Z = np.column_stack([np.ones(ROWS), DATA["f"] == "b"])
TRUTH = np.array([-0.5, 0.7, 1.5, 1.2])


def shares(values):
    mean, precision = special.expit(X @ values[:2]), np.exp(Z @ values[2:])
    return stats.beta(mean * precision, (1 - mean) * precision)


DATA["y"] = shares(TRUTH).rvs(random_state=RNG)


@pytest.fixture(scope="module")
def fit():
    return ej.fit(glm("y ~ x", DATA, family="beta", dispersion="~ f"))


@pytest.mark.parametrize(
    ("link", "mean"),
    [("logit", special.expit(0.4)), ("probit", special.ndtr(0.4)), ("cloglog", 0.775038)],
)
def test_density_and_moments_match_scipy(link, mean):
    y, family = (
        np.array([1e-9, 0.2, 0.9, 1 - 1e-9]),
        Beta(np.full(4, 0.4), {"precision": 3.0}, link),
    )
    truth = stats.beta(3 * mean, 3 * (1 - mean))
    assert_allclose(family.log_density(Beta.summarise(y, None, 0)), truth.logpdf(y), atol=1e-4)
    assert_allclose([family.mean[0], family.variance[0]], truth.stats(), rtol=1e-5)


def test_draws_follow_the_density_and_stay_inside():
    draw = compiled(lambda p: Beta(np.full(20_000, -1.0), p, "logit").draw(jax.random.key(0)))
    for precision in (0.8, 5.0, 3000.0):
        truth = stats.beta(*precision * special.expit([-1, 1]))
        assert stats.kstest(draw({"precision": precision}), truth.cdf).pvalue > 0.002
    ends = np.asarray(draw({"precision": 1e-4}))
    assert 0 < ends.min() < ends.max() < 1
    assert ends.mean() == pytest.approx(special.expit(-1), abs=0.012)


def test_the_fit_is_scipys_maximum_and_near_the_truth(fit):
    best = optimize.minimize(lambda values: -shares(values).logpdf(DATA["y"]).sum(), TRUTH)
    assert fit.converged
    assert list(fit.coef.index[2:]) == ["dispersion:Intercept", "dispersion:f[b]"]
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-6)
    assert_allclose(fit.coef, best.x, atol=1e-4)
    assert (abs(fit.coef - TRUTH) < 3 * fit.se).all()


def test_predictions_and_residuals_use_each_rows_precision(fit):
    values = fit.coef.to_numpy()
    fitted, mean = shares(values), fit.predict()
    assert_allclose(mean["estimate"], fitted.mean())
    assert_allclose(special.logit(mean["upper"]), fit.predict("link")["upper"])
    assert_allclose(fit.predict("dispersion")["estimate"], np.exp(Z @ values[2:]))
    assert_allclose(residuals(fit), special.ndtri(fitted.cdf(DATA["y"])), atol=1e-8)
    assert_allclose(residuals(fit, "pearson"), (DATA["y"] - fitted.mean()) / fitted.std())


def test_a_plan_simulates_and_its_fit_is_saved(tmp_path):
    plan = glm("y ~ x", DATA[["x", "f"]], family="beta", dispersion="~ f", planned=True)
    drawn = ej.simulate(plan, {"mean": TRUTH[:2], "dispersion": TRUTH[2:]}, seed=0)
    assert stats.kstest(shares(TRUTH).cdf(drawn.to_frame()["y"]), "uniform").pvalue > 0.01
    ej.save(fit := ej.fit(drawn), tmp_path / "fit.ecojax")
    assert repr(ej.load(tmp_path / "fit.ecojax")) == repr(fit)


def test_the_deviance_is_against_the_likeliest_means():
    fit = ej.fit(glm("y ~ x", DATA, family="beta"))
    precision, y = fit.coef["precision"], DATA["y"].to_numpy()

    def logliks(mean):
        return stats.beta.logpdf(y, mean * precision, (1 - mean) * precision)

    grid = logliks(np.linspace(0.001, 0.999, 2000)[:, None])
    null, saturated = grid.sum(1).max(), grid.max(0).sum()
    expected = (fit.loglik - null) / (saturated - null)
    assert r_squared(fit)["deviance"] == pytest.approx(expected, abs=1e-4)


def test_a_hurdle_takes_true_zeros(fit):
    data = pd.concat([DATA, DATA[:100].assign(y=0.0), DATA[:1].assign(y=np.nan)])
    both = ej.fit(glm("y ~ x", data, family="beta", dispersion="~ f", zero="~ 1"))
    assert both.loglik == pytest.approx(fit.loglik + 100 * np.log(0.25) + 300 * np.log(0.75))
    assert_allclose(both.predict(DATA)["estimate"], 0.75 * fit.predict()["estimate"], rtol=1e-5)


@pytest.mark.parametrize("reml", [False, True])
def test_a_gaussian_dispersion_gives_each_groups_own_deviation(reml):
    fit = ej.fit(glm("y ~ f", DATA, family="gaussian", dispersion="~ 0 + f"), reml=reml)
    expected = DATA.groupby("f")["y"].std(ddof=int(reml))
    assert_allclose(np.exp(fit.coef.filter(like="dispersion")), expected, rtol=1e-5)


@pytest.mark.parametrize("family", ["gamma", "lognormal", "negative_binomial", "tweedie"])
def test_any_dispersion_by_group_is_that_of_separate_models(family):
    data = DATA.assign(y=np.ceil(20 * DATA["y"]))[:20]
    whole = glm("y ~ 1", data, family=family, dispersion="~ 0 + f")
    params, own = {"mean": np.array([2.0]), "power": np.array(1.4)}, np.array([0.7, 1.6])
    density = compiled(lambda model, params: model.log_density(params))
    parts = [
        density(glm("y ~ 1", rows, family=family).bare(), params | {whole.spread: value})
        for (_, rows), value in zip(data.groupby("f"), own, strict=True)
    ]
    assert density(whole.bare(), params | {"dispersion": np.log(own)}) == pytest.approx(sum(parts))


@pytest.mark.parametrize(
    ("value", "options", "message"),
    [
        (0, {}, r"row 7, column 'y'.*above 0.*hurdle=True"),
        (1, {}, r"row 7, column 'y'.*below 1.*1 minus the share"),
        (1, {"hurdle": True}, r"row 7.*below 1"),
        (35, {}, r"row 7.*Divide percentages by 100"),
        (-0.1, {}, r"row 7.*cannot be negative"),
        (0.5, {"dispersion": "y ~ f"}, "Begin it with ~"),
        (0.5, {"dispersion": "~ f", "family": "poisson"}, "takes no dispersion formula.*beta"),
    ],
)
def test_bad_input_names_its_row_and_remedy(value, options, message):
    data = DATA.assign(y=DATA["y"].mask(DATA.index == 7, value))
    with pytest.raises(ej.EcojaxError, match=message):
        glm("y ~ x", data, **{"family": "beta"} | options)
