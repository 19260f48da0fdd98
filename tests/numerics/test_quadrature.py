import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import gamma, gammainc

import ecojax  # noqa: F401 (turns on float64)
from ecojax.numerics.quadrature import (
    FAR,
    gauss_legendre,
    interpolation_weights,
    rule,
    stretched_mean,
    stretched_total,
)


@pytest.mark.parametrize("power", [1, 2])
def test_rule_is_exact_for_polynomials(power):
    x, weights = jax.jit(lambda high: rule(1.0, high, 8, power=power))(np.array([2.0, 5.0]))
    x, weights = np.asarray(x), np.asarray(weights)
    np.testing.assert_allclose((weights * x**7).sum(0), (np.array([2, 5]) ** 8 - 1) / 8, rtol=1e-13)


def test_interpolation_recovers_a_polynomial_on_and_off_the_nodes():
    nodes = gauss_legendre(12)[0]
    x = np.array([0, 0.37, nodes[3], 1])
    weights = np.asarray(jax.jit(lambda x: interpolation_weights(x, 12))(x))
    np.testing.assert_allclose((nodes**11 - nodes) @ weights, x**11 - x, atol=1e-13)


def test_stretched_mean_is_the_incomplete_gamma_function():
    z = np.linspace(1e-9, FAR, 200)
    evaluate = jax.jit(lambda shape: (stretched_mean(shape, z), stretched_total(shape)))
    for shape in (0.5, 1.0, 2.0, 7.0, 40.0):
        mean, total = evaluate(shape)
        exact = gamma(1 + 1 / shape) * gammainc(1 / shape, z) / z ** (1 / shape)
        np.testing.assert_allclose(mean, exact, atol=1e-8, rtol=0)
        assert total == pytest.approx(gamma(1 + 1 / shape), rel=3e-7)


def test_second_derivatives_match_the_differentiated_integrand():
    shape, z = 1.7, 3.2
    found = jax.jit(jax.hessian(lambda p: stretched_mean(p[0], p[1])))(jnp.array([shape, z]))

    def mean(factor):
        return quad(lambda u: factor(u**shape, np.log(u)) * np.exp(-z * u**shape), 0, 1)[0]

    mixed = mean(lambda t, log: t * log * (z * t - 1))
    by_shape = mean(lambda t, log: z * t * log**2 * (z * t - 1))
    np.testing.assert_allclose(
        found, [[by_shape, mixed], [mixed, mean(lambda t, _: t**2)]], atol=1e-7
    )
