import jax
import numpy as np

from ecojax.numerics.logarithm import logarithm


def test_it_is_the_logarithm_to_a_few_roundings():
    rng = np.random.default_rng(0)
    near_one = 1 + rng.choice([-0.5, 1], 5000) * 10 ** rng.uniform(-16, 0, 5000)
    seams = np.outer(2.0 ** np.arange(-9, 9, 0.5), [1 - 1e-16, 1, 1 + 3e-16]).ravel()
    x = np.concatenate([10 ** rng.uniform(-307, 308, 5000), near_one, seams])
    np.testing.assert_allclose(logarithm(x), np.log(x), rtol=7e-16, atol=0)


def test_the_ends_of_its_range_and_what_lies_outside():
    x = np.array([0.0, -0.0, np.inf, -1, -np.inf, np.nan])
    np.testing.assert_array_equal(logarithm(x), [-np.inf, -np.inf, np.inf, *[np.nan] * 3])
    assert logarithm(np.float32(2)).dtype == np.float32


def test_its_derivatives():
    slope = jax.grad(logarithm)
    np.testing.assert_allclose([slope(0.25), jax.grad(slope)(0.25)], [4, -16], rtol=1e-15)
