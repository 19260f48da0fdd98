"""The co-occurrence of species on arrays, against a sum over every combination."""

from itertools import combinations, product
from math import comb, prod

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ecojax as ej
from ecojax import likelihoods as lk
from tests.likelihoods.support import KEY, assert_frequencies, assert_matches_to_second_order


def enumerated(y, occupancy, interaction, detection):
    """One site's likelihood."""
    total = evidence = 0
    for z in product((0, 1), repeat=len(y)):
        pairs = zip(combinations(z, 2), interaction, strict=True)
        weight = np.where(z, occupancy, 1 - occupancy).prod()
        weight *= prod(ratio for pair, ratio in pairs if all(pair))
        chance = np.array(z)[:, None] * detection
        total += weight
        evidence += weight * np.where(y == 1, chance, 1 - chance)[~np.isnan(y)].prod()
    return evidence / total


@pytest.mark.parametrize("species", [3, 5])  # few species are summed in another way
def test_it_equals_enumeration_with_gaps(species):
    random = np.random.default_rng(0)
    y = random.choice([0, 0, 1, np.nan], (4, species, 2))
    y[0, 1] = y[1] = np.nan
    sizes = np.cumsum([species, comb(species, 2)])

    def parts(x):
        return x[: sizes[0]], 3 * x[sizes[0] : sizes[1]], x[sizes[1] :].reshape(species, 2)

    assert_matches_to_second_order(
        lambda x: lk.co_occurrence(y, *parts(x)),
        lambda x: np.log([enumerated(site, *parts(x)) for site in y]),
        random.uniform(0.1, 0.9, sizes[1] + 2 * species),
    )


def test_certain_and_impossible_presence():
    y = np.array([[[1], [0]], [[1], [1]]])
    assert_allclose(lk.co_occurrence(y, [1, 0], 3, 0.4), [np.log(0.4), -np.inf])


def test_the_simulator_draws_from_the_likelihood():
    given = np.array([0.3, 0.5, 0.7]), [4, 0.3, 1.5], np.array([[0.9], [0.5], [0.7]])
    outcomes = np.reshape(list(product((0.0, 1.0), repeat=3)), (-1, 3, 1))
    draws = lk.simulate_co_occurrence(KEY, *given, size=(20_000, 3, 1))
    assert_frequencies(draws, outcomes, [enumerated(y, *given) for y in outcomes])


@pytest.mark.parametrize(
    ("shape", "interaction", "words"),
    [
        ((4, 9, 2), 1, "takes 2 to 8 species, but .* has length 9"),
        ((4, 3, 2), [1, 2], r"interaction has shape \(2,\), but needs \(..., pairs = 3\)"),
        ((4, 3, 2), [1, -2, 1], r"interaction must be a finite number above 0, .* at \[1\]"),
    ],
)
def test_mistakes_are_named(shape, interaction, words):
    with pytest.raises(ej.EcojaxError, match=words):
        jax.eval_shape(lambda: lk.co_occurrence(np.zeros(shape), 0.5, interaction, 0.5))
