"""Several outcomes in each trial, against the whole covariance matrix written out."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

import ecojax as ej
from ecojax.core.runtime import compiled

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"trial": np.repeat(np.arange(60), 3), "outcome": list("abc") * 60})
DATA = DATA.sample(150, random_state=0, ignore_index=True)
ROWS, CODES = len(DATA), DATA["outcome"].map("abc".index).to_numpy()
DATA = DATA.assign(lab=DATA["trial"] // 6, site=RNG.integers(0, 5, ROWS))
DATA["vi"] = RNG.uniform(0.02, 0.1, ROWS)
MEANS, TAU2 = np.array([0.1, 0.5, -0.3]), np.array([0.2, 0.1, 0.3])
CORRELATIONS = np.array([[1, 0.6, -0.3], [0.6, 1, 0.2], [-0.3, 0.2, 1]])
PARTIALS = np.array([0.6, -0.3, (0.2 + 0.6 * 0.3) / np.sqrt(0.64 * 0.91)])
BETWEEN = CORRELATIONS * np.sqrt(np.outer(TAU2, TAU2))
TERM, X = "(0 + outcome | trial)", np.eye(3)[CODES]


def same(column):
    return DATA[column].to_numpy() == DATA[column].to_numpy()[:, None]


def sharing(column, correlation):
    errors = np.sqrt(np.outer(DATA["vi"], DATA["vi"]))
    return errors * (correlation * same(column) + (1 - correlation) * np.eye(ROWS))


SAMPLING, BY_TRIAL = sharing("trial", 0.4), BETWEEN[np.ix_(CODES, CODES)] * same("trial")
DATA["yi"] = RNG.multivariate_normal(MEANS[CODES], SAMPLING + BY_TRIAL, method="cholesky")
DATA[["va", "vb", "vc"]] = np.where(same("trial") @ X, SAMPLING @ X, np.nan)
COLUMNS = {"a": "va", "b": "vb", "c": "vc"}
PARAMS = {"moderators": MEANS, "tau2(trial)": TAU2, "cor(trial)": PARTIALS}
density = compiled(lambda model, params: model.log_density(params))


def analysis(data=DATA, **options):
    return ej.meta.analysis(data, **{"moderators": "~ 0 + outcome", "random": TERM} | options)


@pytest.fixture(scope="module")
def fit():
    return ej.fit(analysis(correlation=0.4))


def fitted_between(fit):
    correlations = np.eye(3)
    correlations[np.triu_indices(3, 1)] = fit.derived["estimate"].filter(like="correlation")
    errors = np.sqrt(fit.params["tau2(trial)"])
    return (correlations + correlations.T - np.eye(3)) * np.outer(errors, errors)


CASES = {
    "assumed": ({"correlation": 0.4}, {}, SAMPLING),
    "columns": ({"sampling_covariance": COLUMNS}, {}, SAMPLING),
    "matrix": ({"variance": SAMPLING, "random": "~ outcome | trial"}, {}, SAMPLING),
    "across trials": ({"variance": sharing("lab", 0.3)}, {}, sharing("lab", 0.3)),
    "nested and crossed": (
        {"correlation": 0.4, "random": [TERM, "lab", "site"]},
        {"sigma2": np.array([0.05, 0.07])},
        SAMPLING + 0.05 * same("lab") + 0.07 * same("site"),
    ),
    "two terms": (
        {"correlation": 0.4, "random": f"~ {TERM} + (0 + outcome || lab)"},
        {"tau2(lab)": TAU2 / 2},
        SAMPLING + np.diag(TAU2 / 2)[np.ix_(CODES, CODES)] * same("lab"),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_likelihood_is_that_of_the_whole_matrix(name):
    options, params, rest = CASES[name]
    expected = stats.multivariate_normal(MEANS[CODES], BY_TRIAL + rest).logpdf(DATA["yi"])
    model = analysis(method="ml", **options)
    assert model.parameters().keys() == (PARAMS | params).keys()
    assert density(model.bare(), PARAMS | params) == pytest.approx(expected, abs=1e-8)


def test_one_column_gives_each_trials_covariance_or_correlation():
    pairs = DATA[DATA["outcome"] != "c"]
    other = pairs["vb"].where(pairs["outcome"] == "a")  # in one row of each pair
    expected = analysis(pairs, correlation=0.4).covariance.sampling
    for options in ({"sampling_covariance": "cov"}, {"correlation": "r"}):
        model = analysis(pairs.assign(cov=other, r=0.4), **options)
        assert_allclose(model.covariance.sampling, expected)


def test_simulations_have_the_whole_covariance():
    options, params, rest = CASES["two terms"]
    model, keys = analysis(**options).bare(), jax.random.split(jax.random.key(0), 4000)
    draws = jax.jit(jax.vmap(lambda key: model.simulate(PARAMS | params, key).effects))(keys)
    white = np.linalg.solve(np.linalg.cholesky(BY_TRIAL + rest), (draws - MEANS[CODES]).T)
    assert np.abs(white @ white.T / 4000 - np.eye(ROWS)).max() < 0.085


def restricted_loglik(between):
    total = SAMPLING + between[np.ix_(CODES, CODES)] * same("trial")
    contrasts = linalg.null_space(X.T)
    return stats.multivariate_normal(cov=contrasts.T @ total @ contrasts).logpdf(
        DATA["yi"] @ contrasts
    )


def test_the_fit_is_the_peak_of_reml_with_the_errors_of_least_squares(fit):
    assert fit.converged
    assert fit.loglik == pytest.approx(restricted_loglik(fitted_between(fit)), abs=1e-7)
    for step in np.random.default_rng(1).normal(0, 3e-4, (6, 3, 3)):
        for moved in (fitted_between(fit) + sign * (step + step.T) for sign in (-1, 1)):
            assert restricted_loglik(moved) < fit.loglik
    total = SAMPLING + fitted_between(fit)[np.ix_(CODES, CODES)] * same("trial")
    covariance = np.linalg.inv(X.T @ np.linalg.solve(total, X))
    assert_allclose(fit.cov.iloc[:3, :3], covariance, rtol=1e-5)
    assert_allclose(fit.coef[:3], covariance @ X.T @ np.linalg.solve(total, DATA["yi"]), rtol=1e-5)
    assert "lack an outcome" in repr(fit)


def test_each_outcome_has_its_own_heterogeneity(fit):
    tau2, found = fit.params["tau2(trial)"], fit.predict(pd.DataFrame({"outcome": ["c", "a"]}))
    reach = stats.norm.ppf(0.975) * np.sqrt(found["se"] ** 2 + tau2[[2, 0]])
    assert_allclose(found["prediction_upper"], found["estimate"] + reach)
    weights = 1 / DATA["vi"][CODES == 1]
    typical = (len(weights) - 1) * weights.sum() / (weights.sum() ** 2 - weights @ weights)
    assert fit.derived.loc["I2[b]", "estimate"] == pytest.approx(tau2[1] / (tau2[1] + typical))
    for axes, name, mean in zip(fit.plot().axes, "abc", fit.coef, strict=False):
        assert axes.get_title() == name
        assert_allclose(
            axes.collections[1].get_offsets()[:, 0], DATA["yi"][DATA["outcome"] == name]
        )
        assert axes.patches[0].get_xy()[1, 0] == pytest.approx(mean)


def test_a_trials_effects_include_the_outcomes_that_it_lacks(fit):
    between, found = fitted_between(fit), ej.meta.group_effects(fit, "trial")
    inverse = np.linalg.inv(SAMPLING + between[np.ix_(CODES, CODES)] * same("trial"))
    left = inverse - inverse @ X @ np.linalg.solve(X.T @ inverse @ X, X.T @ inverse)
    trial = DATA["trial"].value_counts().idxmin()
    cross = between[:, CODES] * (DATA["trial"].to_numpy() == trial)
    assert_allclose(found.loc[str(trial), "estimate"], cross @ left @ DATA["yi"], rtol=1e-5)
    assert_allclose(found.loc[str(trial), "se"] ** 2, np.diag(between - cross @ left @ cross.T))


def test_an_outcomes_units_do_not_matter(fit):
    units = np.array([1, 1000, 0.01])
    data = DATA.assign(yi=DATA["yi"] * units[CODES], vi=DATA["vi"] * units[CODES] ** 2)
    scaled, factors = ej.fit(analysis(data, correlation=0.4)), [*units, *units**2, 1, 1, 1]
    assert scaled.converged
    assert_allclose(scaled.coef / factors, fit.coef, atol=1e-4)
    assert_allclose(scaled.se / factors, fit.se, rtol=1e-3)


def changed(**values):
    return DATA.assign(**{key: DATA[key].mask(DATA.index == 7, v) for key, v in values.items()})


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (changed(outcome="d"), {"moderators": "~ 1"}, r"row 7.*only one trial has the outcome 'd'"),
        (
            changed(va=0.5),
            {"sampling_covariance": COLUMNS},
            r"row \d+.*differs from that in.*alike",
        ),
        (
            DATA.assign(va=np.nan, vb=np.nan),
            {"sampling_covariance": COLUMNS},
            r"row \d+.*Fill in either",
        ),
        (DATA, {"sampling_covariance": {"a": "va"}}, "no column for b, c"),
        (DATA, {"sampling_covariance": "vi"}, r"row \d+.*differs from that in row.*same trial"),
        (DATA.assign(c=0.5), {"sampling_covariance": "c"}, "rows .* not positive definite"),
        (DATA.assign(r=1.5), {"correlation": "r"}, r"row 0.*1.5 is no correlation"),
        (DATA, {"correlation": 1}, "between -1 and 1"),
        (DATA, {"correlation": 0.4, "sampling_covariance": COLUMNS}, "given twice"),
        (DATA, {"sampling_covariance": COLUMNS, "random": "trial"}, "between a trial's outcomes"),
        (DATA, {"random": [TERM, "row"]}, "'row' is already part"),
        (DATA, {"random": [TERM, "trial"]}, "'trial' is already part"),
        (DATA, {"random": "~ (0 + site | trial)"}, r"factor\(outcome\)"),
        (DATA.drop_duplicates("trial"), {}, r"no trial has two outcomes.*\|\|"),
        (DATA, {"method": "dl"}, "DerSimonian-Laird estimates one variance"),
    ],
)
def test_bad_input_names_its_place_and_remedy(data, options, message):
    with pytest.raises(ej.EcojaxError, match=message):
        analysis(data, **options)


@pytest.mark.slow
def test_a_study_recovers_the_truth():
    table = ej.study(analysis(correlation=0.4), PARAMS, replicates=300, seed=0).table
    found, truth = table[list(ej.fit(analysis(correlation=0.4)).coef.index)], [*MEANS, *TAU2]
    assert (abs(found.mean()[:6] - truth) < 3.5 * found.sem()[:6]).all()
    assert_allclose(found.median()[6:], PARTIALS, atol=0.05)


@pytest.mark.slow
def test_it_keeps_the_contract():
    call = {
        "data": DATA,
        "moderators": "~ 0 + outcome",
        "random": TERM,
        "sampling_covariance": COLUMNS,
    }
    ej.kit.Contract("meta.analysis", call).check("saving", "command", "study", "sampling")
