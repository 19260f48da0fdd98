"""The response distributions, against SciPy, enumeration and their own simulators."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from ecojax.core.runtime import compiled
from ecojax.numerics.special import log_gamma, log_rising
from ecojax.regression.shared.families import FAMILIES, Response
from ecojax.regression.shared.families import draws as sampling

PARAMS = {
    "dispersion": 1.7,
    "extra": 0.8,
    "extra_dispersion": 2.5,
    "shape": 0.7,
    "sd": 0.6,
    "power": 1.4,
}
COUNTS = np.arange(300.0)
DRAWS = 20_000


def response(name, linear, params, zero, hurdle, link=None):
    kind = FAMILIES[name]
    trials = jnp.full_like(linear, 9) if name == "binomial" else None
    return Response(kind(linear, params, link or kind.links[0], trials), zero, hurdle)


def evaluate(name, y, linear, params=PARAMS, zero=None, hurdle=False, link=None):
    return jax.device_get(traced(name, y, linear, params, zero, hurdle, link))


@partial(compiled, static_argnums=(0, 5, 6))
def traced(name, y, linear, params, zero, hurdle, link):
    found = response(name, jnp.full_like(y, linear), params, zero, hurdle, link)
    summary = found.family.summarise(y, found.family.trials, int(COUNTS.sum()) + 7)
    return found.log_density(summary, y == 0), found.mean[0], found.variance[0]


@partial(compiled, static_argnums=(0, 1))
def draw(name, hurdle, linear):
    found = response(name, jnp.full(DRAWS, linear), PARAMS, jnp.full(DRAWS, -1.0), hurdle)
    return found.draw(jax.random.key(1)), found.mean[0], found.variance[0]


def test_special_functions():
    x = np.geomspace(1e-8, 1e12, 200)
    assert_allclose(compiled(log_gamma)(x), special.gammaln(x), rtol=1e-12, atol=1e-12)
    for size in (1e-6, 0.3, 7.0, 1e4, 1e13):  # the last is lost in a difference of log-gammas
        exact = np.append(0, np.cumsum(np.log1p(COUNTS[:-1] / size)))
        assert_allclose(compiled(log_rising)(size, COUNTS), exact, rtol=1e-11, atol=2e-12)


def test_special_slopes():
    x = np.geomspace(1e-8, 1e12, 200)
    assert_allclose(compiled(jax.vmap(jax.grad(log_gamma)))(x), special.digamma(x), rtol=1e-10)
    slope = compiled(jax.jacfwd(log_rising))
    for size in (1e-6, 0.3, 7.0, 1e4, 1e13):
        exact = -np.append(0, np.cumsum(COUNTS[:-1] / (size + COUNTS[:-1])))
        assert_allclose(size * slope(size, COUNTS), exact, rtol=1e-10, atol=1e-11)


def test_samplers_follow_their_distributions():
    keys, ones = jax.random.split(jax.random.key(2), 5), np.ones(DRAWS)
    gamma, poisson = compiled(sampling.gamma), compiled(sampling.poisson)
    for key, shape in zip(keys, (0.05, 0.6, 1.0, 3.0, 500.0), strict=True):
        assert stats.kstest(gamma(key, shape, ones), stats.gamma(shape).cdf).pvalue > 0.002
    for key, rate in zip(keys, (0.02, 9.9, 10.0, 80.0, 1e9), strict=True):
        y, jitter = np.asarray(poisson(key, rate * ones)), np.random.default_rng(0).random(DRAWS)
        shares = stats.poisson.cdf(y, rate) - jitter * stats.poisson.pmf(y, rate)
        assert stats.kstest(shares, "uniform").pvalue > 0.002


@pytest.mark.parametrize(
    ("name", "link", "truth"),
    [
        ("gaussian", None, stats.norm(1.1, 0.6)),
        ("gaussian", "log", stats.norm(np.exp(1.1), 0.6)),
        ("gamma", None, stats.gamma(0.7, scale=np.exp(1.1) / 0.7)),
        ("lognormal", None, stats.lognorm(0.6, scale=np.exp(1.1 - 0.18))),
        ("poisson", None, stats.poisson(np.exp(1.1))),
        ("negative_binomial", None, stats.nbinom(1.7, 1.7 / (1.7 + np.exp(1.1)))),
        ("binomial", "logit", stats.binom(9, special.expit(1.1))),
        ("binomial", "probit", stats.binom(9, special.ndtr(1.1))),
        ("binomial", "cloglog", stats.binom(9, -np.expm1(-np.exp(1.1)))),
    ],
)
def test_densities_and_moments_match_scipy(name, link, truth):
    discrete = hasattr(truth, "pmf")
    y = np.arange(10.0) + (0 if discrete else 0.3)
    density, mean, variance = evaluate(name, y, 1.1, PARAMS, None, False, link)
    assert_allclose(density, truth.logpmf(y) if discrete else truth.logpdf(y), atol=1e-10)
    assert_allclose([mean, variance], truth.stats(), rtol=1e-10)


@pytest.mark.parametrize(("zero", "hurdle"), [(None, False), (-0.4, False), (-0.4, True)])
def test_double_negative_binomial_sums_to_one_with_its_stated_moments(zero, hurdle):
    density, mean, variance = evaluate(
        "double_negative_binomial", COUNTS, 1.1, PARAMS, zero, hurdle
    )
    chances = np.exp(density)
    assert chances.sum() == pytest.approx(1, abs=1e-10)
    assert chances @ COUNTS == pytest.approx(mean, rel=1e-9)
    assert chances @ (COUNTS - mean) ** 2 == pytest.approx(variance, rel=1e-8)
    if zero is None:
        groups = np.exp(1.1) / 1.8
        assert mean == pytest.approx(groups * (1 + PARAMS["extra"]))
        r = np.arange(1, 13)
        terms = stats.nbinom.pmf(r, 1.7, 1.7 / (1.7 + groups))
        assert chances[12] == pytest.approx(
            terms @ stats.nbinom.pmf(12 - r, 2.5, 2.5 / (2.5 + 0.8 * r))
        )
    if hurdle:
        assert chances[0] == pytest.approx(special.expit(-0.4))


def test_too_many_animals_for_the_room_is_not_a_number():
    assert np.isnan(
        evaluate("double_negative_binomial", COUNTS + 1, 1.1, PARAMS, None, False)[0]
    ).any()


@pytest.mark.parametrize("power", [1.01, 1.1, 1.5, 1.9, 1.99])
@pytest.mark.parametrize("dispersion", [0.02, 0.3, 8.0])
def test_tweedie_matches_the_full_series(power, dispersion):
    y, mean = np.geomspace(1e-3, 300, 60), np.exp(1.1)
    rate = mean ** (2 - power) / (dispersion * (2 - power))
    count = np.arange(1, 40_000 if dispersion < 0.1 else 3000)[:, None]
    shape, scale = count * (2 - power) / (power - 1), dispersion * (power - 1) * mean ** (power - 1)
    terms = stats.poisson.logpmf(count, rate) + stats.gamma.logpdf(y, shape, scale=scale)
    params = PARAMS | {"power": power, "dispersion": dispersion}
    assert_allclose(evaluate("tweedie", y, 1.1, params)[0], special.logsumexp(terms, 0), atol=1e-6)


def test_tweedie_integrates_to_one():
    y = np.append(0, np.geomspace(1e-9, 150, 2001))
    density, mean, _ = map(np.asarray, evaluate("tweedie", y, 1.1))
    mass = np.exp(density[1:]) * y[1:]
    assert np.exp(density[0]) + integrate.simpson(mass, x=np.log(y[1:])) == pytest.approx(1)
    assert integrate.simpson(mass * y[1:], x=np.log(y[1:])) == pytest.approx(mean)


@pytest.mark.parametrize(
    ("name", "hurdle"),
    [
        *((name, True) for name in ("binomial", "double_negative_binomial", "tweedie")),
        *((name, False) for name in ("lognormal", "gamma", "poisson")),
    ],
)
def test_draws_have_the_stated_moments(name, hurdle):
    for linear in (-25.0, -1.0, 1.1, 4.0) if hurdle else (-1.0, 1.1, 4.0, 12.0):
        y, mean, variance = map(np.asarray, draw(name, hurdle, linear))
        assert abs(y.mean() - mean) < 4 * np.sqrt(variance / DRAWS)
        squares = (y - mean) ** 2
        assert abs(squares.mean() - variance) < 4.5 * squares.std() / np.sqrt(DRAWS)
        if hurdle:
            assert (y == 0).mean() == pytest.approx(special.expit(-1), abs=0.013)
