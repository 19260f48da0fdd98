"""Theta-logistic growth, against the backward equation and the stationary distribution."""

import jax
import numpy as np
import pandas as pd
import pytest

import ecojax as ej
from ecojax import extinction
from tests.extinction import oracles
from tests.extinction.test_times import TABLE, stressed


def log_time(r, K, variance, start, mortality, catch, theta, **options):
    given = {"start": start, "mortality": mortality, "catch": catch, "theta": theta}
    return stressed(extinction.mean_time, r, K, variance, log=True, **given, **options)


def test_an_exponent_of_one_gives_the_tabled_times():
    for r, K, variance, time in TABLE:
        assert log_time(r, K, variance, K, 0, 0, 1) == pytest.approx(np.log(time), abs=1e-7)


@pytest.mark.parametrize(
    "case",
    [
        (0.1, 50.0, 0.05, 50.0, 0.0, 0.0, 2.39),
        (0.3, 200.0, 0.2, 200.0, 0.0, 0.0, 0.2),
        (1.9, 730.0, 0.002, 730.0, 0.0, 0.0, 2.0),
        (0.3, 1e7, 0.07, 2e7, 0.5, 0.0, 7.0),
        (0.8, 2e4, 0.01, 9e4, 0.1, 1000.0, 0.5),
        (0.1, 3e6, 2.5, 10.0, 0.0, 1e5, 3.0),
        (0.2, 5.0, 0.0, 15.0, 0.2, 0.3, 0.7),
        (0.2, 100.0, 0.05, 100.0, 0.0, 30.0, 12.0),
    ],
)
def test_log_times_solve_the_backward_equation(case):
    assert log_time(*case) == pytest.approx(oracles.log_mean_time(*case), abs=1e-6)


@pytest.mark.parametrize(
    "case",
    [
        (0.1, 50.0, 0.05, 100.0, 50.0, 0.0, 0.0, 2.39),
        (0.3, 200.0, 0.02, 30.0, 200.0, 0.0, 8.0, 0.5),
        (0.1, 500.0, 0.02, 40.0, 500.0, 0.2, 0.0, 5.0),
    ],
)
def test_probabilities_solve_the_backward_equation(case):
    options = dict(zip(("start", "mortality", "catch", "theta"), case[4:], strict=True))
    found = stressed(extinction.probability, *case[:4], **options)
    assert found == pytest.approx(oracles.probability(*case), rel=1e-3)


def test_ito_parameters_describe_the_same_population():
    r, K = extinction.to_ito(0.1, 50, 0.05, theta=2)
    assert (r, K) == pytest.approx((0.125, 50 * 1.25**0.5))
    assert extinction.to_stratonovich(r, K, 0.05, theta=2) == pytest.approx((0.1, 50))
    found = log_time(r, K, 0.05, 50, 0, 0, 2, calculus="ito")
    assert found == pytest.approx(log_time(0.1, 50, 0.05, 50, 0, 0, 2), abs=1e-7)
    with pytest.raises(ej.EcojaxError, match="theta must be finite and above zero"):
        extinction.mean_time(0.1, 50, 0.05, theta=0)


def test_the_slopes_are_those_of_the_times():
    point = np.array([0.1, 50, 0.05, 2.0])
    slopes = jax.jit(jax.grad(lambda p: extinction.mean_time(*p[:3], theta=p[3], log=True)))(point)
    for slope, step in zip(slopes, 1e-4 * np.diag(point), strict=True):
        ahead, behind = (log_time(*p[:3], p[1], 0, 0, p[3]) for p in (point + step, point - step))
        assert slope == pytest.approx((ahead - behind) / (2 * step.sum()), rel=1e-5)


def test_risks_keep_the_exponent():
    population = {"r": 0.2, "K": 60, "variance": 0.05, "theta": 2}
    table = extinction.risks(population, habitat_loss=0.3, toxicant=0.05, catch=[3, 5]).table
    cases = [(60, 0, 0), (42, 0, 0), (60, 0.05, 0), (60, 0, 3), (60, 0, 5)]
    expected = [oracles.log_mean_time(0.2, K, 0.05, 60, *rest, 2) for K, *rest in cases]
    np.testing.assert_allclose(table["log_mean_time"], expected, atol=1e-6)
    fished = np.roots([-0.2 / 60**2, 0, 0.2, -3]).max()
    np.testing.assert_allclose(table["equilibrium"], [60, 42, 60 * 0.75**0.5, fished, 0])


def test_simulated_paths_die_out_at_the_mean_time():
    paths = extinction.metapopulation(0.3, 10, 0.15, theta=4, replicates=2000).summary().iloc[0]
    exact, logistic = (np.exp(log_time(0.3, 10, 0.15, 10, 0, 0, theta)) for theta in (4, 1))
    assert abs(paths["estimate"] - exact) < 3 * paths["se"] < abs(logistic - exact)


def test_censuses_are_simulated_and_fitted_with_the_exponent():
    truth = {"r": 0.1, "K": 1e6, "variance": 0.004}
    plan = extinction.diffusion(pd.DataFrame({"year": range(4000)}), planned=True, theta=3)
    data = ej.simulate(plan, truth, seed=0).to_frame()
    # With many individuals (X / K)^theta is gamma, with mean 1 and variance theta variance / 2 r.
    felt = (data["count"] / 1e6) ** 3
    assert felt.mean() == pytest.approx(1, abs=0.03)
    assert felt.var() == pytest.approx(0.06, rel=0.12)
    fit = ej.fit(extinction.diffusion(data, theta=3))
    # The plain estimate of K is the mean size, which here is 0.7% less.
    assert abs(fit.coef - pd.Series(truth)).lt(3 * fit.se + [0, 1e4, 0]).all()
    quick = fit.model.shortcut().estimate(fit.model.sizes)
    assert [quick[name] for name in truth] == pytest.approx(fit.coef.tolist(), rel=1e-4)
    r, K, variance = fit.coef
    expected = oracles.log_mean_time(r, K, variance, theta=3)
    assert fit.derived["estimate"]["log_mean_time"] == pytest.approx(expected, abs=1e-6)
    assert extinction.risks(fit).table["log_mean_time"].item() == pytest.approx(expected, abs=1e-6)
