"""Checks on arguments that many functions share."""

from collections.abc import Collection, Iterable, Mapping
from math import inf, isfinite
from numbers import Integral, Real
from typing import TypeVar

import numpy as np

from ecojax.core.errors import EcojaxError, suggestion

Value = TypeVar("Value")


def whole_number(value: object, name: str, least: int = 1, most: int = 2**31 - 1) -> int:
    """`value` as an integer in this range, or an error that calls it `name`."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        raise EcojaxError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}.")
    return int(value)


def number(
    value: object, name: str, low: float = 0, high: float = inf, *, ends: bool = True
) -> float:
    """A finite number in a range, which may leave out its `ends`."""
    if getattr(value, "shape", None) == ():
        value = np.asarray(value).item()
    if isinstance(value, Real) and not isinstance(value, bool):
        found = float(value)
        if isfinite(found) and (low <= found <= high if ends else low < found < high):
            return found
    if isfinite(high):
        wanted = f" from {low:g} to {high:g}" if ends else f" between {low:g} and {high:g}"
    elif isfinite(low):
        wanted = f" of {low:g} or more" if ends else f" above {low or 'zero'}"
    else:
        wanted = ""
    raise EcojaxError(f"{name} must be a number{wanted}, not {value!r}.")


def numbers(
    values: object, name: str, low: float = 0, high: float = inf, *, ends: bool = True
) -> np.ndarray:
    """One or more of those, as a vector."""
    listed = np.ravel(np.asarray(values, dtype=object))
    if not listed.size:
        raise EcojaxError(f"{name} is empty. Give it at least one number.")
    return np.array([number(value, name, low, high, ends=ends) for value in listed])


def positive(value: object, name: str) -> float:
    return number(value, name, ends=False)


def checked_seed(seed: object) -> int:
    return whole_number(seed, "seed", 0, 2**63 - 1)


def one_of(value: object, name: str, choices: Collection[str]) -> str:
    """`value` if it is among the choices, or an error that suggests the nearest."""
    if not isinstance(value, str) or value not in choices:
        raise EcojaxError(f"{name} cannot be {value!r}. {suggestion(str(value), choices)}")
    return value


def as_mapping(given: Mapping[str, Value] | None, name: str, meaning: str) -> Mapping[str, Value]:
    """An optional mapping. `meaning` finishes "must map", with an example."""
    if not isinstance(given, Mapping | None):
        raise EcojaxError(f"{name} must map {meaning}.")
    return given or {}


def refuse_unknown(names: Iterable[str], known: Collection[str], lack: str) -> None:
    """`lack` goes before the first unknown name, as "priors: this model has no" does."""
    for name in names:
        if name not in known:
            raise EcojaxError(f"{lack} '{name}'. {suggestion(name, dict.fromkeys(known))}")
