"""Bases of penalised smooths, scaled so that the penalty is the sum of squared coefficients."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from jaxtyping import Bool, Float

from ecojax.tables import limits
from ecojax.tables.columns import Labels
from ecojax.tables.special_terms import SmoothTerm
from ecojax.tables.variables import Evaluator

Points = Float[np.ndarray, "rows dimensions"]
Matrix = Float[np.ndarray, "rows columns"]

_SIZES = {1: 10, 2: 30}  # k, by dimension
_KNOTS = {1: 150, 2: 400}
_BLOCK_ROWS = 2048
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True, eq=False)
class Smooth:
    """The penalised columns of one curve or surface."""

    name: str
    term: SmoothTerm
    matrix: Matrix
    note: str | None = None


@dataclass(frozen=True, eq=False)
class Basis:
    """Columns of unit total variance that are uncorrelated with the unpenalised ones.

    With knots it is a thin-plate regression spline (Wood 2003). Without, it is a Fourier series
    with period `unit`, whose terms are the eigenfunctions of the same penalty on a circle.
    """

    origin: Float[np.ndarray, " dimensions"]
    unit: float
    knots: Points | None
    weights: np.ndarray
    straight: np.ndarray | None = None
    scale: float = 1.0

    def at(self, points: Points) -> Matrix:
        points = (points - self.origin) / self.unit
        columns = self._raw(points)
        if self.straight is not None:
            columns -= self._unpenalised(points) @ self.straight
        return columns / self.scale

    def centred_on(self, points: Points) -> Self:
        columns, plain = self.at(points), self._unpenalised((points - self.origin) / self.unit)
        straight = np.linalg.lstsq(plain, columns)[0]
        scale = np.linalg.norm(columns - plain @ straight) / np.sqrt(len(points))
        return replace(self, straight=straight, scale=float(scale))

    def _raw(self, points: Points) -> Matrix:
        if self.knots is None:
            angles = 2 * np.pi * points * self.weights
            return np.hstack([np.sin(angles), np.cos(angles)]) / np.tile(self.weights, 2) ** 2
        blocks = np.array_split(points, len(points) // _BLOCK_ROWS + 1)
        return np.vstack([_bending(block, self.knots) @ self.weights for block in blocks])

    def _unpenalised(self, points: Points) -> Matrix:
        ones = np.ones((len(points), 1))
        return ones if self.knots is None else np.hstack([ones, points])


def build_smooths(
    term: SmoothTerm, evaluator: Evaluator, complete: Bool[np.ndarray, " rows"]
) -> list[Smooth]:
    """One smooth, or one for each level of a factor `by`."""
    for node in term.arguments:
        if (
            node.kind == "name"
            and evaluator.learning
            and not evaluator.table.is_numeric(node.value)
        ):
            evaluator.table.numbers(node.value)  # names the first cell that is not a number
            raise evaluator.error(None, node.value, f"{term.name} needs numbers, not categories.")
    points = np.column_stack([evaluator.numbers(node) for node in term.arguments])
    by = 1.0 if term.by is None else evaluator.value(term.by)
    if isinstance(by, list):
        raise evaluator.error(
            None, None, f"by= in {term.name} must be a factor or one number a row."
        )
    parts: dict[str, np.ndarray] = {term.label: np.ones(len(points), dtype=bool)}
    if isinstance(by, Labels):
        parts = {f"{term.label}[{level}]": by.codes == code for code, level in enumerate(by.levels)}
        by = 1.0
    smooths, cells = [], 0
    for name, rows in parts.items():
        if evaluator.learning:
            evaluator.memory[name] = _learn(term, name, points, rows, evaluator)
        basis = evaluator.memory[name]
        columns = basis.at(points[rows])
        cells += len(complete) * columns.shape[1]
        if cells > limits.DESIGN_CELLS or len(parts) > limits.SMOOTH_LEVELS:
            raise evaluator.error(
                None, None, f"{term.label} is too large. Use fewer levels or a lower k."
            )
        matrix = np.zeros((len(complete), columns.shape[1]), order="F")
        matrix[np.flatnonzero(complete)[rows]] = columns * np.reshape(by, (-1, 1))
        smooths.append(Smooth(name, term, matrix, _cycle_note(term, basis)))
    return smooths


def _learn(
    term: SmoothTerm, name: str, points: Points, rows: np.ndarray, evaluator: Evaluator
) -> Basis:
    dimensions = points.shape[1]
    period = term.period or float(np.ptp(points)) or 1.0
    distinct = _distinct(points[rows] % period if term.cyclic else points[rows])
    size = term.size or max(min(_SIZES[dimensions], len(distinct)), dimensions + 2)
    if len(distinct) < size:
        remedy = "Lower k." if len(distinct) >= dimensions + 2 else "Use the column without s()."
        message = f"{name} needs {size} different values, and has {len(distinct)}. {remedy}"
        raise evaluator.error(None, term.columns[0], message)
    if term.cyclic:
        basis = Basis(points.min(0), period, None, np.arange(1.0, (size - 1) // 2 + 1))
    else:
        basis = _thin_plate(distinct, size)
    return basis.centred_on(points[rows])


def _thin_plate(distinct: Points, size: int) -> Basis:
    """The least wiggly modes of the full thin-plate spline on the knots."""
    origin, dimensions = distinct.mean(0), distinct.shape[1]
    unit, most = float(np.abs(distinct - origin).max()), max(_KNOTS[dimensions], 2 * size)
    if len(distinct) > most:
        # Golden-ratio steps spread evenly, and cannot fall in step with the rows of a grid.
        steps = np.append(np.arange(most) * _GOLDEN % 1, 1)
        distinct = distinct[np.unique(np.round(steps * (len(distinct) - 1)).astype(int))]
    knots = (distinct - origin) / unit
    plain = np.linalg.qr(np.column_stack([np.ones(len(knots)), knots]))[0]
    energy = _bending(knots, knots)
    energy -= plain @ (plain.T @ energy)
    values, modes = np.linalg.eigh(energy - energy @ plain @ plain.T)
    kept = np.flatnonzero(values > 1e-13 * values[-1])[-(size - dimensions - 1) :]
    weights = modes[:, kept] / np.sqrt(values[kept])
    # Any rotation has the same penalty. Fixing one keeps a saved fit's coefficients valid where
    # another linear algebra library gives the modes other signs.
    probe = np.sin(np.outer(np.arange(1, len(knots) + 1) ** 1.5, np.arange(1, len(kept) + 1)))
    left, _, right = np.linalg.svd(modes[:, kept].T @ probe)
    return Basis(origin, unit, knots, weights @ left @ right)


def _bending(points: Points, knots: Points) -> Matrix:
    """The thin-plate kernel: r^3 on a line, and r^2 log r on a plane."""
    squares = sum((a[:, None] - b) ** 2 for a, b in zip(points.T, knots.T, strict=True))
    if points.shape[1] == 1:
        return squares * np.sqrt(squares)
    return squares * np.log(np.where(squares, squares, 1)) / 2


def _distinct(points: Points) -> Points:
    """Sorted. Complex numbers sort as pairs, and far faster than rows do."""
    if points.shape[1] == 1:
        return np.unique(points)[:, None]
    pairs = np.unique(points[:, 0] + 1j * points[:, 1])
    return np.column_stack([pairs.real, pairs.imag])


def _cycle_note(term: SmoothTerm, basis: Basis) -> str | None:
    if not term.cyclic or term.period:
        return None
    first, last = basis.origin[0], basis.origin[0] + basis.unit
    return (
        f"{term.name} takes {first:g} and {last:g} as the same point of its cycle. "
        "If they are not, give period=."
    )
