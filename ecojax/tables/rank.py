"""The triangular factor of a design matrix, and the columns that make it singular."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float

from ecojax.core import listing

_BLOCK_ROWS = 8192
_COLLINEAR = 1e-7  # of a column's standard deviation; R's tolerance
_ROUNDING = 1e-13  # of its size


def triangular_factor(
    matrix: Float[np.ndarray, "rows columns"], counted: Bool[np.ndarray, " rows"]
) -> tuple[Float[np.ndarray, "columns columns"], Float[np.ndarray, " columns"]]:
    """R with R'R = X'X / n over the counted rows, and each column's standard deviation.

    The other rows must be zero. Columns are centred for the pass over the rows, so that a large
    mean costs no precision, and the means are put back in the small factor.
    """
    count, width = int(counted.sum()), matrix.shape[1]
    means = matrix.sum(axis=0) / count
    centred = np.zeros((width + 1, width + 1))
    for start in range(0, len(matrix), _BLOCK_ROWS):
        rows = slice(start, start + _BLOCK_ROWS)
        block = np.empty((width + 1 + len(counted[rows]), width + 1), order="F")
        block[: width + 1] = centred
        block[width + 1 :, 0] = counted[rows]
        block[width + 1 :, 1:] = (matrix[rows] - means) * counted[rows, None]
        centred = _upper_factor(block)
    centred /= np.sqrt(count)
    factor = _upper_factor(centred[:, 1:] + np.outer(centred[:, 0], means))
    signs = np.where(np.diag(factor) < 0, -1.0, 1.0)
    return factor * signs[:, None], np.hypot.reduce(centred[1:, 1:], axis=0, initial=0.0)


def _upper_factor(matrix: Float[np.ndarray, "rows columns"]) -> np.ndarray:
    return np.asarray(np.linalg.qr(matrix, mode="r"))  # NumPy's stubs promise Q as well


def collinearity(
    factor: Float[np.ndarray, "columns columns"],
    spreads: Float[np.ndarray, " columns"],
    names: Sequence[str],
) -> str | None:
    """Describe the first column that the earlier ones determine, if there is one."""
    sizes, residuals = np.hypot.reduce(factor, axis=0, initial=0.0), np.diag(factor)
    tolerances = _COLLINEAR * spreads + _ROUNDING * sizes
    dependent = np.flatnonzero(residuals <= tolerances)
    if not len(dependent):
        return None
    last = int(dependent[0])
    name = names[last]
    if sizes[last] == 0:
        return (
            f"'{name}' is zero in every row in use, so its effect cannot be estimated. "
            "Remove the term, or merge levels that never occur together."
        )
    weights = np.linalg.solve(factor[:last, :last], factor[:last, last])
    # A partner is a column whose own part, which no other column supplies, is needed.
    own_parts = 1 / np.hypot.reduce(np.linalg.inv(factor[:last, :last]), axis=1)
    needed = np.abs(weights) * own_parts > tolerances[last]
    partners = [names[i] for i in range(last) if needed[i] or not needed.any()]
    if partners == ["Intercept"]:
        return (
            f"'{name}' has the same value in every row in use, so it is collinear with "
            "'Intercept'. Remove the term."
        )
    # Powers of a number far from zero are collinear only for want of digits.
    far = len(partners) > 2 and sizes[last] > 30 * spreads[last]
    centre = " If they are powers of a large number, centre it or use poly()." if far else ""
    return (
        f"the columns are collinear: '{name}' can be computed from "
        f"{listing(repr(partner) for partner in partners)}, so their effects cannot be told apart. "
        f"Remove one of these terms.{centre}"
    )
