"""Checks on the numbers that operating models and rules take."""

from math import inf, isfinite
from numbers import Real
from typing import Any

import numpy as np

from ecojax.core import EcojaxError


def number(value: Any, name: str, low: float = 0, high: float = inf, *, ends: bool = True) -> float:
    """A finite number in a range, which may leave out its `ends`."""
    if getattr(value, "shape", None) == ():
        value = value.item()
    if isinstance(value, Real) and not isinstance(value, bool):
        found = float(value)
        if isfinite(found) and (low <= found <= high if ends else low < found < high):
            return found
    if isfinite(high):
        wanted = f" from {low:g} to {high:g}" if ends else f" between {low:g} and {high:g}"
    elif isfinite(low):
        wanted = f" of {low:g} or more" if ends else f" above {low:g}"
    else:
        wanted = ""
    raise EcojaxError(f"{name} must be a number{wanted}, not {value!r}.")


def numbers(
    values: Any, name: str, low: float = 0, high: float = inf, *, ends: bool = True
) -> np.ndarray:
    """One or more of those, as a vector."""
    listed = np.ravel(np.asarray(values, dtype=object))
    if not listed.size:
        raise EcojaxError(f"{name} is empty. Give it at least one number.")
    return np.array([number(value, name, low, high, ends=ends) for value in listed])
