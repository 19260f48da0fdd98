import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logit

import ecojax as ej
from ecojax import likelihoods
from tests.likelihoods.support import (
    KEY,
    assert_matches_to_second_order,
    assert_mean_score_is_zero,
    density_of,
)

NAN = np.nan
DAYS = np.array(
    [
        (1, 0, 0),
        (0, 0, 0),
        (0, 1, 9),
        (0, 5, 60),
        (0, 3, NAN),
        (0, NAN, 20),
        (NAN, NAN, NAN),
        (0, 2, 12),
    ]
).T
POINT = np.array([0.2, 0.7, 0.4, 8, 3, 1.2])


def density(x, days=DAYS):
    return likelihoods.daily_catch(*days, *x[:5], 5, boats_power=x[5])


def by_parts(x):
    (closed, boats, catch), (closure, fishing, sailing, mean, shape, power) = DAYS, x
    fleet = np.where(boats > 0, boats, NAN)
    parts = [
        stats.bernoulli.logpmf(closed, closure),
        np.where(closed == 0, stats.bernoulli.logpmf(boats != 0, fishing), 0),
        stats.binom.logpmf(fleet - 1, 4, sailing),
        stats.gamma.logpdf(catch, shape, scale=mean * fleet**power / shape),
    ]
    return np.nansum(parts, 0)


def test_it_equals_its_four_parts_and_the_model():
    assert_matches_to_second_order(density, by_parts, POINT)
    frame = pd.DataFrame(DAYS.T, columns=["closed", "boats", "catch"]).assign(day=range(8))
    formulas = {
        "closure": "~ 1",
        "fishing": "~ 1",
        "boats": "~ 1",
        "catch": "~ offset(1.2 * log(boats))",
    }
    model = ej.regression.daily_fishery(frame, **formulas, licensed=5)
    params = dict(zip(formulas, [*logit(POINT[:3, None]), [np.log(8)]], strict=True))
    assert_allclose(np.sum(density(POINT)), density_of(model, params | {"shape": 3}), rtol=1e-12)


def test_certainties_have_exact_values_and_slopes():
    def certain(x):
        return likelihoods.daily_catch(0, 5, NAN, *x, NAN, NAN, 5)

    value, slope = jax.jit(jax.value_and_grad(certain))(np.array([0.0, 1, 1]))
    assert value == 0
    assert_allclose(slope, [-1, 1, 4])
    assert certain([0, 1, 0]) == -np.inf


@pytest.mark.slow
def test_simulated_days_have_that_density():
    days = likelihoods.simulate_daily_catch(KEY, *POINT[:5], 5, boats_power=1.2, size=5000)
    assert_mean_score_is_zero(density, POINT, days)
