"""Roots and their derivatives against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np

from ecojax.numerics.roots import bisect, bracketed_root, newton

TARGETS = np.array([0.5, 2.0, 7.0])
LOW, HIGH = np.zeros(3), np.full(3, 2.0)


def with_slope(function, x):
    return jax.jit(lambda x: (function(x), jax.grad(lambda x: function(x).sum())(x)))(x)


def test_bisection_brackets_each_root_or_closes_on_an_end():
    targets = np.array([-1.0, 2.0, 9.0])
    low, high = jax.jit(lambda: bisect(lambda x: x**3 < targets, LOW, HIGH, 20))()
    np.testing.assert_array_equal(high - low, 2.0**-19)
    assert low[0] == 0
    assert low[1] < np.cbrt(2) < high[1]
    assert high[2] == 2


def test_a_bracketed_root_and_its_derivative():
    root, slope = with_slope(lambda a: bracketed_root(lambda x: a - x**3, LOW, HIGH, 26), TARGETS)
    np.testing.assert_allclose(root, np.cbrt(TARGETS), rtol=1e-14)
    np.testing.assert_allclose(slope, np.cbrt(TARGETS) / TARGETS / 3, rtol=1e-6)


def test_a_root_beyond_the_bracket_is_its_end_and_does_not_move():
    targets = np.array([-1.0, 9.0, 1e3])
    root, slope = with_slope(lambda a: bracketed_root(lambda x: a - x**3, LOW, HIGH, 26), targets)
    np.testing.assert_allclose(root, [0, 2, 2], atol=1e-7)
    np.testing.assert_array_equal(slope, 0)


def test_newton_finds_a_root_or_rests_on_its_limit():
    def rate(share):
        return newton(lambda x: -jnp.expm1(-x) - share, LOW, 10, lambda x, _: jnp.clip(x, 0, 900))

    root, slope = with_slope(rate, np.array([0.1, 0.9, 1.5]))
    np.testing.assert_allclose(root, [-np.log(0.9), np.log(10), 900], rtol=1e-14)
    np.testing.assert_allclose(slope, [1 / 0.9, 10, 0], rtol=1e-12)
