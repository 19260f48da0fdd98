"""Checks that the tests of every array likelihood use."""

import jax
import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

KEY = jax.random.key(0)


def assert_matches_to_second_order(function, oracle, point, rtol=1e-10, step=1e-3):
    """Under jit and vmap, each unit's value is the oracle's, and so are the sum's derivatives."""
    random = np.random.default_rng(0)
    points = np.array(point, float) * random.uniform(0.97, 1, (2, len(point)))

    def gradient(x):
        slope, units = jax.grad(lambda x: ((units := function(x)).sum(), units), has_aux=True)(x)
        return slope, (slope, units)

    # This is `jax.hessian`, which gives up the lower orders at no further compilation.
    hessians, (slopes, values) = jax.jit(jax.vmap(jax.jacfwd(gradient, has_aux=True)))(points)
    for x, value, slope, hessian in zip(points, values, slopes, hessians, strict=True):
        assert_allclose(value, oracle(x), rtol=rtol, atol=1e-12)
        way = x * random.uniform(0.5, 1, len(x)) * random.choice([-1, 1], len(x))
        along = np.array([np.sum(oracle(x + n * step * way)) for n in range(-2, 3)])
        assert_allclose(np.array(slope) @ way, along @ [1, -8, 0, 8, -1] / (12 * step), rtol=1e-5)
        curvature = along @ [-1, 16, -30, 16, -1] / (12 * step**2)
        assert_allclose(way @ np.array(hessian) @ way, curvature, rtol=1e-4)


def density_of(model, params):
    params = {name: np.array(value, float) for name, value in params.items()}
    return float(jax.jit(type(model).log_density)(model.bare(), params))


def assert_frequencies(draws, outcomes, chances):
    """`draws` and `outcomes` have a row each, and there are no other outcomes."""
    counts = [(np.asarray(draws) == one).reshape(len(draws), -1).all(1).sum() for one in outcomes]
    assert sum(counts) == len(draws)
    assert stats.chisquare(counts, len(draws) * np.asarray(chances)).pvalue > 1e-3


def assert_mean_score_is_zero(density, truth, *drawn):
    """As it is, for each parameter, if the draws come from `density(truth, *drawn)`."""
    compiled = jax.jit(density)
    for step in np.diag(1e-5 * truth):
        scores = np.subtract(compiled(truth + step, *drawn), compiled(truth - step, *drawn))
        assert abs(scores.mean()) < 3.5 * stats.sem(scores)
