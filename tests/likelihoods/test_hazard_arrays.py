import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import fixed_quad

import ecojax as ej
from ecojax import likelihoods
from tests.likelihoods.support import (
    KEY,
    assert_matches_to_second_order,
    assert_mean_score_is_zero,
    density_of,
)

NAN = np.nan
# AxB, B>A, A, no sighting, B>A with its first forward distance only, and A with none.
DISTANCE = np.array([0.0, 0.7, 1.1, NAN, 0.4, 0.9])
ORDER = np.array([[1, 1], [2, 1], [1, 0], [0, 0], [2, 1], [1, 0]])
FORWARD = np.array([[0.5, NAN], [2, 0.6], [1, NAN], [NAN, NAN], [1.5, NAN], [NAN, NAN]])
POINT = [1.5, 1.1, 0.8, 0.5, 1.4, 2.6, 2.0]


def parameters(x):
    return x[:2], x[2:4], x[4], x[5:]


def integral(function, low, high):
    return fixed_quad(np.vectorize(function), low, high, n=60)[0]


def by_formula(x):
    """The patterns' own formulas, for two independent observers."""
    sigma, mu, k, (across, ahead) = parameters(x)

    def a(x, y, j=0):
        return mu[j] * np.exp(-((x / sigma[j]) ** across) - (y / sigma[j]) ** ahead)

    def b(x, y):
        return a(x, y, 1)

    def either(x, y):
        return 1 - (1 - a(x, y)) * (1 - b(x, y))

    def quiet(who, x, low, high=9):
        return np.exp(-k * fixed_quad(lambda y: who(x, y), low, high, n=200)[0])

    def alone(who, other, x, y):
        return quiet(either, x, y) * k * who(x, y) * (1 - other(x, y))

    densities = [
        quiet(either, 0, 0.5) * k * a(0, 0.5) * b(0, 0.5),
        alone(b, a, 0.7, 2) * quiet(a, 0.7, 0.6, 2) * k * a(0.7, 0.6),
        alone(a, b, 1.1, 1) * quiet(b, 1.1, 0, 1),
        NAN,
        alone(b, a, 0.4, 1.5) * (1 - quiet(a, 0.4, 0, 1.5)),
        quiet(b, 0.9, 0) - quiet(either, 0.9, 0),
    ]
    return np.nan_to_num(np.log(densities / integral(lambda x: 1 - quiet(either, x, 0), 0, 2.5)))


@pytest.mark.slow
def test_sightings_equal_their_formulas():
    def density(x):
        return likelihoods.hazard_probability(
            DISTANCE[:4], ORDER[:4], FORWARD[:4], *parameters(x), 2.5
        )

    assert_matches_to_second_order(density, lambda x: by_formula(x)[:4], POINT, rtol=1e-7)


def test_missing_forward_distances_are_integrated_out_of_traced_data():
    def density(sigma, *data):
        each = likelihoods.hazard_probability(*data, sigma, *parameters(POINT)[1:], 2.5)
        return each.sum(), each

    slope, each = jax.jit(jax.grad(density, has_aux=True))(POINT[:2], DISTANCE, ORDER, FORWARD)
    assert_allclose(each, by_formula(POINT), rtol=1e-7)
    step = np.eye(7)[0] * 1e-5
    change = by_formula(POINT + step) - by_formula(POINT - step)
    assert_allclose(slope[0], change.sum() / 2e-5, rtol=1e-6)


def test_it_equals_the_model_of_three_observers():
    forward = np.array([[2, 1, 0.5], [1, NAN, NAN], [1.5, 0.2, NAN]])
    frame = pd.DataFrame(forward, columns=["forward", "forward2", "forward3"])
    frame = frame.assign(distance=[0.3, 1, 0.6], pattern=["C>B>A", "AxC", "A>B"])
    model = ej.distance.hazard_probability(frame, rate=5, speed=10, sigma="~ informed")
    params = {"sigma": np.log([1.5, 0.8]), "mu": [np.log(7 / 3)], "gamma": 2.2}
    order, sigma = [[3, 2, 1], [1, 0, 1], [1, 2, 0]], [1.5, 1.5, 1.2]
    found = likelihoods.hazard_probability(
        frame["distance"], order, forward, sigma, 0.7, 0.5, 2.2, observers="ABC"
    )
    assert_allclose(np.sum(found), density_of(model, params), rtol=1e-12)


@pytest.mark.slow
def test_simulated_sightings_have_that_width_and_that_density():
    truth = np.array(POINT)
    options = {"truncation": 2.5, "observers": "AC"}
    data = likelihoods.simulate_hazard_probability(KEY, *parameters(truth), **options, size=6000)
    seen = ~np.isnan(data[0])
    width = likelihoods.hazard_probability_width(*parameters(truth), **options)
    assert stats.binomtest(int(seen.sum()), 6000, float(width) / 2.5).pvalue > 1e-3

    def density(x, data):
        return likelihoods.hazard_probability(*data, *parameters(x), **options, complete=True)

    assert_mean_score_is_zero(density, truth, data)
