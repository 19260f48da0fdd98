"""JAX's own random numbers, bit for bit, from a form of its generator that XLA can vectorise.

On a CPU, JAX runs the rounds of Threefry-2x32 (Salmon and others 2011) as a loop, and stores
every number after each turn of it. Written out, they stay in registers.
"""

from math import prod

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float32, PRNGKeyArray, UInt32

_PARITY = 0x1BD11BDA
_ROTATIONS = (13, 15, 26, 6), (17, 29, 16, 24)
_FRACTION_BITS = 23


def uniform32(key: PRNGKeyArray, shape: tuple[int, ...]) -> Float32[Array, "..."]:
    """`jax.random.uniform(key, shape, jnp.float32)`, for fewer than 2^32 numbers."""
    counted = jax.config.values["jax_threefry_partitionable"]
    if not counted or jax.random.key_impl(key) != "threefry2x32":
        return jax.random.uniform(key, shape, jnp.float32)
    bits = _scrambled(jax.random.key_data(key), jnp.arange(prod(shape), dtype=jnp.uint32))
    fraction = (bits >> 32 - _FRACTION_BITS).astype(jnp.int32).astype(jnp.float32)
    return fraction.reshape(shape) * 2.0**-_FRACTION_BITS


@jax.jit
def _scrambled(key: UInt32[Array, " 2"], counts: UInt32[Array, " n"]) -> UInt32[Array, " n"]:
    keys = key[0], key[1], key[0] ^ key[1] ^ _PARITY
    a, b = keys[0], counts + keys[1]
    for turn in range(1, 6):
        for places in _ROTATIONS[(turn - 1) % 2]:
            a = a + b
            b = a ^ (b << places | b >> 32 - places)
        a, b = a + keys[turn % 3], b + (keys[(turn + 1) % 3] + turn)
    return a ^ b
