from itertools import product

import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

from ecojax.numerics import hmm

SITES = 4


def random_model(states, seasons, steps, seed):
    generator = np.random.default_rng(seed)
    initial = generator.dirichlet(np.ones(states), SITES).T
    transition = generator.dirichlet(np.ones(states), (states, steps, SITES)).transpose(0, 3, 1, 2)
    emission = generator.uniform(size=(states, seasons, SITES))
    # Sites 0, 1 and 2 have a leading, an interior and a trailing gap.
    emission[:, 0, 0] = emission[:, seasons // 2, 1] = emission[:, -1, 2] = 1
    return initial, transition, emission


def lists(initial, transition, emission):
    return hmm.Chain(list(initial), [list(row) for row in transition]), list(emission)


def path_probabilities(initial, transition, emission):
    states, seasons, _ = emission.shape
    for path in product(range(states), repeat=seasons):
        chance = initial[path[0]] * emission[path[0], 0]
        for t in range(1, seasons):
            step = transition[path[t - 1], path[t], min(t, transition.shape[2]) - 1]
            chance = chance * step * emission[path[t], t]
        yield path, chance


def marginals(initial, transition, emission):
    joint = np.zeros_like(emission)
    for path, chance in path_probabilities(initial, transition, emission):
        joint[path, range(len(path))] += chance
    return joint / joint.sum(0)


@pytest.mark.parametrize(
    ("states", "seasons", "steps"), [(2, 5, 4), (3, 4, 3), (4, 3, 1), (2, 1, 1)]
)
def test_filter_smoother_and_projection_equal_enumeration(states, seasons, steps):
    arrays = random_model(states, seasons, steps, seed=states)

    @jax.jit
    def everything(chain, emission):
        found = hmm.log_likelihood(chain, emission), hmm.smooth(chain, emission)
        return *found, hmm.project(chain, seasons)

    logs, smoothed, projected = everything(*lists(*arrays))
    total = sum(chance for _, chance in path_probabilities(*arrays))
    np.testing.assert_allclose(logs, np.log(total), atol=1e-13)
    np.testing.assert_allclose(smoothed, marginals(*arrays), atol=1e-13)
    unseen = np.ones_like(arrays[2])
    np.testing.assert_allclose(projected, marginals(*arrays[:2], unseen), atol=1e-13)


@pytest.mark.parametrize(("states", "seasons", "steps"), [(2, 5, 4), (3, 3, 1)])
def test_a_scan_of_the_seasons_sees_the_weighted_pairs_of_enumeration(states, seasons, steps):
    arrays, weights = random_model(states, seasons, steps, seed=2), np.arange(SITES) / 2

    def note(count, season):
        before, step, later = map(jax.numpy.array, season[2:])
        return count + 1, (season.states, before[:, None] * step * later)

    scan = jax.jit(lambda *given: hmm.scan_seasons(*given, weights, note, 0))
    logs, first, count, (each, pairs) = scan(*lists(*arrays))
    joint = np.zeros((seasons - 1, states, states, SITES))
    for path, chance in path_probabilities(*arrays):
        joint[range(seasons - 1), path[:-1], path[1:]] += chance
    total = joint[0].sum((0, 1))
    assert count == seasons
    np.testing.assert_allclose(logs, np.log(total), atol=1e-13)
    np.testing.assert_allclose(pairs[:-1], weights * joint / total, atol=1e-13)
    np.testing.assert_allclose(each, weights * marginals(*arrays), atol=1e-13)
    np.testing.assert_allclose(first, weights * marginals(*arrays)[:, 0], atol=1e-13)


@pytest.mark.parametrize("steps", [1, 2])
def test_derivatives_at_structural_zeros_equal_those_of_enumeration(steps):
    initial, transition, emission = random_model(2, 3, steps, seed=1)
    transition[1, 0] = 0  # no site is ever lost
    emission[0, 1] = 0  # a detection
    initial[1, 0] = 0
    point, unravel = ravel_pytree((initial, transition, emission))

    def arrays(point):
        initial, transition, emission = unravel(point)
        return initial, transition / transition.sum(1, keepdims=True), emission

    def filtered(point):
        return hmm.log_likelihood(*lists(*arrays(point))).sum()

    def enumerated(point):
        return jax.numpy.log(sum(chance for _, chance in path_probabilities(*arrays(point)))).sum()

    found, expected = (
        jax.jit(lambda x, f=f: (jax.grad(f)(x), jax.hessian(f)(x)))(point)
        for f in (filtered, enumerated)
    )
    for ours, truth in zip(found, expected, strict=True):
        assert np.isfinite(ours).all()
        np.testing.assert_allclose(ours, truth, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize(("seasons", "visits"), [(5000, 1), (1, 5000), (70, 70)])
def test_thousands_of_visits_do_not_underflow(seasons, visits):
    half = np.full((1, 1), 0.5)
    chain = hmm.Chain([half[0], half[0]], [[half, half], [half, half]])

    def log_likelihood(chance):
        ones = np.ones((seasons, visits, 1))
        emission, logs = hmm.pool([0 * ones, chance * ones])
        return (hmm.log_likelihood(chain, emission) + logs)[0]

    value, slope = jax.jit(jax.value_and_grad(log_likelihood))(0.01)
    assert value == pytest.approx(seasons * (np.log(0.5) + visits * np.log(0.01)), rel=1e-12)
    assert slope == pytest.approx(seasons * visits / 0.01, rel=1e-10)


def test_an_impossible_history_has_no_likelihood():
    initial, transition, emission = random_model(2, 3, 1, seed=0)
    emission[:, 1, 0] = 0
    logs = jax.jit(hmm.log_likelihood)(*lists(initial, transition, emission))
    assert logs[0] == -np.inf
    assert np.isfinite(logs[1:]).all()
