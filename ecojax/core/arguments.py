"""Checks on arguments that many functions share."""

from collections.abc import Collection
from numbers import Integral
from typing import Any

from ecojax.core.errors import EcojaxError, suggestion


def whole_number(value: Any, name: str, least: int = 1, most: int = 2**31 - 1) -> int:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        raise EcojaxError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}.")
    return int(value)


def checked_seed(seed: Any) -> int:
    return whole_number(seed, "seed", 0, 2**63 - 1)


def one_of(value: Any, name: str, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise EcojaxError(f"{name} cannot be {value!r}. {suggestion(value, choices)}")
    return value
