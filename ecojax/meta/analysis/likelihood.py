"""The likelihood of effect sizes y ~ N(X beta, V), and the moments behind Cochran's Q.

Rows are rotated as in `covariance`, and X is scaled so that X'X = n I.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Float

from ecojax.core import Scalar
from ecojax.meta.analysis.covariance import Columns, Components, Covariance, Rows, Values


def log_likelihood(
    effects: Rows,
    design: Columns,
    beta: Float[Values, " columns"],
    covariance: Covariance,
    components: Components,
    *,
    restricted: bool,
    expected: bool = True,
) -> Scalar:
    """The log-likelihood. If `restricted`, its maximum over beta is Harville's (1974) REML.

    The value and gradient are exact. If `expected`, second derivatives across beta and the
    variances are set to their expectation, zero, so that beta gets the customary covariance
    (X' V^-1 X)^-1.
    """
    width, count = design.shape
    centre = stop_gradient(beta)
    columns = jnp.vstack([design, effects - centre @ design])
    gram, log_determinant = covariance.products(components, columns)
    information, step = gram[:-1, :-1], beta - centre
    score = stop_gradient(gram[-1, :-1]) if expected else gram[-1, :-1]
    misfit = gram[-1, -1] - 2 * score @ step + step @ information @ step
    deviance = count * np.log(2 * np.pi) + log_determinant + misfit
    if restricted:
        deviance += _log_determinant(information) - width * np.log(2 * np.pi * count)
    return -deviance / 2


def _log_determinant(matrix: Float[Values, "size size"]) -> Scalar:
    root = jnp.sqrt(matrix) if len(matrix) == 1 else jnp.linalg.cholesky(matrix)
    return 2 * jnp.log(jnp.diagonal(root)).sum()


class Moments(NamedTuple):
    """Cochran's Q = y'Py of the fixed-effect fit, whose mean is `freedom` + tau2 * `trace`."""

    q: Values
    freedom: int
    trace: Values  # of P
    trace_of_square: Values

    @property
    def typical_variance(self) -> Values:
        """The sampling variance in I-squared (Higgins and Thompson 2002)."""
        return self.freedom / self.trace

    @property
    def excess(self) -> Values:
        """DerSimonian and Laird's (1986) tau2, before it is cut off at zero."""
        return (self.q - self.freedom) / self.trace

    def excess_variance(self, tau2: Values) -> Values:
        of_q = 2 * self.freedom + 4 * tau2 * self.trace + 2 * tau2**2 * self.trace_of_square
        return of_q / self.trace**2


def weighted_fit(effects: Rows, design: Columns, variances: Rows) -> Values:
    """Weighted least squares, for NumPy or JAX arrays."""
    weighted = design / variances
    return weighted.__array_namespace__().linalg.solve(weighted @ design.T, weighted @ effects)


def moments(effects: Rows, design: Columns, variances: Rows) -> Moments:
    """For NumPy or JAX arrays."""
    weights = 1 / variances
    residuals = effects - weighted_fit(effects, design, variances) @ design
    solved = design.__array_namespace__().linalg.solve(design * weights @ design.T, design)
    leverages = (solved * design).sum(0) * weights
    second = solved * weights**2 @ design.T
    return Moments(
        q=weights @ residuals**2,
        freedom=design.shape[1] - design.shape[0],
        trace=weights @ (1 - leverages),
        trace_of_square=weights**2 @ (1 - 2 * leverages) + (second * second.T).sum(),
    )
