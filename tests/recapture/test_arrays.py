"""The array kernels against enumeration."""

import re

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ecojax as ej
from ecojax import likelihoods as lk
from tests.likelihoods.support import KEY, assert_frequencies, assert_matches_to_second_order
from tests.recapture.oracles import decoded, enumerated, every_history, one_state

RANDOM = np.random.default_rng(0)
# The third state cannot be observed, and the third record is either of the others.
SURVIVAL, MOVES = RANDOM.uniform(0.5, 0.9, (3, 3)), RANDOM.dirichlet([3, 3, 3], (3, 3))
CAPTURE = RANDOM.uniform(0.4, 0.8, (3, 3)) * [1, 1, 0]
ERRORS = np.tile([[0.6, 0.1, 0.3], [0, 0.8, 0.2], [0, 0, 1]], (4, 1, 1))
RATES = SURVIVAL, MOVES, CAPTURE, ERRORS, np.array([0.3, 0.7, 0])


def test_one_state_with_gaps_to_second_order():
    y = np.array([decoded(text) for text in ("1010", "01.1", ".100", "11..", "0001", "1000")])
    assert_matches_to_second_order(
        lambda x: lk.cormack_jolly_seber(y, x[:3], x[3:]),
        lambda x: np.log([one_state(one, x[:3], x[3:]) for one in y]),
        [0.8, 0.6, 0.7, 0.3, 0.5, 0.9],
    )


@pytest.mark.parametrize(("records", "count"), [("AB", 3), ("ABU", 5)])
def test_many_states_with_gaps(records, count):
    texts = [*every_history(4, records)[::5], "A.B0", ".B0.", "000A", "BA.."]
    y = np.array([decoded(text, records) for text in texts])
    expected = np.log([enumerated(one, *RATES[:count]) for one in y])
    assert_allclose(lk.multistate_recapture(y, *RATES[:count]), expected, rtol=1e-12, atol=1e-14)


def test_the_simulators_draw_each_history_as_often_as_it_should_be():
    release = np.tile(decoded("01.0"), (20_000, 1))
    drawn = lk.simulate_multistate_recapture(KEY, release, *RATES)
    outcomes = np.array([[0, first, np.nan, last] for first in (1, 2, 3) for last in range(4)])
    assert np.isnan(drawn[:, 2]).all()
    chances = [enumerated(one, *RATES) for one in outcomes]
    assert_frequencies(jnp.nan_to_num(drawn), np.nan_to_num(outcomes), chances)

    drawn = lk.simulate_cormack_jolly_seber(KEY, np.eye(4)[[0] * 20_000], [0.8, 0.6, 0.7], 0.4)
    outcomes = [decoded(text) for text in every_history(4) if text[0] == "1"]
    assert_frequencies(drawn, outcomes, [one_state(one, [0.8, 0.6, 0.7], 0.4) for one in outcomes])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, 0], 0.5, np.eye(2), 0.5), "every history in y must have a capture"),
        (([1, 3], 0.5, np.eye(2), 0.5), "a whole number from 0 to 2"),
        (([1], 0.5, np.eye(2), 0.5), "two or more occasions"),
        (([1, 2], 0.5, np.ones((2, 2)), 0.5), "transition must sum to 1"),
        (([1, 2], 0.5, 1, 0.5), "a row for each state"),
        (([1, 2], [0.5] * 3, np.eye(2), 0.5), "states = 2"),
        (([1, 2], 0.5, np.eye(2), 0.5, np.eye(2)), "both assignment and initial"),
    ],
)
def test_mistakes(arguments, message):
    with pytest.raises(ej.EcojaxError, match=re.escape(message)):
        lk.multistate_recapture(*arguments)
