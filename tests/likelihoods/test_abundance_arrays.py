"""The sums over N, against adding up every term."""

from itertools import product

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp

import ecojax as ej
from ecojax import likelihoods as lk
from ecojax.likelihoods.sites import encounters, windows
from ecojax.likelihoods.sites.counts import Animals
from tests.likelihoods.support import KEY, assert_frequencies, assert_matches_to_second_order

NAN = np.nan
# The last three sites need a window: by their degree, by one count, and by both.
COUNTS = np.array(
    [[0, 0, 0], [2, NAN, 1], [NAN] * 3, [0, 5, 5], [31, 28, 33], [NAN, 130, NAN], [700, 640, 0]]
)
MEANS, CHANCES = np.array([1, 2, 3, 6, 50, 200, 1200.0]), np.array([1, 0.9, 0.05])


def log_terms(y, abundance, detection, dispersion=None, zero_inflation=0.0, top=4000):
    """Of each site and each N up to `top`."""
    n, mean = np.arange(top), np.asarray(abundance, float)[..., None]
    if dispersion is None:
        prior = stats.poisson.logpmf(n, mean)
    else:
        prior = stats.nbinom.logpmf(n, dispersion, dispersion / (dispersion + mean))
    prior = prior + np.log1p(-zero_inflation)
    prior[..., 0] = np.logaddexp(prior[..., 0], np.log(zero_inflation or 1e-320))
    visits = stats.binom.logpmf(y[..., None], n, np.asarray(detection)[..., None])
    return prior + np.where(np.isnan(y)[..., None], 0, visits).sum(-2)


def log_terms_of_detections(y, abundance, detection, top=4000):
    n = np.arange(top)
    missed = n * np.log1p(-np.asarray(detection))[..., None]
    with np.errstate(divide="ignore"):
        visits = np.select(
            [y[..., None] == 1, y[..., None] == 0], [np.log(-np.expm1(missed)), missed]
        )
    return stats.poisson.logpmf(n, np.asarray(abundance)[..., None]) + visits.sum(-2)


@pytest.mark.parametrize("further", [(), ("dispersion", "zero_inflation")], ids=["plain", "both"])
def test_counts_with_gaps_to_second_order(further):
    def arguments(x):
        own = dict(zip(further, x[2:], strict=False))
        return {"y": COUNTS, "abundance": x[0] * MEANS, "detection": x[1] * CHANCES, **own}

    assert_matches_to_second_order(
        lambda x: lk.n_mixture(**arguments(x)),
        lambda x: logsumexp(log_terms(**arguments(x)), -1),
        [1.0, 0.6, 1.5, 0.3][: 2 + len(further)],
    )


def test_detections_with_gaps_to_second_order():
    y = COUNTS.clip(max=1)
    assert_matches_to_second_order(
        lambda x: lk.royle_nichols(y, x[0] * MEANS, x[1] * CHANCES),
        lambda x: logsumexp(log_terms_of_detections(y, x[0] * MEANS, x[1] * CHANCES), -1),
        [1.0, 0.3],
    )


def test_sites_of_every_size_and_detection():
    random = np.random.default_rng(0)
    means = np.geomspace(1, 3000, 60)
    chances = random.permutation(np.geomspace(0.003, 0.95, 60))[:, None] * [1, 0.9, 0.8]
    y = random.binomial(random.poisson(means)[:, None], chances).astype(float)
    expected = logsumexp(log_terms(y, means, chances, 0.7, top=20_000), -1)
    assert_allclose(lk.n_mixture(y, means, chances, dispersion=0.7), expected, 0, 1e-9)
    expected = logsumexp(log_terms_of_detections(y.clip(max=1), means, chances), -1)
    assert_allclose(lk.royle_nichols(y.clip(max=1), means, chances), expected, 0, 1e-9)


def test_the_limits():
    """Vast numbers that are seldom seen give independent Poisson counts."""
    y = np.array([[3, 0, 5], [300, 280, 310], [2, 2, 2], [2, 1, 2], [0, 0, 0], [1, 0, 0.0]])
    means, chances = [1e14, 1e9, 3, 3, 0, 0], np.array([2e-14, 3e-7, 1, 1, 0.5, 0.5])[:, None]
    independent = stats.poisson.logpmf(y[:2], [[2], [300]]).sum(1)
    expected = [*independent, stats.poisson.logpmf(2, 3), -np.inf, 0, -np.inf]
    assert_allclose(lk.n_mixture(y, means, chances), expected, atol=1e-5)


def test_a_window_that_misses_some_mass_gives_nan(monkeypatch):
    def density():
        arguments = np.ones((2, 1)), Animals(np.log([500.0])), np.log(np.full((2, 1), 0.999))
        return jax.jit(lambda *own: encounters.log_likelihood(*own))(*arguments)

    assert np.isfinite(density())
    monkeypatch.setattr(windows, "_FALL", 5.0)
    assert np.isnan(density())


def test_many_sites_are_summed_in_blocks():
    means = np.linspace(0.1, 30, 2500)
    each = lk.royle_nichols(np.array([1, 0.0]), means, [0.2, 0.1])
    assert_allclose(np.exp(each), np.exp(-0.1 * means) - np.exp(-0.28 * means), 1e-9)


def test_simulated_counts_have_their_chances():
    options = {"dispersion": 2.0, "zero_inflation": 0.3}
    y = lk.simulate_n_mixture(KEY, 2.0, [0.6, 0.3], size=(20_000, 2), **options)
    outcomes = np.array(list(product(range(40), repeat=2)), float)
    chances = np.exp(logsumexp(log_terms(outcomes, 2.0, [0.6, 0.3], top=100, **options), -1))
    pooled = np.bincount((outcomes.clip(max=3) @ [4, 1]).astype(int), chances)
    assert_frequencies(y.clip(max=3), list(map(np.array, product(range(4), repeat=2))), pooled)


def test_simulated_detections_have_their_chances():
    y = lk.simulate_royle_nichols(KEY, 1.5, [0.6, 0.3], size=(20_000, 2))
    outcomes = np.array(list(product(range(2), repeat=2)), float)
    chances = np.exp(logsumexp(log_terms_of_detections(outcomes, 1.5, [0.6, 0.3]), -1))
    assert_frequencies(y, outcomes, chances)


@pytest.mark.parametrize(
    ("function", "y", "abundance", "words"),
    [
        (lk.n_mixture, [1, 2.5], 1, "y must be a whole number of 0 or more.* 2.5 at .1."),
        (lk.n_mixture, [1, 2], -1, "abundance must be a finite number of 0 or more"),
        (lk.royle_nichols, [1, 2], 1, "y must be 0 or 1"),
    ],
)
def test_wrong_values_are_refused(function, y, abundance, words):
    with pytest.raises(ej.EcojaxError, match=words):
        function(y, abundance, 0.5)
