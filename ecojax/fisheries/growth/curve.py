"""The growth curve."""

import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array


def von_bertalanffy(
    age: ArrayLike, asymptote: ArrayLike, rate: ArrayLike, origin: ArrayLike
) -> Array:
    """Length at age: Linf (1 - exp(-K (age - t0)))."""
    return -jnp.expm1(-jnp.subtract(age, origin) * rate) * asymptote
