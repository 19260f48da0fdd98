"""Checks on the numbers that describe a population."""

from collections.abc import Sequence
from typing import Any, Literal

import jax
import numpy as np
from jaxtyping import Array

from ecojax.core import EcojaxError

Amounts = float | Sequence[float]
Range = Literal["above zero", "zero or more", "finite"]


def within(value: Array | np.ndarray, allowed: Range) -> Array | np.ndarray:
    """Which elements are finite and in range. It may be called under a trace."""
    low = {"above zero": value > 0, "zero or more": value >= 0, "finite": value > -np.inf}
    return low[allowed] & (value < np.inf)


def numbers(value: object, name: str, allowed: Range, remedy: str = "") -> Any:
    """`value` as floats. Traced values cannot be checked, and pass as they are."""
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value)):
        return jax.numpy.asarray(value, dtype=float)
    try:
        if value is None or np.asarray(value).dtype.kind in "bSU":
            raise TypeError
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise EcojaxError(f"{name} must be a number, not {value!r}.") from None
    if not (good := within(array, allowed)).all():
        wanted = allowed if allowed == "finite" else f"finite and {allowed}"
        raise EcojaxError(f"{name} must be {wanted}, not {array[~good][0]:g}. {remedy}".strip())
    return array
