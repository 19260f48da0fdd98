"""The sessile likelihoods and the Gibbs sweep, against enumeration of every state."""

from itertools import product

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import ecojax as ej
from ecojax.occupancy.sessile import likelihood

STATES = ["a", "b", "c"]
MATRIX = np.array([[0.6, 0.3, 0.1], [0.15, 0.7, 0.15], [0.3, 0.2, 0.5]])
FIRST = np.array([[0.5, 0.3, 0.2], [0.2, 0.2, 0.6]])
ERROR, BANDWIDTH = 0.35, 1.3
PLOT, PLACE = np.array([0, 0, 0, 1]), np.array([0.0, 1.0, 2.5, 0.5])
# Seasons, visits, points. The last point is alone in its plot.
RECORDS = np.array([[[0, 1, 1, 2], [1, 1, -1, 2]], [[2, -1, 0, -1], [2, -1, 2, -1]]])
GAPS = np.abs(PLACE[:, None] - PLACE)
SURROUNDINGS = {
    "plot": ({}, np.ones((4, 4))),
    "neighbourhood": ({"radius": 1.5}, GAPS <= 1.5),
    "gaussian": ({"kernel": "gaussian"}, np.exp(-(GAPS**2) / (2 * BANDWIDTH**2))),
    "kernel": ({"kernel": "exponential", "radius": 2}, np.exp(-GAPS / BANDWIDTH) * (GAPS <= 2)),
}


def build(records=RECORDS, **options):
    season, visit, point = np.indices(records.shape).reshape(3, -1)
    frame = pd.DataFrame(
        {"plot": PLOT[point], "site": point, "season": season, "visit": visit, "x": PLACE[point]}
    ).assign(state=np.array([*STATES, None])[records.ravel()])
    model = ej.occupancy.sessile(frame, states=STATES, coordinates=["x"], **options)
    truth = model.coefficients(transition=MATRIX, initial=FIRST, error=ERROR, bandwidth=BANDWIDTH)
    return model.bare(), truth


def enumerated(weights):
    """Every assignment of states, and its joint probability with the records."""
    states = np.array(list(product(range(3), repeat=8))).reshape(-1, 2, 4)
    weights = weights * (PLOT[:, None] == PLOT)
    weights = weights / weights.sum(1, keepdims=True)
    joint = (FIRST[PLOT, states[:, 0]] * MATRIX[states[:, 0], states[:, 1]]).prod(1)
    for (season, _, point), seen in np.ndenumerate(RECORDS):
        if seen >= 0:
            has = states[:, season] == seen
            joint *= (1 - ERROR) * has[:, point] + ERROR * has @ weights[point]
    return states, joint


@pytest.mark.parametrize("name", ["plot", "neighbourhood", "kernel"])
def test_the_sweep_draws_from_the_enumerated_posterior(name):
    options, weights = SURROUNDINGS[name]
    model, params = build(composition="exact", **options)
    states, joint = enumerated(weights)

    @jax.jit
    def run(model):
        def step(model, key):
            model = model.sweep(params, key)
            return model, (model.states, model.log_density(params))

        return jax.lax.scan(step, model, jax.random.split(jax.random.key(0), 60_000))[1]

    drawn, densities = (np.asarray(part)[::3] for part in run(model))
    codes = drawn.reshape(len(drawn), -1).astype(int) @ 3 ** np.arange(7, -1, -1)
    np.testing.assert_allclose(densities, np.log(joint[codes]), rtol=1e-12)
    assert joint[(states == model.states).all((1, 2))] > 0

    found, expected = np.bincount(codes, minlength=len(joint)), len(codes) * joint / joint.sum()
    common = expected > 10
    cells = [np.append(part[common], part[~common].sum()) for part in (found, expected)]
    assert expected[common].sum() > 0.9 * len(codes) > 2 * expected.max()
    assert stats.chisquare(*cells).pvalue > 1e-3


@pytest.mark.parametrize("visits", [2, 11])
def test_the_expected_likelihood_sums_over_each_points_paths(visits):
    records = np.random.default_rng(visits).integers(-1, 3, (4, visits, 4))
    records[2] = -1
    model, params = build(records)
    shares = [FIRST @ np.linalg.matrix_power(MATRIX, season) for season in range(4)]
    paths = np.array(list(product(range(3), repeat=4)))
    joint = FIRST[PLOT][:, paths[:, 0]] * MATRIX[paths[:, :-1], paths[:, 1:]].prod(1)
    for (season, _, point), seen in np.ndenumerate(records):
        if seen >= 0:
            stray = ERROR * shares[season][PLOT[point], seen]
            joint[point] *= (1 - ERROR) * (paths[:, season] == seen) + stray
    found = jax.jit(type(model).pointwise)(model, params)
    np.testing.assert_allclose(found, np.log(joint.sum(1)), rtol=1e-12)


def test_simulated_records_follow_the_kernel():
    options, weights = SURROUNDINGS["gaussian"]
    model, params = build(composition="exact", **options)
    keys = jax.random.split(jax.random.key(1), 20_000)
    drawn = jax.jit(jax.vmap(lambda key: model.simulate(params, key)))(keys)
    y, states = np.asarray(drawn.y), np.asarray(drawn.states)
    assert ((y == -1) == (RECORDS == -1)).all()
    np.testing.assert_allclose(np.eye(3)[states[:, 1]].mean(0), (FIRST @ MATRIX)[PLOT], atol=0.012)
    distinct = (np.sort(states[:, 0, :3]) == [0, 1, 2]).all(1)
    landed = (y[distinct, 0, :, 0, None] == states[distinct, 0, None, :3]).mean((0, 1))
    expected = ERROR * weights[0, :3] / weights[0, :3].sum() + [1 - ERROR, 0, 0]
    np.testing.assert_allclose(landed, expected, atol=0.015)


def test_default_priors_are_dirichlet():
    plan = ej.occupancy.sessile_survey(states=list("abcd"), sites=4, seasons=2)
    model = ej.occupancy.sessile(plan.to_frame(), states=list("abcd"), concentration=2.5)
    prior, sticks = model.default_priors()["start"], np.array([0.2, 0.5, 0.7])
    first, second = (np.ravel(part) for part in (prior.concentration1, prior.concentration0))
    density = stats.beta(first, second).logpdf(sticks).sum()
    shares, jacobian = np.array([0.2, 0.4, 0.28, 0.12]), 0.8 * 0.4
    np.testing.assert_allclose(likelihood.sticks(shares), sticks)
    assert density == pytest.approx(stats.dirichlet([2.5] * 4).logpdf(shares) + np.log(jacobian))


@pytest.fixture(scope="module")
def survey():
    plan = ej.occupancy.sessile_survey(states=STATES, sites=1500, seasons=6)
    truth = plan.coefficients(transition=MATRIX, initial=[0.8, 0.1, 0.1], error=0.3)
    return ej.simulate(plan, truth, seed=0).to_frame()


def test_single_visits_recover_the_error_rate_and_transitions(survey):
    fit = ej.fit(ej.occupancy.sessile(survey), starts=1)
    assert fit.converged
    assert abs(fit.coef["error"] - 0.3) < 3 * fit.se["error"] < 0.2
    table = fit.predict("transition")
    assert (np.abs(table["estimate"] - MATRIX.ravel()) < 3 * table["se"]).all()

    matrix = table["estimate"].unstack().to_numpy()
    settled = fit.derived["estimate"].filter(like="stationary").to_numpy()
    np.testing.assert_allclose(settled, np.linalg.matrix_power(matrix, 200)[0], rtol=1e-9)
    assert fit.derived.loc["turnover", "estimate"] == pytest.approx(settled @ (1 - np.diag(matrix)))

    future = fit.predict("composition", ahead=2)
    chosen = fit.predict("composition", {"ahead": [2, 0]})
    last = fit.model.records.grid.seasons[-1]
    assert chosen.index.unique("season").tolist() == ["+2", last]
    assert chosen.equals(future.loc[chosen.index])
    with pytest.raises(ej.EcojaxError, match="Only 'composition'"):
        fit.predict("transition", {"ahead": 1})
    with pytest.raises(ej.EcojaxError, match="what cannot be 'states'"):
        fit.plot("states")
    states = fit.predict("states")
    np.testing.assert_allclose(states.sum(axis=1), 1)
    assert (states.idxmax(axis=1).to_numpy() == survey["state"].to_numpy()).mean() > 0.9


def test_the_naive_estimator_is_the_share_of_changes_seen(survey):
    survey = survey.assign(state=survey["state"].mask(survey.index % 7 == 0))
    model = ej.occupancy.sessile(survey, composition="naive")
    fit = ej.fit(model, starts=1)
    counts = pd.crosstab(survey["state"], survey.groupby("site")["state"].shift(-1)).to_numpy()
    shares = counts / counts.sum(1, keepdims=True)
    table = fit.derived.filter(like="transition", axis=0)
    np.testing.assert_allclose(table["estimate"], shares.ravel(), atol=1e-7)
    errors = np.sqrt(shares * (1 - shares) / counts.sum(1, keepdims=True))
    np.testing.assert_allclose(table["se"], errors.ravel(), rtol=1e-4)
    assert (np.diag(shares) < np.diag(MATRIX) - 0.05).all()

    first = survey.query("season == 1")["state"].value_counts()
    loglik = special.xlogy(counts, shares).sum() + special.xlogy(first, first / first.sum()).sum()
    assert fit.loglik == pytest.approx(loglik)
    points = jax.jit(type(model).pointwise)(model.bare(), fit.params)
    assert np.sum(points) == pytest.approx(loglik)
