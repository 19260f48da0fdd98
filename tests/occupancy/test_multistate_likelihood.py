"""The likelihood, simulator and summaries against sums over every path of states."""

from itertools import product

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, softmax
from scipy.stats import chi2

import ecojax as ej
from ecojax.core.runtime import compiled
from ecojax.occupancy import dynamic, multistate, survey
from ecojax.occupancy.multistate.model import stationary

STATES, CATEGORIES = ["empty", "pair", "nest"], ["empty", "pair", "nest", "sign"]
OPTIONS = {
    "states": STATES,
    "categories": CATEGORIES,
    "method": "gear",
    "parameterization": {"detection": "conditional"},
    "occupancy": {"nest": "~ elev"},
    "transition": {"empty>nest": 0, "pair>nest": "~ elev", "nest>empty": "transition[pair>empty]"},
    "detection": {
        "ear:*>sign": 0,
        "ear:nest>nest": 0,
        "ear:empty>pair": "~1",
        "eye:*>pair": "~ sun",
    },
}
PARAMS = {
    "occupancy[pair]": [0.3],
    "occupancy[nest]": [-0.2, 0.7],
    "transition[empty>pair]": [-0.6],
    "transition[pair>empty]": [-0.9],
    "transition[pair>nest]": [-0.1, 0.5],
    "transition[nest>pair]": [-0.4],
    "detection[ear:empty>pair]": [-1.5],
    "detection[ear:pair>pair]": [0.4],
    "detection[ear:nest>pair]": [1.0],
    "detection[eye:pair>pair]": [0.2, 0.6],
    "detection[eye:pair>sign]": [-0.8],
    "detection[eye:nest>pair]": [0.9, -0.3],
    "detection[eye:nest>nest]": [0.8],
    "detection[eye:nest>sign]": [-0.7],
}
PARAMS = {key: np.array(value) for key, value in PARAMS.items()}

pointwise = compiled(lambda model, params: model.pointwise(params))


def matrices(elev, sun):
    """The initial distribution, the transitions, and detection by ear and by eye."""
    first = softmax([0, 0.3, -0.2 + 0.7 * elev])
    moves = softmax([[0, -0.6, -np.inf], [-0.9, 0, -0.1 + 0.5 * elev], [-0.9, -0.4, 0]], axis=1)
    ear = [[1 - p, p, 0, 0] for p in expit([-1.5, 0.4, 1.0])]
    p, s, q, n, t = expit([0.2 + 0.6 * sun, -0.8, 0.9 - 0.3 * sun, 0.8, -0.7])
    eye = [
        [1, 0, 0, 0],
        [1 - p, p * (1 - s), 0, p * s],
        [1 - q, q * (1 - n), q * n * (1 - t), q * n * t],
    ]
    return first, moves, {"ear": np.array(ear), "eye": np.array(eye)}


def paths(rows):
    """P(path of states, and the records) for one site's rows."""
    first, moves, _ = matrices(rows["elev"].iloc[0], 0)
    given = np.ones((3, 3))
    for row in rows.dropna(subset="y").itertuples():
        given[row.season - 1] *= matrices(0, row.sun)[2][row.gear][:, CATEGORIES.index(row.y)]
    return np.einsum("i,i,ij,j,jk,k->ijk", first, given[0], moves, given[1], moves, given[2])


def design(sites):
    frame = survey(sites=sites, seasons=3, visits=2, covariates={"elev": "site", "sun": "visit"})
    frame = frame.to_frame()
    frame["gear"] = np.where(frame["visit"] == 1, "ear", "eye")
    frame.loc[frame["gear"] == "ear", "sun"] = np.nan  # which listening does not need
    return frame


@pytest.fixture(scope="module")
def plan():
    return multistate(design(25), **OPTIONS)


@pytest.fixture(scope="module")
def frame(plan):
    frame = ej.simulate(plan, PARAMS, seed=0).to_frame()
    frame.loc[(frame["site"] == 2) & (frame["season"] == 2), "y"] = None
    frame.loc[frame.index[::13], "y"] = None
    return frame


def test_likelihood_and_summaries_equal_enumeration(frame):
    model = multistate(frame, **OPTIONS)
    assert list(model.parameters()) == list(PARAMS)
    assert model.info.observations == frame["y"].count()
    logs, found = compiled(lambda m, p: (m.pointwise(p), m.derived(p)))(model.bare(), PARAMS)
    joint = np.array([paths(rows) for _, rows in frame.groupby("site")])
    totals = joint.sum((1, 2, 3))
    np.testing.assert_allclose(logs, np.log(totals), atol=1e-12)
    np.testing.assert_allclose(found["smoothed"][:, 1], (joint.sum((1, 3)).T / totals).mean(1))

    firsts, moves, _ = zip(
        *(matrices(e, 0) for e in frame.groupby("site")["elev"].first()), strict=True
    )
    last = np.einsum("si,sij,sjk->k", firsts, moves, moves) / len(moves)
    np.testing.assert_allclose(found["projected"][:, 2], last)
    np.testing.assert_allclose(found["occupied"][2], 1 - last[0])
    np.testing.assert_allclose(found["mean_transition"], np.delete(np.mean(moves, 0), 2))
    np.testing.assert_allclose(
        found["equilibrium"], np.linalg.matrix_power(moves, 500)[:, 0].mean(0)
    )
    seen = dict(
        zip(model.quantities()["mean_detection"].labels, found["mean_detection"], strict=True)
    )
    suns = frame.dropna(subset=["y", "sun"])["sun"]
    expected = np.mean([matrices(0, sun)[2]["eye"][2, 3] for sun in suns])
    assert seen["eye:nest>sign"] == pytest.approx(expected)


def test_simulated_histories_have_their_probabilities(plan):
    count = 20_000
    draw = compiled(lambda m, keys: jax.vmap(lambda key: m.simulate(PARAMS, key).y[..., 0])(keys))
    y = np.asarray(draw(plan.bare(), jax.random.split(jax.random.key(0), count)))
    rows = plan.to_frame().query("site == 1")
    statistic, cells = 0.0, 0
    for ear, first, last in product(range(4), repeat=3):
        history = [CATEGORIES[ear], CATEGORIES[first], None, None, None, CATEGORIES[last]]
        expected = count * paths(rows.assign(y=history)).sum()
        observed = ((y[:, 0, 0] == ear) & (y[:, 0, 1] == first) & (y[:, 2, 1] == last)).sum()
        if expected == 0:
            assert observed == 0
        else:
            statistic, cells = statistic + (observed - expected) ** 2 / expected, cells + 1
    assert chi2.sf(statistic, cells - 1) > 0.01


def test_two_states_give_the_two_state_model_even_with_long_histories():
    generator = np.random.default_rng(1)
    frame = survey(sites=4, seasons=3, visits=700).to_frame()
    frame["y"] = (generator.random(len(frame)) < 0.3) & (frame["site"] + frame["season"] > 3)
    frame["y"] = frame["y"].astype(int)
    values = [np.array([value]) for value in (0.2, -1.0, -0.5, -0.8)]
    found = [
        pointwise(model.bare(), dict(zip(model.parameters(), values, strict=True)))
        for model in (multistate(frame), dynamic(frame))
    ]
    assert found[0].min() < -745  # where a plain product underflows
    np.testing.assert_allclose(*found)


@pytest.mark.parametrize("absorbing", [False, True])
def test_the_equilibrium_is_left_unchanged_by_a_step(absorbing):
    moves = np.random.default_rng(2).dirichlet(np.ones(4), 4)
    moves[2] = np.eye(4)[2] if absorbing else moves[2]
    shares = np.asarray(compiled(lambda rates: stationary(rates, 2))(moves[..., None]))[:, 0]
    np.testing.assert_allclose(shares @ moves, shares, atol=1e-15)
    assert shares.sum() == pytest.approx(1)


def test_random_effects_meet_only_within_their_groups():
    frame = survey(sites=12, seasons=2, visits=2, groups={"wood": 3}).to_frame()
    frame = frame[(frame["site"] != 1) | (frame["visit"] == 1)]
    model = multistate(
        frame, states=3, transition={"0>1": "~ (1 | wood)"}, detection={"2>2": "~ (1 | site)"}
    )
    woods = pd.factorize(frame.groupby("site")["wood"].first(), sort=True)[0]
    pairs = {(row, column) for row, column in zip(*model.sparsity(), strict=True) if row < column}
    assert pairs == {(wood, 3 + site) for site, wood in enumerate(woods)}


def test_two_states_with_a_random_effect_fit_as_the_two_state_model():
    frame = survey(sites=120, seasons=1, visits=4, groups={"wood": 10}).to_frame()
    generator = np.random.default_rng(3)
    woods = generator.normal(0, 1, 10)[pd.factorize(frame["wood"])[0]]
    present = (generator.random(120) < 0.7)[frame["site"] - 1]
    frame["y"] = (present & (generator.random(len(frame)) < expit(woods))).astype(int)
    found = ej.fit(multistate(frame, detection={"1>1": "~ (1 | wood)"}))
    expected = ej.fit(ej.occupancy.single_season(frame, detection="~ (1 | wood)"))
    assert found.converged
    assert found.loglik == pytest.approx(expected.loglik, abs=1e-6)
    np.testing.assert_allclose([found.coef, found.se], [expected.coef, expected.se], atol=1e-4)
    assert 0.5 < found.coef.iloc[-1] < 2
