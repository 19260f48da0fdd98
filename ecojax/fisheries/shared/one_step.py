"""Errors of predicting each observation from those before it, in a linearised model."""

from typing import TypeAlias

import numpy as np
from jaxtyping import Float

Each: TypeAlias = Float[np.ndarray, " observations"]


def one_step_errors(
    errors: Each,
    sd: Each,
    slopes: Float[np.ndarray, "observations noise"],
    noise: Float[np.ndarray, " noise"],
    times: Each,
) -> tuple[Each, Each]:
    """The standardised errors and the plain ones, as a Kalman filter would give them.

    Args:
        errors: The observations less their means at the most likely states.
        sd: Of the observations, given the states.
        slopes: Of those means, in the standard normal noise behind the states.
        noise: That noise at the most likely states.
        times: When each observation becomes known.
    """
    from scipy.linalg import solve_triangular

    order = np.argsort(times, kind="stable")
    # QR, as the covariance itself loses its digits when the dynamics are unstable.
    upper = np.asarray(np.linalg.qr(np.hstack([slopes, np.diag(sd)])[order].T, mode="r"))
    root = upper.T * np.sign(np.diag(upper))
    residuals = solve_triangular(root, (errors + slopes @ noise)[order], lower=True)
    return residuals[np.argsort(order)], (np.diag(root) * residuals)[np.argsort(order)]
