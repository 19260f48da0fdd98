"""Orthogonal polynomials, as R's poly() defines them."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

_VANISHED = 1e-9


@dataclass(frozen=True)
class Polynomials:
    """The three-term recurrence of polynomials that are orthonormal over some points."""

    centre: float
    spread: float
    constant: float
    steps: tuple[tuple[float, float], ...]  # the shift and the norm of each degree

    @staticmethod
    def orthogonal_over(x: Float[np.ndarray, " rows"], degree: int) -> "Polynomials | None":
        """None if `x` has too few different values for `degree`."""
        centre, spread, constant = float(x.mean()), float(np.ptp(x)), len(x) ** -0.5
        if spread == 0 or (len(np.unique(x[:1000])) <= degree and len(np.unique(x)) <= degree):
            return None
        z = (x - centre) / spread
        previous, current, norm = np.zeros(1), np.full(len(x), constant), 0.0
        steps = []
        for _ in range(degree):
            shift = float((z * current) @ current)
            following = (z - shift) * current - norm * previous
            norm = float(np.linalg.norm(following))
            if norm < _VANISHED:
                return None
            previous, current = current, following / norm
            steps.append((shift, norm))
        return Polynomials(centre, spread, constant, tuple(steps))

    def at(self, x: Float[np.ndarray, " rows"]) -> list[Float[np.ndarray, " rows"]]:
        """The polynomials of degree 1 and up at `x`."""
        z = (x - self.centre) / self.spread
        basis, last_norm = [np.zeros(1), np.full(1, self.constant)], 0.0
        for shift, norm in self.steps:
            basis.append(((z - shift) * basis[-1] - last_norm * basis[-2]) / norm)
            last_norm = norm
        return basis[2:]
