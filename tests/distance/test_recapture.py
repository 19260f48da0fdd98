"""Two observers, on simulated surveys."""

import numpy as np
import pandas as pd
import pytest

import ecojax as ej
from ecojax.core.runtime import compiled
from tests.helpers import assert_lowers_for_cuda

PLAN = pd.DataFrame(
    {"Sample.Label": range(12), "Effort": 50, "Density": 0.25, "wind": [0, 1, 2] * 4}
)
OPTIONS = {"mr": "~ observer + distance + wind", "independence": "full", "truncation": 2}
TRUTH = {"mr:Intercept": 2, "mr:observer[2]": -0.6, "mr:distance": -1.5, "mr:wind": -0.3}


@pytest.fixture(scope="module")
def planned():
    return ej.distance.mark_recapture(PLAN, joint=True, **OPTIONS)


@pytest.mark.slow
def test_a_study_recovers_the_coefficients_and_density(planned):
    summary = ej.study(planned, TRUTH, replicates=300, seed=0).summary().loc["model"]
    for name in (*TRUTH, "density[Total]"):
        row = summary.loc[name]
        assert abs(row["bias"]) < 0.25 * row["sd"]
        assert 0.91 < row["coverage"] < 0.99


def test_simulated_data_read_back_with_the_same_likelihood(planned):
    simulated = ej.simulate(planned, TRUTH, seed=0)
    again = ej.distance.mark_recapture(
        simulated.to_frame().sample(frac=1, random_state=0), **OPTIONS
    )
    density, params = compiled(type(again).log_density), {"mr": np.array(list(TRUTH.values()))}
    assert density(again.bare(), params) == pytest.approx(
        float(density(simulated.bare(), params)), abs=1e-8
    )
    assert_lowers_for_cuda(again)
