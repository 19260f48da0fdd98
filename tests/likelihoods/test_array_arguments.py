"""What the array likelihoods do with wrong shapes and values, and with batch axes."""

import re
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ecojax as ej
from ecojax import likelihoods as lk
from tests.likelihoods.support import KEY

NAN, Y = np.nan, np.zeros((5, 4, 2))
STOCK = lk.AgeStock(0.2, [1, 2, 3], [0, 1, 1], R0=100, steepness=0.7, recruitment_sd=0.3)
STATES, F = lk.AgeStates(np.ones(4), np.ones(2)), np.ones((4, 3))
SOUND = {
    lk.dynamic_occupancy: {
        "y": Y,
        "occupancy": 0.5,
        "colonization": 0.2,
        "extinction": 0.2,
        "detection": 0.5,
    },
    lk.simulate_dynamic_occupancy: {
        "key": KEY,
        "occupancy": 0.5,
        "colonization": 0.2,
        "extinction": 0.2,
        "detection": Y,
    },
    lk.hmm: {"initial": [0.5, 0.5], "transition": np.eye(2), "emission": np.ones((3, 2))},
    lk.kalman: {
        "y": [1, 2],
        "initial_mean": 0,
        "initial_sd": 1,
        "slope": 1,
        "process_sd": 1,
        "observation_sd": 1,
    },
    lk.line_transect: {"distance": [0.1, 0.5], "sigma": 0.3, "truncation": 1},
    lk.hazard_probability: {
        "distance": 0.5,
        "order": [2, 1],
        "forward": [2, 1],
        "sigma": 1,
        "mu": 0.5,
        "rate": 1,
        "gamma": 2,
    },
    lk.production: {"index": F, "catch": np.ones(4), "r": 0.3, "K": 50, "q": 1, "index_sd": 1},
    lk.catch_at_age: {
        "data": lk.AgeData(F),
        "states": STATES,
        "fishing": F,
        "stock": STOCK,
        "sampling": lk.AgeSampling(0.2),
    },
    lk.daily_catch: {
        "closed": 0,
        "boats": 2,
        "catch": 3,
        "closure": 0.1,
        "fishing": 0.5,
        "sailing": 0.5,
        "mean_catch": 2,
        "shape": 2,
        "licensed": 4,
    },
}
MISTAKES = {
    lk.dynamic_occupancy: [
        (
            {"colonization": np.zeros(4)},
            "colonization has shape (4,), but needs (..., seasons - 1 = 3)",
        ),
        ({"detection": np.zeros((5, 4))}, "(5, 4), but needs (..., seasons = 4, visits = 2)"),
        ({"occupancy": np.zeros(4)}, "batch axes (4,) do not fit y's, (5,)"),
        ({"occupancy": np.zeros((5, 1))}, "would pair every unit with every other"),
        ({"y": [0, 1]}, "y has shape (2,), but needs (..., seasons, visits)"),
        ({"y": Y[:, :0]}, "leaves no seasons"),
        ({"y": Y[:0]}, "leaves no units"),
        ({"y": [[0, 2]]}, "y must be 0 or 1, or NaN if it is missing, but it is 2 at [0, 1]"),
        ({"y": [[0, -1]]}, "but it is -1"),
        ({"y": [[0, 1], [1]]}, "y must be a rectangular array"),
        ({"occupancy": -0.4}, "occupancy must be a probability from 0 to 1, but it is -0.4"),
        ({"detection": NAN}, "detection must be a probability"),
        ({"extinction": None}, "extinction is needed"),
    ],
    lk.simulate_dynamic_occupancy: [
        ({"detection": 0.5}, "give size=(sites, seasons, visits)"),
        ({"size": 10}, "size has shape (10,), but needs (..., seasons, visits)"),
        ({"key": 0}, "key must be a random key"),
    ],
    lk.hmm: [
        ({"transition": [[0.9, 0.4], [0.1, 0.6]]}, "the sum of each row must be 1, but it is 1.3"),
        ({"transition": np.full((3, 2, 2), 0.5)}, "needs (..., steps - 1 = 2, states = 2"),
        ({"initial": [1]}, "initial has shape (1,), but needs (..., states = 2)"),
        ({"initial": [1, 1]}, "the sum of initial must be 1"),
        ({"emission": [[-1, -2]]}, "not its log"),
        ({"emission": [[1, NAN]]}, "NaN for every state"),
    ],
    lk.kalman: [
        ({"slope": [1, 1, 1]}, "slope has shape (3,), but needs (..., steps = 2)"),
        ({"process_sd": -1}, "process_sd must be a finite number of 0 or more"),
    ],
    lk.line_transect: [
        ({"truncation": 0.4}, "must lie from left to truncation, or be NaN to leave it out"),
        ({"left": 0.2}, "but it is 0.1 at [0]"),
        ({"truncation": np.inf}, "truncation must be a finite number"),
        ({"left": 0.1, "sigma": 0.01}, "sigma must be at least left / 7"),
        ({"cutpoints": [0, 0.5, 0.9]}, "cutpoints must rise from left to truncation"),
    ],
    lk.hazard_probability: [
        ({"observers": "ABC"}, "order has shape (2,), but needs (..., observers = 3)"),
        ({"order": [0, 0]}, "order must count"),
        ({"order": [2, 0]}, "skip none"),
        ({"order": [1, 2], "observers": "AC"}, "C is told of any sighting"),
        ({"order": [1, 1]}, "NaN beyond the surfacings"),
        ({"forward": [1, 2]}, "come nearer"),
        ({"forward": [NAN, 1]}, "start at the first"),
        ({"forward": [2, NAN], "complete": True}, "must lack nothing"),
        ({"order": [3, 2, 1], "forward": [2, 1, NAN], "observers": "ABC"}, "only its first"),
        ({"truncation": 0.4}, "distance must be at most truncation"),
    ],
    lk.production: [
        ({"index": np.ones(4)}, "index has shape (4,), but needs (..., years, indices)"),
        ({"index": 0 * F}, "index must be a finite number above 0"),
        ({"catch": [1, NAN, 1, 1]}, "catch must be a finite number"),
        ({"log_biomass": np.ones(4), "process_sd": 1}, "needs (..., years + 1 = 5)"),
        ({"process_sd": 1}, "give both"),
    ],
    lk.catch_at_age: [
        ({"data": lk.AgeData(F.T)}, "catch has shape (3, 4), but needs (..., years = 4, ages = 3)"),
        ({"data": F}, "data must be an AgeData"),
        ({"sampling": lk.AgeSampling()}, "catch_sd is needed"),
        ({"stock": STOCK._replace(steepness=1.2)}, "steepness must be above 0.2 and up to 1"),
        ({"stock": STOCK._replace(survival_sd=0.1)}, "give both"),
        ({"stock": STOCK._replace(maturity=1), "first_age": 0}, "fish of age 0"),
        ({"data": lk.AgeData(aged=F * [1, 1, NAN])}, "NaN at every age"),
    ],
    lk.daily_catch: [
        ({"closed": 1}, "a closed day must have no boats"),
        ({"catch": 0}, "both be 0"),
        ({"boats": 5}, "boats must be at most licensed"),
        ({"boats": 1.5}, "boats must be a whole number"),
    ],
}


@pytest.mark.parametrize(
    ("function", "change", "words"),
    [pytest.param(f, *case, id=case[1]) for f, cases in MISTAKES.items() for case in cases],
)
def test_a_mistake_in_a_constant_raises_as_it_is_traced(function, change, words):
    with pytest.raises(ej.EcojaxError, match=f"^{function.__name__}: .*{re.escape(words)}"):
        jax.eval_shape(partial(function, **SOUND[function] | change))


def test_a_traced_mistake_spoils_its_own_unit_and_its_gradient():
    y, occupancy = np.array([[1, 0], [2, 0], [1, 0]]), np.array([0.5, 0.5, 1.5])

    def density(occupancy, y):
        each = lk.single_season_occupancy(y, occupancy, 0.5)
        return each.sum(), each

    slopes, each = jax.jit(jax.grad(density, has_aux=True))(occupancy, y)
    assert_allclose(each, [np.log(1 / 8), NAN, NAN])
    assert_allclose(slopes, [2, NAN, NAN])
    paths = jax.jit(lk.hmm_viterbi)(np.array([[0, 1], [1, 1]]), np.eye(2), np.ones((1, 2)))
    assert paths.tolist() == [[1], [-1]]


def test_batch_axes_broadcast():
    chance, y = np.array([[0.2], [0.5], [0.9]]), np.array([[1], [0]])
    expected = np.log(np.hstack([chance * [0.3], 1 - chance * [0.6]]))
    assert_allclose(lk.single_season_occupancy(y, chance, [[0.3], [0.6]]), expected)
    x = np.array([0.1, 0.4])
    # A column and a row are no mistake where the data have both axes.
    square = partial(lk.line_transect, np.eye(3), chance, np.ones(3))
    assert jax.eval_shape(square).shape == (3, 3)
    expected = np.log(2 / np.pi / chance**2) / 2 - (x / chance) ** 2 / 2
    assert_allclose(lk.line_transect(x, chance, 9), expected, rtol=1e-9)


@pytest.mark.parametrize(
    "y", [[1, None], np.ma.array([1, 0], mask=[0, 1]), pd.Series([1, None], dtype="Int64")]
)
def test_other_marks_of_a_missing_value_are_read_as_nan(y):
    assert lk.single_season_occupancy(y, 1, 0.5) == pytest.approx(np.log(0.5))


@pytest.mark.slow
def test_the_manual_runs_and_names_everything():
    text = (Path(__file__).parents[2] / "docs" / "likelihoods.md").read_text(encoding="utf-8")
    made = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), made)
    assert made["each"].shape == (200,)
    assert np.isfinite([*made["slope"], made["joint"]]).all()
    for name in lk.__all__:
        assert re.search(rf"`{name.removeprefix('simulate_')}\b", text), name
