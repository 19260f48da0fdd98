"""A square root of a fit's covariance, for the errors of sums of coefficients."""

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

if TYPE_CHECKING:
    from ecojax.inference import Fit


def covariance_root(fit: "Fit") -> Float[np.ndarray, "coefficients axes"]:
    """L with LL' = `fit.cov`. A row is NaN or zero where the standard error is.

    With a covariate far from zero, x'Vx loses twice as many digits as |L'x| does: all of them for
    the square of a northing. So L comes from the fit's own axes wherever they give it.
    """
    covariance = fit.cov.to_numpy()
    errors = np.sqrt(np.diag(covariance))
    free = np.flatnonzero(errors > 0)
    if not len(free):
        return errors[:, None]
    correlations = covariance[np.ix_(free, free)] / np.outer(errors[free], errors[free])
    root = None
    if (estimate := getattr(fit, "estimate", None)) and len(estimate.free) == len(errors):
        root = np.asarray(estimate.axes @ estimate.spread)[free]
        root = root / np.linalg.norm(root, axis=1, keepdims=True)
    if root is None or not np.allclose(root @ root.T, correlations):
        variances, axes = np.linalg.eigh(correlations)
        root = axes * np.sqrt(variances.clip(0))
    whole = np.zeros((len(errors), root.shape[1]))
    whole[free] = root
    return errors[:, None] * whole
