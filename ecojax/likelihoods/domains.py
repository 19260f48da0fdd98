"""The values that an argument may take. Each test serves NumPy arrays and traced ones alike."""

from collections.abc import Callable
from math import inf
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Array

Values: TypeAlias = np.ndarray | Array
Flags: TypeAlias = Values | np.bool_


class Domain(NamedTuple):
    """`words` finish the sentence "x must be"."""

    words: str
    holds: Callable[[Values], Values]


def known(values: Values) -> Values:
    """Where they are not NaN."""
    return values == values


def whole(least: int, most: float = inf) -> Domain:
    span = f"of {least} or more" if most == inf else f"from {least} to {most}"
    return Domain(
        f"a whole number {span}",
        lambda x: (x == x.round()) & (x >= least) & (x <= most) & (x < inf),
    )


FINITE = Domain("a finite number", lambda x: (x > -inf) & (x < inf))
POSITIVE = Domain("a finite number above 0", lambda x: (x > 0) & (x < inf))
NONNEGATIVE = Domain("a finite number of 0 or more", lambda x: (x >= 0) & (x < inf))
PROBABILITY = Domain("a probability from 0 to 1", lambda x: (x >= 0) & (x <= 1))
SHARE = PROBABILITY._replace(words="a share from 0 to 1")
BINARY = Domain("0 or 1", lambda x: (x == 0) | (x == 1))
