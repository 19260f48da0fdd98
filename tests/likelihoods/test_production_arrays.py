import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ecojax as ej
from ecojax import likelihoods
from tests.likelihoods.support import (
    KEY,
    assert_matches_to_second_order,
    assert_mean_score_is_zero,
    density_of,
)

RANDOM = np.random.default_rng(0)
CATCH, INDEX = RANDOM.uniform(40, 90, 8), RANDOM.uniform(6, 9, (8, 2))
INDEX[0, 0] = INDEX[4] = np.nan
LOGS, TIMING = np.log(RANDOM.uniform(700, 900, 9)), [0, 0.5]
POINT = np.array([0.4, 1000, 0.01, 0.009, 0.2, 1.4, 0.9, 0.1])


def density(x, index=INDEX, logs=None):
    states = {} if logs is None else {"log_biomass": logs, "process_sd": x[7]}
    return likelihoods.production(
        index,
        CATCH,
        x[0],
        x[1],
        x[2:4],
        x[4],
        shape=x[5],
        initial_depletion=x[6],
        timing=TIMING,
        **states,
    )


def looped(x, logs):
    r, capacity, _, _, sd, shape, initial, process_sd = x
    path, total, forecast = [], 0, initial * capacity
    for year, catch in enumerate([*CATCH, 0]):
        path.append(now := forecast if logs is None else np.exp(logs[year]))
        total += 0 if logs is None else stats.norm.logpdf(np.log(now / forecast), 0, process_sd)
        forecast = now + r * now * (1 - (now / capacity) ** (shape - 1)) / (shape - 1) - catch
    taken = np.column_stack([path[:-1], np.sqrt(np.multiply(path[:-1], path[1:]))])
    return total + np.nansum(stats.norm.logpdf(np.log(INDEX), np.log(x[2:4] * taken), sd))


@pytest.mark.parametrize("logs", [None, LOGS], ids=["deterministic", "state space"])
def test_it_equals_a_loop_and_the_model(logs):
    assert_matches_to_second_order(
        lambda x: density(x, logs=logs), lambda x: looped(x, logs), POINT
    )
    frame = pd.DataFrame(INDEX, columns=["index1", "index2"]).assign(year=range(8), catch=CATCH)
    model = ej.fisheries.production(
        frame, shape=1.4, state_space=logs is not None, initial_depletion=0.9, index_timing=TIMING
    )
    params = {"r": 0.4, "K": 1000, "q": POINT[2:4], "index_sd": [0.2, 0.2], "process_sd": 0.1}
    expected = density_of(model, params | {"log_depletion": LOGS - np.log(1000)})
    assert_allclose(density(POINT, logs=logs), expected, rtol=1e-12)


@pytest.mark.parametrize("states", [{}, {"log_biomass": np.log([100] * 3), "process_sd": 0.1}])
def test_a_last_catch_that_exhausts_the_stock_is_impossible(states):
    found = likelihoods.production([[1], [1]], [[0, 99], [0, 101]], 0.4, 100, 0.01, 0.2, **states)
    assert (np.isneginf(found) == [False, True]).all()


def test_simulated_stocks_have_that_density():
    options = {"process_sd": 0.05, "shape": 1.4, "initial_depletion": 0.9, "timing": TIMING}
    index, catch, logs = likelihoods.simulate_production(
        KEY, CATCH, np.full(2000, 0.4), 1000, POINT[2:4], 0.2, **options
    )
    assert (np.asarray(catch) == CATCH).all()
    assert_mean_score_is_zero(density, np.append(POINT[:7], 0.05), index, logs)
