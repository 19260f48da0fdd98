from itertools import product

import numpy as np
import pytest
from scipy.special import expit

import ecojax as ej
from ecojax.core.runtime import compiled
from ecojax.occupancy import dynamic, false_positive, survey
from ecojax.occupancy.goodness_of_fit import chi_squares

METHODS = {"trap": "certain", "call": "uncertain", "photo": "mixed"}
OPTIONS = {"method": "gear", "methods": METHODS, "false_positive": "~ noise"}
TRUTH = {
    "occupancy": [0.3],
    "colonization": [-0.8],
    "extinction": [-1.1],
    "detection": [0.6],
    "false_positive": [-1.4, 0.5],
    "certainty": [-0.2],
}
TRUTH = {key: np.array(value) for key, value in TRUTH.items()}


@pytest.fixture(scope="module")
def simulated():
    frame = survey(sites=30, seasons=2, visits=3, covariates={"noise": "visit"}).to_frame()
    frame["gear"] = np.array(list(METHODS))[frame["visit"] - 1]
    frame.loc[frame["gear"] == "trap", "noise"] = np.nan
    return ej.simulate(false_positive(frame, **OPTIONS), TRUTH, seed=0)


def given_state(y, noise):
    """P(a season's trap, call and photo | empty, occupied), by site."""
    p, b, (call, photo) = expit(0.6), expit(-0.2), expit(-1.4 + 0.5 * noise.T[1:])
    trap, heard, seen = np.broadcast_to(y, noise.shape).T
    empty = (
        (trap == 0) * np.choose(heard, [1 - call, call]) * np.choose(seen, [1 - photo, photo, 0])
    )
    occupied = np.choose(trap, [1 - p, p]) * np.choose(heard, [1 - p, p])
    return np.array([empty, occupied * np.choose(seen, [1 - p, p * (1 - b), p * b])])


def test_likelihood_means_and_chi_square_equal_enumeration(simulated):
    frame = simulated.to_frame()
    model = false_positive(frame, **OPTIONS)
    everything = compiled(lambda m, p: (m.pointwise(p), m.derived(p), chi_squares(m, p)))
    logs, derived, statistics = everything(model.bare(), TRUTH)
    y, noise = (
        frame["y"].to_numpy(int).reshape(-1, 2, 3),
        frame["noise"].to_numpy().reshape(-1, 2, 3),
    )
    first, gain, loss = expit([0.3, -0.8, -1.1])
    first, moves = np.array([1 - first, first]), [[1 - gain, gain], [loss, 1 - loss]]
    given = [given_state(y[:, t], noise[:, t]) for t in range(2)]
    joint = np.einsum("i,is,ij,js->js", first, given[0], moves, given[1])
    assert model.info.observations == len(frame)
    np.testing.assert_allclose(logs, np.log(joint.sum(0)))
    assert derived["smoothed"][1] == pytest.approx((joint[1] / joint.sum(0)).mean())
    assert derived["mean_false_positive"] == pytest.approx(np.nanmean(expit(-1.4 + 0.5 * noise)))

    histories = list(product(range(2), range(2), range(3)))
    expected = np.array(
        [(first @ given_state(history, noise[:, 0])).sum() for history in histories]
    )
    observed = np.array([(y[:, 0] == history).all(1).sum() for history in histories])
    assert statistics[0] == pytest.approx(((observed - expected) ** 2 / expected).sum())


def test_a_two_state_estimator_counts_certain_detections(simulated):
    other = dynamic(simulated.to_frame().assign(y=np.nan))
    assert (simulated.y == 2).any()
    np.testing.assert_array_equal(other.with_observations({"y": simulated.y}).y, simulated.y > 0)


def test_without_certain_detections_the_mirror_image_is_penalised(simulated):
    frame = simulated.to_frame().query("season == 1 and gear != 'photo'")
    model = false_positive(frame).bare()
    both = compiled(lambda m, p: (m.log_density(p), m.log_prior(p)))
    names = "occupancy", "detection", "false_positive"
    right, mirrored = (
        both(model, dict(zip(names, np.array(values)[:, None], strict=True)))
        for values in ([0.3, 0.6, -1.4], [-0.3, -1.4, 0.6])
    )
    assert right[0] == pytest.approx(mirrored[0])
    assert right[1] == 0
    assert mirrored[1] < -100


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"method": "gear"}, "column 'gear': the kind of method 'call' is not known"),
        ({}, {"methods": "uncertain"}, "column 'y': 2 is impossible at site"),
        ({}, {"methods": "sure"}, "methods cannot be 'sure'"),
        ({}, {"methods": METHODS}, "no column 'method'.*method="),
        ({}, {"methods": METHODS, "method": None}, "Name that column with method="),
        ({}, {"method": "gear", "methods": METHODS | {"photo": 2}}, "kind 'uncertain' records"),
        ({"y": 3}, {}, r"3 is not 0 \(not detected\), 1"),
        ({"y": 1}, {"methods": "certain"}, "every method is certain"),
        ({"y": 1}, {"certainty": "~ noise"}, "certainty cannot have a formula"),
        ({"gear": None}, OPTIONS, "the survey method is missing"),
        ({"season": 1, "visit": range(180)}, {"extinction": "~ site"}, "only one season"),
    ],
)
def test_bad_input_is_named(simulated, change, options, message):
    with pytest.raises(ej.EcojaxError, match=message):
        false_positive(simulated.to_frame().assign(**change), **options)
