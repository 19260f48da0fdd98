"""Puts a table's rows into the array that a likelihood works on."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped


@dataclass(frozen=True, eq=False)
class Cells:
    """The row behind each cell of an array, and the cells whose values matter.

    It gives NumPy's arrays for fields that are typed as JAX's, which they become in compiled code.
    """

    rows: Int[np.ndarray, "*cells"]
    used: Bool[np.ndarray, "*cells"]

    @staticmethod
    def of(rows: Int[np.ndarray, "*cells"] | None, complete: Bool[np.ndarray, " rows"]) -> "Cells":
        if rows is None:
            return Cells(np.arange(len(complete)), complete)
        return Cells(rows, np.append(complete, False)[rows])

    def stack(self, matrix: Float[np.ndarray, "rows columns"]) -> Any:
        """Each column arranged, in one shape, along a first axis."""
        return np.stack(np.broadcast_arrays(*map(self.arrange, matrix.T)))

    def arrange(self, column: Shaped[np.ndarray, " rows"]) -> Any:
        """The column's values by cell, with length one on each axis along which they are equal.

        Cells that do not matter hold some finite value.
        """
        values, used = column[self.rows], self.used
        for axis in range(values.ndim):
            first = np.take_along_axis(values, used.argmax(axis, keepdims=True), axis)
            if not ((values != first) & used).any():
                values, used = first, np.asarray(used.any(axis, keepdims=True))
        values[~used] = 0
        return values
