import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ecojax as ej
from ecojax import likelihoods
from ecojax.likelihoods import AgeData, AgeSampling, AgeStates, AgeStock
from tests.likelihoods.support import (
    KEY,
    assert_matches_to_second_order,
    assert_mean_score_is_zero,
    density_of,
)

RANDOM, normal = np.random.default_rng(0), stats.norm.logpdf
YEARS, WEIGHT, MATURITY = range(2001, 2009), np.array([0.3, 1, 2]), np.array([0, 0.5, 1])
LEVEL, SELECTIVITY = RANDOM.uniform(0.2, 0.6, 8), np.array([0.4, 1, 1])
FISHING = np.outer(LEVEL * (np.arange(8) != 3), SELECTIVITY)  # with a closed year
Q = np.array([[0.01, 0, 0], 0.002 * WEIGHT])
LOGS = np.log(RANDOM.uniform(400, 1000, (8, 3)))
DATA = AgeData(
    RANDOM.uniform(50, 200, (8, 3)),
    RANDOM.uniform(3, 9, (8, 2)),
    RANDOM.uniform(300, 500, 8),
    1.0 * RANDOM.integers(0, 9, (8, 3)),
)
for source in DATA:
    source[3] = np.nan
DATA.catch[5, 1] = DATA.indices[0, 0] = np.nan
POINT = np.array([1, 0.3, 900, 0.7, 0.4, 0.3, 800, 0.25, 0.2, 1, 0.35])


def arguments(x):
    stock = AgeStock(x[1], WEIGHT, MATURITY, *x[2:8], F_before_spawning=0.2)
    return x[0] * FISHING, stock, AgeSampling(x[8], x[9] * Q, x[10], [0, 0.5], 0.1, 50)


def looped(x):
    scale, natural, unfished, h, sd, rho, initial, survival_sd, catch_sd, q, index_sd = x
    fishing, numbers = scale * FISHING, np.exp(LOGS)
    total = fishing + natural

    def steady(z):
        return np.exp(-np.cumsum([0, *z[:2]])) / [1, 1, 1 - np.exp(-z[2])]

    per_recruit = steady(np.full(3, natural)) @ (WEIGHT * MATURITY)
    depletion = numbers * np.exp(-0.2 * fishing) @ (WEIGHT * MATURITY) / (unfished * per_recruit)
    curve = 4 * h * unfished * depletion / (1 - h + (5 * h - 1) * depletion)
    spread, apart = sd / np.sqrt(1 - rho**2), abs(np.subtract.outer(range(8), range(8)))
    found = stats.multivariate_normal.logpdf(
        LOGS[:, 0], np.log([initial, *curve[:-1]]), spread**2 * rho**apart
    )
    found += normal(LOGS[0, 1:], np.log(initial * steady(total[0])[1:]), spread).sum()
    for t in range(8):
        alive = numbers[t] * np.exp(-total[t])
        if t < 7:
            found += normal(LOGS[t + 1, 1:], np.log([alive[0], sum(alive[1:])]), survival_sd).sum()
        if t != 3:
            caught = (numbers[t] - alive) * fishing[t] / total[t]
            index = q * np.array([Q[0] @ numbers[t], Q[1] @ np.sqrt(numbers[t] * alive)])
            found += np.nansum(normal(np.log(DATA.catch[t] / caught), 0, catch_sd))
            found += np.nansum(normal(np.log(DATA.indices[t] / index), 0, index_sd))
            found += normal(np.log(DATA.total_catch[t] / (caught @ WEIGHT)), 0, 0.1)
            found += stats.multinomial.logpmf(DATA.aged[t], sum(DATA.aged[t]), caught / sum(caught))
    return found


@pytest.mark.slow
def test_every_source_equals_a_loop():
    states = AgeStates(LOGS[:, 0], LOGS[0, 1:], LOGS[1:, 1:])
    assert_matches_to_second_order(
        lambda x: likelihoods.catch_at_age(DATA, states, *arguments(x)), looped, POINT
    )


def test_it_equals_the_model():
    def table(values):
        return pd.DataFrame(values.T, pd.RangeIndex(1, values.shape[1] + 1, name="age"), YEARS)

    catch, survey = np.nan_to_num(DATA.catch, nan=80), DATA.indices[:, :1]
    model = ej.fisheries.catch_at_age(
        table(catch),
        indices={"trawl": table(survey)},
        index_timing=0.4,
        weight=WEIGHT,
        maturity=MATURITY,
        natural_mortality=0.3,
        stock_recruit="ricker",
        unfished_start=True,
    )
    states = AgeStates(LOGS[:, 0], LOGS[0, 1:])
    params = {"fishing": LEVEL, "selectivity": [0.4], "M_scale": 1, "q": [0.01], "index_sd": [0.3]}
    params |= {"R0": 900, "steepness": 0.7, "recruitment_sd": 0.4, "catch_sd": [0.2]}
    found = likelihoods.catch_at_age(
        AgeData(catch, survey),
        states,
        np.outer(LEVEL, SELECTIVITY),
        AgeStock(0.3, WEIGHT, MATURITY, 900, 0.7, 0.4),
        AgeSampling(0.2, Q[0], 0.3, 0.4),
        stock_recruit="ricker",
    )
    params |= {"log_recruits": states.log_recruits, "log_initial": states.log_initial}
    assert_allclose(found, density_of(model, params), rtol=1e-12)


@pytest.mark.slow
def test_simulated_stocks_have_that_density():
    fishing, *rest = arguments(POINT)
    data, states = likelihoods.simulate_catch_at_age(KEY, np.tile(fishing, (500, 1, 1)), *rest)
    assert (np.isnan(data.total_catch) == (np.arange(8) == 3)).all()
    assert (np.nansum(data.aged, -1) == 50 * (np.arange(8) != 3)).all()

    def density(x):
        return likelihoods.catch_at_age(data, states, *arguments(x))

    assert_mean_score_is_zero(density, POINT)


def test_fleets_ageing_error_and_lengths_equal_a_loop():
    misread = np.array([[0.9, 0.1, 0], [0.2, 0.6, 0.2], [0, 0.3, 0.7]])
    keys = np.array([[[1, 0], [0.4, 0.6], [0.1, 0.9]], [[0.8, 0.2], [0.3, 0.7], [0, 1]]])
    fishing = np.array([FISHING, np.outer(LEVEL[::-1], [0, 0.3, 1])])
    weights, states = np.array([[WEIGHT], [1.2 * WEIGHT]]), AgeStates(LOGS[:, 0], LOGS[0, 1:])
    stock = AgeStock(0.3, WEIGHT, MATURITY, 900, 0.7, 0.4, catch_weight=weights)
    sampling = AgeSampling(0.2, total_catch_sd=[[0.1], [0.05]], sample_size=40)
    options = {"fleets": True, "ageing_error": misread, "length_key": keys}
    data, _ = likelihoods.simulate_catch_at_age(KEY, fishing, stock, sampling, **options)
    assert np.isnan(data.total_catch).sum(1).tolist() == [1, 0]

    deaths, numbers = fishing.sum(0) + 0.3, np.exp(LOGS)
    for t in range(7):
        alive = numbers[t] * np.exp(-deaths[t])
        numbers[t + 1, 1:] = alive[0], alive[1:].sum()
    alone = stock._replace(catch_weight=None)
    wanted = likelihoods.catch_at_age(AgeData(), states, fishing.sum(0), alone, AgeSampling())
    for fleet, t in zip(*np.nonzero(fishing.any(2)), strict=True):
        caught = numbers[t] * fishing[fleet, t] / deaths[t] * (1 - np.exp(-deaths[t]))
        wanted += normal(np.log(data.catch[fleet, t] / (caught @ misread)), 0, 0.2).sum()
        landed = caught @ weights[fleet, 0]
        wanted += normal(np.log(data.total_catch[fleet, t] / landed), 0, 0.1 / (1 + fleet))
        shares = caught @ keys[fleet] / caught.sum()
        wanted += stats.multinomial.logpmf(data.aged[fleet, t], 40, shares)
    found, slopes = jax.value_and_grad(
        lambda k: likelihoods.catch_at_age(data, states, k * fishing, stock, sampling, **options)
    )(1.0)
    assert_allclose(found, wanted, rtol=1e-12)
    assert np.isfinite(slopes)
    with pytest.raises(ej.EcojaxError, match="each row of ageing_error, a true age, must sum to 1"):
        likelihoods.catch_at_age(
            data, states, fishing, stock, sampling, **options | {"ageing_error": misread.T}
        )


def test_one_fleet_and_exact_ages_give_the_plain_density():
    states, (fishing, *rest) = AgeStates(LOGS[:, 0], LOGS[0, 1:], LOGS[1:, 1:]), arguments(POINT)
    data = AgeData(DATA.catch[None], DATA.indices, DATA.total_catch[None], DATA.aged[None])
    found = likelihoods.catch_at_age(
        data, states, fishing[None], *rest, fleets=True, ageing_error=np.eye(3)
    )
    assert_allclose(found, looped(POINT), rtol=1e-12)
