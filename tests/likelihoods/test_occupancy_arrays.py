from itertools import product

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, logit

import ecojax as ej
from ecojax import likelihoods
from tests.likelihoods.support import (
    KEY,
    assert_frequencies,
    assert_matches_to_second_order,
    density_of,
)

RANDOM = np.random.default_rng(0)
Y = 1.0 * (RANDOM.random((5, 3, 10)) < 0.3) * (RANDOM.random((5, 3, 1)) < 0.6)
Y[RANDOM.random(Y.shape) < 0.2] = Y[0, 0] = Y[1, 1] = Y[2, 2] = np.nan
WIND = RANDOM.uniform(0.5, 1, Y.shape)


def enumerated(y, occupancy, colonization, extinction, detection):
    total = 0
    for path in product((0, 1), repeat=y.shape[1]):
        chance = occupancy if path[0] else 1 - occupancy
        for t in range(len(path) - 1):
            change = (extinction if path[t] else colonization)[t]
            chance = chance * (change if path[t] != path[t + 1] else 1 - change)
        p = detection * np.array(path)[:, None]
        total += chance * np.where(np.isnan(y), 1, np.where(y == 1, p, 1 - p)).prod((1, 2))
    return np.log(total)


def test_dynamic_occupancy_equals_enumeration():
    def arguments(x):
        # What stands at a missed visit is never read.
        return Y, x[0] * WIND[:, 0, 0], x[1:3], x[3:5], x[5] * WIND + 0 * Y

    assert_matches_to_second_order(
        lambda x: likelihoods.dynamic_occupancy(*arguments(x)),
        lambda x: enumerated(*arguments(x)),
        [0.6, 0.2, 0.3, 0.1, 0.4, 0.5],
    )


def test_both_equal_their_models():
    site, season, visit = np.indices(Y.shape).reshape(3, -1)
    columns = {"site": site, "season": season, "visit": visit, "y": Y.ravel(), "w": WIND.ravel()}
    frame, detection = pd.DataFrame(columns), expit(0.3 - WIND) + 0 * Y
    params = {"occupancy": [logit(0.6)], "detection": [0.3, -1]}
    model = ej.occupancy.single_season(frame[season == 1], detection="~ w")
    found = likelihoods.single_season_occupancy(Y[:, 1], 0.6, detection[:, 1])
    assert_allclose(found, enumerated(Y[:, 1:2], 0.6, [], [], detection[:, 1:2]), atol=1e-13)
    assert_allclose(np.sum(found), density_of(model, params), rtol=1e-12)
    params |= {"colonization": [logit(0.2)], "extinction": [logit(0.3)]}
    model = ej.occupancy.dynamic(frame, detection="~ w")
    found = likelihoods.dynamic_occupancy(Y, 0.6, 0.2, 0.3, detection)
    assert_allclose(np.sum(found), density_of(model, params), rtol=1e-12)


def test_certainties_have_exact_values_and_slopes():
    def density(x):
        return likelihoods.dynamic_occupancy([[1, np.nan], [0, 0]], *x)

    # With an extinction of 1 the likelihood is psi p (e + (1 - e) (1 - p)^2), whatever gamma is.
    value, slope = jax.jit(jax.value_and_grad(density))(np.array([1.0, 0, 1, 1]))
    assert value == 0
    assert_allclose(slope, [1, 0, 1, 1])
    assert density([1, 0, 0, 1]) == -np.inf


@pytest.mark.parametrize("change", [0.2, [0.2], np.zeros(0)])
def test_one_season_has_no_changes(change):
    found = likelihoods.dynamic_occupancy([[[0, 0]], [[True, False]]], 0.6, change, change, 0.5)
    assert_allclose(np.exp(found), [0.4 + 0.6 / 4, 0.6 / 4])


def test_simulated_histories_have_their_likelihoods():
    truth = 0.6, [0.2, 0.5], [0.3, 0.1], [[0.5, 0.6], [0.7, 0.4], [0.3, 0.5]]
    y = likelihoods.simulate_dynamic_occupancy(KEY, *truth, size=(20_000, 3, 2))
    every = np.reshape(list(product((0, 1), repeat=6)), (-1, 3, 2))
    assert_frequencies(y, every, np.exp(likelihoods.dynamic_occupancy(every, *truth)))
    y = likelihoods.simulate_single_season_occupancy(KEY, np.full(5000, 0.6), [0.3, 0.8])
    assert_frequencies(y, every[:4, 2], [0.4 + 0.6 * 0.14, 0.6 * 0.56, 0.6 * 0.06, 0.6 * 0.24])
