import jax
import numpy as np
import pytest
from scipy import special

from ecojax.numerics.logistic import LONG, logistic


def test_both_tails_are_right_to_a_few_roundings():
    halves = (np.arange(-1000, 1000) + 0.5) * np.log(2)  # where the power of two changes
    x = np.concatenate([np.linspace(-708, 750, 50_001), np.linspace(-3, 3, 50_001), halves])
    np.testing.assert_allclose(logistic(x), special.expit(x), rtol=1e-15)


def test_the_ends_and_the_middle_are_exact():
    x = np.array([-np.inf, -1e300, -800, -710, 0, 40, 800, 1e300, np.inf, np.nan])
    found = logistic(np.resize(x, LONG))[: len(x)]
    np.testing.assert_array_equal(found, [0, 0, 0, 0, 0.5, 1, 1, 1, 1, np.nan])


@pytest.mark.parametrize("x", [-np.inf, -800.0, -30.0, -0.3, 0.0, 2.0, 800.0])
def test_three_derivatives_have_their_closed_forms(x):
    p, q = special.expit([x, -x])

    def function(x):
        return logistic(jax.numpy.full(LONG, x))[0]

    for expected in (p * q, p * q * (q - p), p * q * (1 - 6 * p * q)):
        function = jax.grad(function)
        assert function(x) == pytest.approx(expected, rel=1e-13, abs=0)


def test_single_precision_is_kept():
    found = logistic(np.resize(np.float32([-2, 1]), LONG))[:2]
    assert found.dtype == np.float32
    np.testing.assert_allclose(found, special.expit([-2, 1]), rtol=1e-6)
