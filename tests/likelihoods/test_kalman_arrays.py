import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

import ecojax as ej
from ecojax import likelihoods
from tests.contract.cases.decomposition import litter
from tests.likelihoods.support import KEY, assert_matches_to_second_order, density_of

RANDOM = np.random.default_rng(0)
Y, SLOPE, LOADING = RANDOM.normal(size=(3, 5)), *RANDOM.uniform(0.5, 1.2, (2, 5))
Y[0, 0] = Y[1, 2:4] = Y[2, 4] = np.nan
TRUTH = 1.0, 0.7, SLOPE, 0.5, 0.3


def dense(mean, sd, slope, process_sd, observation_sd):
    """The mean and covariance of the states, and the covariance of y."""
    kept = np.cumprod(np.append(1, slope))
    effects = np.tril(kept[:, None] / kept)[1:] * np.append(sd, np.full(5, process_sd))
    cov = effects @ effects.T
    return mean * kept[1:], cov, cov * np.outer(LOADING, LOADING) + observation_sd**2 * np.eye(5)


def test_the_likelihood_is_that_of_a_dense_normal():
    def oracle(x):
        mean, _, cov = dense(x[0], x[1], x[2] * SLOPE, x[3], x[4])
        return [
            stats.multivariate_normal.logpdf(y[seen], (LOADING * mean)[seen], cov[seen][:, seen])
            for y, seen in zip(Y, ~np.isnan(Y), strict=True)
        ]

    def filtered(x):
        return likelihoods.kalman(Y, x[0], x[1], x[2] * SLOPE, x[3], x[4], loading=LOADING + 0 * Y)

    assert_matches_to_second_order(filtered, oracle, [1, 0.7, 0.9, 0.5, 0.3])


def test_the_smoother_is_the_conditional_normal():
    (mean, cov, total), seen = dense(*TRUTH), ~np.isnan(Y[1])
    shared = (cov * LOADING)[:, seen]
    gain = shared @ np.linalg.inv(total[seen][:, seen])
    expected = mean + gain @ (Y[1] - LOADING * mean)[seen], np.diag(cov - gain @ shared.T)
    assert_allclose(likelihoods.kalman_smoother(Y[1], *TRUTH, loading=LOADING), expected)


def test_it_equals_the_litter_model():
    bags = litter()["data"].query("site == 0 and month < 8")
    model = ej.decomposition.litter(bags, initial=10.0)
    monthly = bags.pivot(index="replicate", columns="month", values="mass")
    y = monthly.reindex(columns=range(1, 8))
    expected = density_of(model, {"k": 0.1, "process_sd": 0.2, "observation_sd": 0.3})
    assert_allclose(np.sum(likelihoods.kalman(y, 10, 0, np.exp(-0.1), 0.2, 0.3)), expected)


def test_simulated_series_have_that_normal():
    drawn = likelihoods.simulate_kalman(KEY, *TRUTH, loading=LOADING, size=(4000, 5))
    mean, *covs = dense(*TRUTH)
    for values, centre, cov in zip(drawn, (LOADING * mean, mean), covs[::-1], strict=True):
        white = np.linalg.solve(np.linalg.cholesky(cov), (np.asarray(values) - centre).T)
        assert_allclose(white @ white.T / 4000, np.eye(5), atol=0.08)
        assert_allclose(white.mean(1), 0, atol=0.06)
