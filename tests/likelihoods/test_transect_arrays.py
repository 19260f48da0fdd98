import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import quad

import ecojax as ej
from ecojax import likelihoods
from tests.likelihoods.support import KEY, assert_matches_to_second_order, density_of

X = np.array([0.1, 0.25, np.nan, 0.5, 0.8, 1.2])
EDGES = np.array([0.1, 0.25, 0.6, 1.2])


def g(x, sigma, shape=None):
    return np.exp(-((x / sigma) ** 2) / 2) if shape is None else -np.expm1(-((x / sigma) ** -shape))


def area(low, high, *parameters):
    return quad(g, low, high, parameters, epsabs=1e-13, epsrel=1e-13)[0]


def test_a_half_normal_with_a_scale_for_each_sighting():
    scales = np.array([1, 1.2, 1, 0.8, 1.5, 2])

    def oracle(x):
        return np.nan_to_num(stats.truncnorm.logpdf(X, 0, 1.2 / (x * scales), scale=x * scales))

    assert_matches_to_second_order(
        lambda x: likelihoods.line_transect(X, x * scales + 0 * X, 1.2), oracle, [0.4]
    )


def test_a_hazard_rate_equals_quadrature():
    assert_matches_to_second_order(
        lambda x: likelihoods.line_transect(X, x[0], 1.2, shape=x[1], left=0.1),
        lambda x: np.nan_to_num(np.log(g(X, *x) / area(0.1, 1.2, *x))),
        [0.4, 2.5],
        rtol=1e-8,
    )


@pytest.mark.parametrize("cutpoints", [None, EDGES])
def test_it_equals_the_conventional_model(cutpoints):
    options = {"left": 0.1, "cutpoints": cutpoints}
    frame = pd.DataFrame({"distance": X}).dropna()
    model = ej.distance.conventional(frame, key="hazard_rate", truncation=1.2, **options)
    found = likelihoods.line_transect(X, 0.4, 1.2, shape=2.5, **options)
    expected = density_of(model, {"scale": np.log([0.4]), "shape": np.log([2.5])})
    assert_allclose(np.sum(found), expected, rtol=1e-12)
    if cutpoints is not None:
        masses = np.array([area(*EDGES[i : i + 2], 0.4, 2.5) for i in range(3)])
        shares = np.append(masses / masses.sum(), 1)
        assert_allclose(np.exp(found), shares[[0, 0, 3, 1, 2, 2]], rtol=1e-8)


def test_the_simulator_has_that_width_and_those_distances():
    options = {"shape": 2.5, "left": 0.1}
    x = np.asarray(likelihoods.simulate_line_transect(KEY, 0.4, 1.2, **options, size=20_000))
    width = likelihoods.line_transect_width(0.4, 1.2, **options)
    assert_allclose(width, area(0.1, 1.2, 0.4, 2.5), rtol=1e-8)
    edges = np.linspace(0.1, 1.2, 12)
    chances = [area(*edges[i : i + 2], 0.4, 2.5) / 1.1 for i in range(11)]
    counts = [*np.histogram(x[~np.isnan(x)], edges)[0], np.isnan(x).sum()]
    assert stats.chisquare(counts, 20_000 * np.append(chances, 1 - sum(chances))).pvalue > 1e-3
