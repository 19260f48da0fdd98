"""The known covariance of the sampling errors: variances, and blocks of correlated rows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int

from ecojax.core import EcojaxError, listing
from ecojax.tables import Table

Positions = Int[np.ndarray, " members"]
Matrix = Float[np.ndarray, "members members"]

_SINGULAR = 1e-10  # the least eigenvalue of a block's correlations


@dataclass(frozen=True, eq=False)
class Block:
    rows: Positions
    matrix: Matrix


@dataclass(frozen=True, eq=False)
class Sampling:
    variances: Float[np.ndarray, " rows"]
    blocks: tuple[Block, ...] = ()

    def take(self, used: Bool[np.ndarray, " rows"]) -> "Sampling":
        position, blocks = np.cumsum(used) - 1, []
        for block in self.blocks:
            kept = used[block.rows]
            if kept.sum() > 1:
                blocks.append(Block(position[block.rows[kept]], block.matrix[np.ix_(kept, kept)]))
        return Sampling(self.variances[used], tuple(blocks))

    def check(self, table: Table, column: str | None) -> None:
        """Refuse what cannot be a covariance. `column` holds the variances, if one does."""
        if (wrong := self.variances <= 0).any():
            row, others = int(wrong.argmax()), int(wrong.sum()) - 1
            value = "zero" if self.variances[row] == 0 else f"negative ({self.variances[row]:g})"
            extent = f", and is not positive in {others:,} more" if others else ""
            raise table.error(
                row,
                column,
                f"the sampling variance is {value}{extent}. It must be positive, or the row would "
                "have infinite weight. Correct it, or leave the cell empty to mask the row.",
            )
        for block in self.blocks:
            errors = np.sqrt(self.variances[block.rows])
            if np.linalg.eigvalsh(block.matrix / np.outer(errors, errors))[0] < _SINGULAR:
                names = table.take(block.rows).row_labels()
                raise table.error(
                    None,
                    None,
                    f"the sampling covariance of rows {listing(names.levels)} is not positive "
                    "definite. Check for repeated rows, and for correlations of one or more.",
                )


def grouped(
    variances: Float[np.ndarray, " rows"],
    groups: list[Positions],
    between: Callable[[Positions], Matrix],
) -> Sampling:
    """`between` gives the covariances of different rows in one group."""
    blocks = (
        Block(rows, np.where(np.eye(len(rows)), variances[rows], between(rows))) for rows in groups
    )
    return Sampling(variances, tuple(blocks))


def from_matrix(given: object, table: Table) -> Sampling:
    """A whole covariance matrix, split into its independent blocks."""
    from scipy.sparse.csgraph import connected_components

    try:
        matrix = np.array(given, dtype=float)
    except (TypeError, ValueError):
        matrix = np.zeros(0)
    if matrix.shape != (len(table), len(table)):
        raise EcojaxError(
            f"variance must name a column, or be a {len(table)} by {len(table)} matrix with a row "
            "and a column for each row of the data."
        )
    known = ~np.isnan(np.diag(matrix))
    wrong = np.outer(known, known) & ~(np.isfinite(matrix) & np.isclose(matrix, matrix.T, atol=0))
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        raise EcojaxError(
            f"variance[{row}, {column}] is {matrix[row, column]:g} and variance[{column}, {row}] "
            f"is {matrix[column, row]:g}. A covariance matrix must be finite and symmetric."
        )
    _, codes = connected_components((matrix != 0) & np.outer(known, known), directed=False)
    return grouped(np.diag(matrix), members(codes), lambda rows: matrix[np.ix_(rows, rows)])


def members(codes: Int[np.ndarray, " rows"]) -> list[Positions]:
    """The rows of each group that has two or more."""
    order, sizes = np.argsort(codes, kind="stable"), np.bincount(codes)
    ends = np.cumsum(sizes)
    return [order[ends[code] - sizes[code] : ends[code]] for code in np.flatnonzero(sizes > 1)]
