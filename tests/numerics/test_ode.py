import jax
import jax.numpy as jnp
import numpy as np
import pytest

from ecojax.numerics.ode import rk4_step


def logistic(rate, steps):
    def step(y, _):
        return rk4_step(lambda y: rate * y * (1 - y), y, 2 / steps)[0], None

    return jax.lax.scan(step, jnp.array([0.1]), length=steps)[0][0]


def exact(rate):
    return 1 / (1 + 9 * jnp.exp(-2 * rate))


def test_error_falls_with_the_fourth_power_of_the_step():
    coarse, fine = (abs(logistic(1.5, steps) - exact(1.5)) for steps in (20, 40))
    assert np.log2(coarse / fine) == pytest.approx(4, abs=0.1)


def test_linear_decay_gives_the_taylor_series_and_its_last_term():
    z = np.array([-0.1, -1, -2.5])
    end, error = rk4_step(lambda y: z * y, jnp.ones(3), 1.0)
    np.testing.assert_allclose(end, 1 + z + z**2 / 2 + z**3 / 6 + z**4 / 24)
    np.testing.assert_allclose(error, z**4 / 24)
    assert (error > np.abs(end - np.exp(z))).all()


def test_second_derivative_by_forward_over_reverse():
    found = jax.jit(jax.hessian(lambda rate: logistic(rate, 200)))(1.5)
    np.testing.assert_allclose(found, jax.jit(jax.hessian(exact))(1.5), rtol=1e-7)
