from itertools import product

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ecojax as ej
from ecojax import likelihoods
from tests.contract.cases.occupancy import visits
from tests.likelihoods.support import (
    KEY,
    assert_frequencies,
    assert_matches_to_second_order,
    density_of,
)

RANDOM = np.random.default_rng(0)
INITIAL, TRANSITION = RANDOM.dirichlet([3] * 3), RANDOM.dirichlet([3] * 3, (3, 3))
EMISSION = RANDOM.uniform(0, 3, (6, 4, 3))
EMISSION[0, 0] = EMISSION[1, 2] = EMISSION[2, 3] = np.nan


def paths(initial, transition, emission):
    """Every path, and its joint probability with each sequence."""
    steps, states = emission.shape[1:]
    every = np.array(list(product(range(states), repeat=steps)))
    moves = transition[np.arange(steps - 1), every[:, :-1], every[:, 1:]].prod(1)
    seen = np.nan_to_num(emission, nan=1)[:, np.arange(steps), every].prod(2)
    return every, initial[every[:, 0]] * moves * seen


def marginals(initial, transition, emission):
    every, joint = paths(initial, transition, emission)
    return np.einsum("up,pts->uts", joint / joint.sum(1, keepdims=True), np.eye(3)[every])


def test_the_likelihood_equals_enumeration():
    def arguments(x):
        moves = TRANSITION[:, :2, :2] * x[1:5].reshape(2, 2)
        first = x[0] * np.array([1, -1]) + np.array([0, 1])
        emission = np.nan_to_num(EMISSION[..., :2]) * x[5:] + 0 * EMISSION[..., :2]
        return first, moves / moves.sum(-1, keepdims=True), emission

    assert_matches_to_second_order(
        lambda x: likelihoods.hmm(*arguments(x)),
        lambda x: np.log(paths(*arguments(x))[1].sum(1)),
        [0.3, 1, 2, 3, 1, 0.5, 2],
    )


def test_filter_smoother_and_path_equal_enumeration():
    arguments = INITIAL, TRANSITION, EMISSION
    assert_allclose(likelihoods.hmm_smoother(*arguments), marginals(*arguments), rtol=1e-12)
    so_far = [marginals(INITIAL, TRANSITION, EMISSION[:, : t + 1])[:, t] for t in range(4)]
    assert_allclose(likelihoods.hmm_filter(*arguments), np.stack(so_far, 1), rtol=1e-12)
    every, joint = paths(*arguments)
    assert (likelihoods.hmm_viterbi(*arguments) == every[joint.argmax(1)]).all()


def test_the_slope_in_a_log_transition_is_its_expected_count():
    moves = np.array([[0.7, 0.3], [0.4, 0.6]])
    slope = jax.jit(jax.grad(lambda m: likelihoods.hmm([1, 0], m, [[1, 1], [1, 0], [0, 1]])))(moves)
    assert_allclose(slope * moves, [[1, 1], [0, 0]], atol=1e-14)


def test_one_step_and_an_impossible_sequence():
    arguments = [1, 0], np.eye(2), [[[0.5, 0.2]], [[0, 0.2]]]
    assert_allclose(likelihoods.hmm(*arguments), [np.log(0.5), -np.inf])
    assert likelihoods.hmm_viterbi(*arguments).tolist() == [[0], [-1]]


def test_it_equals_the_multistate_model():
    frame = visits(3, np.full((3, 3), 1 / 3), [[1, 0, 0], [0.4, 0.6, 0], [0.2, 0.3, 0.5]])
    model = ej.occupancy.multistate(frame)
    params = {k: RANDOM.normal(size=np.shape(p.start)) for k, p in model.parameters().items()}
    chain, chances = jax.device_get(
        jax.jit(lambda: (model.process.chain(params), model.process.visit_chances(params)))()
    )
    records = np.array([[np.sum(own.get(k, 0)) for own in chances] for k in range(3)])
    emission = records[frame["y"].to_numpy().reshape(3, 4, -1)].prod(1).swapaxes(0, 1)
    moves = np.reshape(chain.transition, (3, 3))
    found = likelihoods.hmm(np.ravel(chain.initial), moves, emission)
    assert np.sum(found) == pytest.approx(density_of(model, params), rel=1e-12)


def test_simulated_paths_have_their_probabilities():
    states = likelihoods.simulate_hmm(KEY, INITIAL, TRANSITION[:2], size=(20_000, 3))
    every, joint = paths(INITIAL, TRANSITION, np.ones((1, 3, 3)))
    assert_frequencies(states, every, joint[0])
