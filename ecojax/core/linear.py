"""What lets models with different formulas, and data of similar size, share one program."""

from abc import abstractmethod
from typing import Self

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float, Int

_FEWEST = 96


class Linear(eqx.Module):
    """A linear predictor. The host can work out its fixed part, and pass that in as data."""

    name: eqx.AbstractVar[str]

    @abstractmethod
    def fixed_part(self) -> tuple[Float[np.ndarray, "coefficients *cells"], np.ndarray]:
        """The design, whose axes may have length one, and the offset of every cell."""

    @abstractmethod
    def with_fixed_part(self, values: Float[Array, "*cells"] | None) -> Self:
        """This predictor with `values` in place of its design and offset."""

    @abstractmethod
    def group_effects(self) -> tuple[str, ...]:
        """The parameters that hold independent groups along their first axis."""


def padded_size(count: int, fewest: int = _FEWEST) -> int:
    """Three times a power of two, so that round numbers of rows lie well inside a class."""
    size = fewest
    while size < count:
        size *= 2
    return size


def padded_rows(count: int) -> Int[np.ndarray, " padded"]:
    """Each row, and then the first again and again. The caller masks the copies."""
    return np.pad(np.arange(count), (0, padded_size(count) - count))
