import jax
import numpy as np
import pytest
from jax.scipy.stats import norm
from scipy import stats

import ecojax as ej
from ecojax.core.constraints import Bounds
from ecojax.studies.correction.search import Space, limit, match

SAMPLE = np.random.default_rng(0).normal(3, 2, 8)


def log_density(params, data):
    return norm.logpdf(data["y"], params["mean"], params["variance"] ** 0.5).sum()


def simulate(params, data, key):
    return {"y": params["mean"] + params["variance"] ** 0.5 * jax.random.normal(key, (8,))}


def derived(params, data):
    return {"sd": params["variance"] ** 0.5, "first": data["y"][0] - params["mean"]}


@pytest.fixture(scope="module")
def fit():
    parameters = {"mean": 0.0, "variance": ej.Parameter(1.0, "positive")}
    model = ej.custom(log_density, parameters, {"y": SAMPLE}, simulate=simulate, derived=derived)
    return ej.fit(model)


@pytest.mark.slow
def test_a_normal_sample_gets_the_exact_small_sample_answers(fit):
    corrected = ej.correct_bias(fit, replicates=1500, level=0.9)
    table, variance = corrected.summary(), SAMPLE.var(ddof=1)
    assert corrected.converged
    assert table.index.tolist() == ["mean", "variance", "sd"]
    assert abs(corrected.coef["variance"] - variance) < 3 * table.loc["variance", "mc_error"]
    assert table.loc["variance", "mc_error"] < 0.02 * variance
    se, ends = np.sqrt(variance / 8), table[["lower", "upper"]]
    student = stats.t(7, SAMPLE.mean(), se).interval(0.9)
    np.testing.assert_allclose(ends.loc["mean"], student, atol=0.2 * se)
    chi_squared = 7 * variance / stats.chi2(7).ppf([0.95, 0.05])
    np.testing.assert_allclose(ends.loc["variance"], chi_squared, rtol=0.12)
    np.testing.assert_allclose(ends.loc["sd"] ** 2, chi_squared, rtol=0.12)


def test_the_median_is_matched_whatever_the_cores(fit):
    one, two = (ej.correct_bias(fit, centre="median", intervals=False, cores=n) for n in (1, 2))
    expected = 8 * SAMPLE.var() / stats.chi2(7).median()
    assert one.coef["variance"] == pytest.approx(expected, rel=0.06)
    assert one.coef.equals(two.coef)


def test_fixed_values_stay_and_apply_to_the_refits(fit):
    known = ej.fit(fit.model, fixed={"mean": 3})
    table = ej.correct_bias(known, intervals=False).summary()
    assert table.loc["mean", ["estimate", "note"]].tolist() == [3, "fixed"]
    assert abs(table.loc["variance", "bias"]) < 3 * table.loc["variance", "mc_error"]


def matched(response):
    noise = stats.norm.ppf(np.linspace(0.01, 0.99, 200))[:, None] / 2
    space = Space(np.ones(1), np.full(1, 0.5), [Bounds(0)])
    return match(lambda values: response(values) + noise, space, median=False), space


def test_a_bias_larger_than_the_estimate_ends_on_the_bound():
    found, space = matched(lambda value: value + 2)
    assert found.found
    assert space.on_edge(found.values).all()


def test_estimates_that_no_truth_reproduces_are_not_corrected():
    assert not matched(lambda value: 0.8 * np.tanh(value))[0].found
    assert matched(lambda value: 3 * value)[0].values == pytest.approx(1 / 3, abs=0.01)


def test_a_limit_is_open_where_nothing_is_rejected():
    assert limit(lambda step: step**2 / 10, 1.96) == pytest.approx(19.6**0.5, abs=0.02)
    assert limit(np.tanh, 1.96) == np.inf
    assert limit(lambda step: step if step < 1 else np.nan, 1.96) == np.inf


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"replicates": 60}, "at least 80 replicates"),
        ({"centre": "mode"}, "centre cannot be"),
        ({"intervals": "varience"}, "Did you mean 'variance'"),
    ],
)
def test_bad_options_are_refused(fit, options, message):
    with pytest.raises(ej.EcojaxError, match=message):
        ej.correct_bias(fit, **options)
