import jax
import jax.numpy as jnp
import numpy as np
import pytest

from ecojax.numerics.threefry import uniform32

KEYS = {
    "usual": lambda: jax.random.fold_in(jax.random.key(2**40 + 7), 3),
    "raw": lambda: jax.random.PRNGKey(5),
    "another generator": lambda: jax.random.key(5, impl="rbg"),
}


@pytest.mark.parametrize(
    ("kind", "partitionable"), [*((kind, True) for kind in KEYS), ("usual", False)]
)
def test_the_numbers_are_those_of_jax(kind, partitionable):
    with jax.threefry_partitionable(partitionable):
        key = KEYS[kind]()
        found, expected = uniform32(key, (3, 700)), jax.random.uniform(key, (3, 700), jnp.float32)
    np.testing.assert_array_equal(found, expected, strict=True)
