import json

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import ecojax as ej
from ecojax import extinction
from ecojax.extinction.density_independent import drifting_probability
from ecojax.extinction.shared.steps import censuses
from tests.cli.support import run
from tests.extinction import oracles

TRUTH = {"r": 0.6, "K": 400.0, "variance": 0.08}
YEARS = np.delete(np.arange(1981, 2026), [3, 10, 11, 30, 31])
SMALL = pd.DataFrame({"year": [1, 2, 3, 5, 6, 7], "count": [30.0, 42, 38, 25, 31, 36]})


@pytest.fixture(scope="module")
def fit():
    design = extinction.diffusion(pd.DataFrame({"year": YEARS}), generation_time=2, planned=True)
    data = ej.simulate(design, TRUTH, seed=3).to_frame()
    return ej.fit(extinction.diffusion(data, generation_time=2))


@pytest.fixture(scope="module")
def corrected(fit):
    return ej.correct_bias(fit, replicates=600, intervals=["r", "K", "log_mean_time"])


def test_the_likelihood_is_that_of_a_stationary_gaussian_process():
    model = extinction.diffusion(SMALL[::-1], generation_time=2)
    lags = np.abs(np.subtract.outer(*[SMALL["year"].to_numpy()] * 2)) / 2
    covariance = (0.08 * 35**2 + 35) / (2 * 0.6) * np.exp(-0.6 * lags)
    expected = stats.multivariate_normal(np.full(6, 35), covariance).logpdf(SMALL["count"])
    found = jax.jit(lambda params: model.log_density(params))(TRUTH | {"K": 35.0})
    assert found == pytest.approx(expected)


def test_the_shortcut_finds_the_same_maximum_as_the_optimiser(fit):
    assert fit.converged
    found = jax.jit(lambda sizes: fit.model.shortcut().estimate(sizes))(fit.model.sizes)
    assert {name: float(value) for name, value in found.items()} == pytest.approx(
        fit.coef.to_dict(), rel=1e-5
    )
    expected = np.log(2) + oracles.log_mean_time(*fit.coef)
    assert fit.derived.loc["log_mean_time", "estimate"] == pytest.approx(expected)


@pytest.mark.parametrize("r", [0.3, 3.0])
def test_simulated_censuses_have_the_stationary_gamma_moments(r):
    params, keys = (
        {"r": r, "K": 1e6, "variance": 0.2 * r},
        jax.random.split(jax.random.key(0), 4000),
    )
    sizes = np.asarray(_many(params, np.ones(20), keys)) / 1e6
    assert sizes.mean() == pytest.approx(1, abs=0.01)
    assert sizes.var() == pytest.approx(0.1, rel=0.07)


_many = jax.jit(jax.vmap(censuses, (None, None, 0)))


def test_k_is_tested_by_its_likelihood_ratio(fit):
    sizes, lags = np.asarray(fit.model.sizes), np.abs(np.subtract.outer(YEARS, YEARS)) / 2

    def deviance(r):
        correlation = np.exp(-r * lags)
        squares = (sizes - 550) @ np.linalg.solve(correlation, sizes - 550)
        return len(sizes) * np.log(squares) + np.linalg.slogdet(correlation)[1]

    best = optimize.minimize_scalar(deviance, bounds=(0.01, 5), options={"xatol": 1e-8})
    root, found = jax.jit(lambda p: fit.model.shortcut().test(p, sizes))(TRUTH | {"K": 550.0})
    assert found["r"] == pytest.approx(best.x, rel=1e-5)
    constant = len(sizes) * (1 + np.log(2 * np.pi / len(sizes)))
    assert root == pytest.approx(-np.sqrt(best.fun + constant + 2 * fit.loglik), rel=1e-6)


def test_corrected_values_reproduce_the_estimates_on_fresh_series(fit, corrected):
    assert corrected.converged
    table = corrected.summary().loc[["r", "K", "log_mean_time"]]
    assert (table["bias"].drop("K") > 0).all()
    assert ((table["lower"] < table["estimate"]) & (table["estimate"] < table["upper"])).all()
    quick, truth = fit.model.shortcut(), corrected.params
    simulate = jax.jit(jax.vmap(lambda key: quick.estimate(quick.simulate(truth, key))["r"]))
    fresh = np.asarray(simulate(jax.random.split(jax.random.key(9), 3000)))
    assert fresh[np.isfinite(fresh)].mean() == pytest.approx(fit.coef["r"], rel=0.08)
    axes = corrected.plot().axes[0]
    assert axes.get_xlabel() == "r"
    marked = {line.get_label(): line.get_xdata()[0] for line in axes.lines}
    assert marked == pytest.approx({"Uncorrected": fit.coef["r"], "Corrected": float(truth["r"])})


def test_a_correction_with_r_held_reproduces_the_other_estimates(fit):
    r = 0.1  # slow enough that the variance's estimate is biased
    corrected = ej.correct_bias(ej.fit(fit.model, fixed={"r": r}), replicates=600, intervals=False)
    table = corrected.summary()
    assert table.loc["r", ["estimate", "note"]].tolist() == [pytest.approx(r), "fixed"]
    correlation = np.exp(-r * np.abs(np.subtract.outer(YEARS, YEARS)) / 2)

    def estimates(sizes):
        """K and the variance by generalised least squares, for a series a row."""
        weights = np.linalg.solve(correlation, np.ones(len(YEARS)))
        mean = sizes @ weights / weights.sum()
        gaps = sizes - mean[:, None]
        spread = (gaps * np.linalg.solve(correlation, gaps.T).T).mean(1)
        return np.c_[mean, (2 * r * spread - mean) / mean**2]

    keys = jax.random.split(jax.random.key(9), 4000)
    fresh = np.asarray(_many(corrected.params, np.diff(YEARS) / 2, keys))
    observed = estimates(np.asarray(fit.model.sizes)[None])[0]
    gaps = estimates(fresh).mean(0) - observed
    assert (abs(gaps) < 3 * table.loc[["K", "variance"], "mc_error"]).all()


def test_a_spec_hands_the_correction_to_risks(fit, corrected, tmp_path):
    fit.model.to_frame().to_csv(tmp_path / "counts.csv", index=False)
    (tmp_path / "spec.toml").write_text(
        '[first]\ncommand = "fit extinction.corrected_fit"\ndata = "counts.csv"\n'
        "generation_time = 2\nreplicates = 600\n"
        '[second]\ncommand = "fit extinction.risks"\npopulation = { step = "first" }\n'
    )
    done = run("run", tmp_path / "spec.toml", "--json")
    assert done.exit_code == 0, done.stderr
    (row,) = json.loads(done.stdout)["second"]["risks"].values()
    expected = corrected.summary().loc["log_mean_time", "estimate"]
    assert row["log_mean_time"] == pytest.approx(expected, rel=1e-5)


def test_a_steady_rise_is_corrected_to_the_boundary_and_has_no_risks():
    counts = 400 * np.exp(0.04 * (YEARS - 2000) + 0.05 * (-1.0) ** YEARS)
    model = extinction.diffusion(pd.DataFrame({"year": YEARS, "count": counts}))
    corrected = ej.correct_bias(ej.fit(model), replicates=600, intervals=False)
    assert "r" in corrected.boundary
    with pytest.raises(ej.EcojaxError, match=r"bias alone can explain.*density_independent"):
        extinction.risks(corrected)


def test_an_uncorrelated_series_says_that_r_cannot_be_estimated(fit):
    counts = 400 + 90 * (-1.0) ** YEARS + np.random.default_rng(0).normal(0, 10, len(YEARS))
    zigzag = ej.fit(extinction.diffusion(pd.DataFrame({"year": YEARS, "count": counts})))
    assert "r cannot be estimated" in zigzag.message
    for analysis in (ej.correct_bias, extinction.risks):
        with pytest.raises(ej.EcojaxError, match="r cannot be estimated"):
            analysis(zigzag)


def test_catch_and_effort_are_scaled_and_gaps_are_masked():
    table = pd.DataFrame({"Year": range(7), "Catch": [6, 8, 0, 9, 4, 5, 7]})
    table["Effort"] = [2, 2, 0, 3, 1, None, 2]
    model = extinction.diffusion(table, scale=10)
    np.testing.assert_allclose(model.sizes, [30, 40, 30, 40, 35])
    np.testing.assert_allclose(model.gaps, [1, 2, 1, 2])
    assert "masked, in 2, 5" in repr(model)
    np.testing.assert_allclose(extinction.diffusion(model.to_frame(), scale=10).sizes, model.sizes)
    with pytest.raises(ej.EcojaxError, match="Give scale"):
        extinction.diffusion(table)


def test_dates_become_years():
    dated = SMALL.assign(year=[f"{2000 + year}-06-01" for year in SMALL["year"]])
    np.testing.assert_allclose(extinction.diffusion(dated).gaps, [1, 1, 2, 1, 1], atol=0.01)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"count": [30, 0, 38, 25, 31, 36]}, "row 1, column 'count': the size is zero"),
        ({"count": [30, 42, -1, 25, 31, 36]}, "row 2, column 'count': -1 is negative"),
        ({"count": [30, None, None, 25, 31, 36]}, "at least 5 censuses, and there are 4"),
        ({"count": 7}, "every size is the same"),
        ({"year": [1, 2, 3, 3, 6, 7]}, "row 3, column 'year': 3 is repeated"),
    ],
)
def test_bad_series_are_refused(change, message):
    with pytest.raises(ej.EcojaxError, match=message):
        ej.fit(extinction.diffusion(SMALL.assign(**change)))


def test_the_density_independent_fit_is_a_weighted_regression():
    declining = SMALL.assign(count=[90.0, 70, 81, 40, 44, 30])
    fit = ej.fit(extinction.density_independent(declining, threshold=5))
    gaps, changes = np.diff(declining["year"]), np.diff(np.log(declining["count"]))
    (r,), (squares,) = np.linalg.lstsq(np.sqrt(gaps)[:, None], changes / np.sqrt(gaps))[:2]
    assert fit.coef.tolist() == pytest.approx([r, squares / 5])
    shape = np.log(6) ** 2 / (squares / 5)
    times = stats.invgauss(np.log(6) / -r / shape, scale=shape)
    assert fit.derived.loc["mean_time", "estimate"] == pytest.approx(times.mean())
    risk = fit.predict([5, 20, 40])
    horizons = pd.DataFrame({"horizon": [5, 20, 40]})
    pd.testing.assert_frame_equal(fit.predict("probability", horizons), risk)
    with pytest.raises(ej.EcojaxError, match="not in both"):
        fit.predict(data=horizons, horizon=5)
    np.testing.assert_allclose(risk["estimate"], times.cdf([5, 20, 40]))
    assert risk["lower"].is_monotonic_increasing
    assert ((risk["lower"] < risk["estimate"]) & (risk["estimate"] < risk["upper"])).all()
    growing = jax.jit(drifting_probability)({"r": 0.1, "variance": 0.2}, 2.0, 1e6)
    assert growing == pytest.approx(np.exp(-2))
