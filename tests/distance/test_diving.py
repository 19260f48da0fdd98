"""Long divers, against a closed form and against the simulator."""

import numpy as np
import pandas as pd
import pytest

import ecojax as ej
from ecojax.core.runtime import compiled
from ecojax.numerics.quadrature import gauss_legendre
from tests.helpers import assert_lowers_for_cuda

PLAN = pd.DataFrame({"Sample.Label": range(4), "Effort": 100, "Animals": 25_000})
DIVES = pd.DataFrame({"surface": [2, 5, 1, 3.0], "dive": [30, 4, 12, 50.0]})
PARAMS = {"sigma": np.log([1.2]), "hazard": np.log([0.9]), "gamma": np.array(2.0)}


def planned(dives):
    return ej.distance.availability(PLAN, dives, speed=0.2, truncation=4, horizon=6)


@compiled
def curves(model, x, y):
    density = model.cycles.log_first_sighting(model.hazard(PARAMS), x, y)
    return model.detection(PARAMS, x), density, model.effective(PARAMS)[0]


@pytest.fixture(scope="module")
def grid():
    nodes, weights = gauss_legendre(30)
    return np.repeat(4 * nodes, 30), np.tile(6 * nodes, 30), 24 * np.outer(weights, weights).ravel()


def test_an_animal_that_never_dives_has_the_continuous_hazard(grid):
    x, y, _ = grid
    found = curves(planned(DIVES.assign(surface=20, dive=0)).bare(), x, y)[0]
    exposure = 0.9 / 0.2 * 1.2 * np.sqrt(np.pi) / 2 * np.exp(-((x / 1.2) ** 2))
    np.testing.assert_allclose(found, -np.expm1(-exposure), atol=1e-7)


def test_the_density_integrates_to_one_and_matches_the_simulator(grid):
    (x, y, weights), model = grid, planned(DIVES)
    _, log_density, width = curves(model.bare(), x, y)
    mass = weights * np.exp(np.asarray(log_density)) / float(width)
    assert mass.sum() == pytest.approx(1, abs=1e-6)
    truth = {"sigma:Intercept": np.log(1.2), "hazard:Intercept": np.log(0.9), "gamma": 2}
    seen = ej.simulate(model, truth, seed=0).to_frame()
    assert len(seen) == pytest.approx(1e5 * float(width) / 4, abs=4 * len(seen) ** 0.5)
    for column, values in (("distance", x), ("forward", y)):
        assert seen[column].mean() == pytest.approx(mass @ values, abs=4 * seen[column].sem())


def test_it_lowers_for_cuda():
    data = pd.DataFrame({"distance": [0.1, 0.5], "forward": [1, 0.2]})
    assert_lowers_for_cuda(ej.distance.availability(data, DIVES, speed=0.2))
