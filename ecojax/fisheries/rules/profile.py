"""What a refit minimises: `production`'s objective, with q and index_sd at their best values."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from ecojax.core import Params, Scalar
from ecojax.fisheries.production.model import Production
from ecojax.likelihoods.stocks.steps import grown
from ecojax.numerics.logarithm import logarithm
from ecojax.numerics.taylor import Expansion, Taylor, Variables, scan_by_arrays, scan_by_scalars

Logs = Float[Array, " parameters"]


class Profile(NamedTuple):
    """A function of the logs of the named parameters, for a model with one index."""

    model: Production
    names: tuple[str, ...]

    def params(self, logs: Logs | Variables) -> Params:
        return {name: jnp.exp(log) for name, log in zip(self.names, logs, strict=True)}

    def expanded(self, logs: Logs) -> Expansion:
        """The objective but for a constant, with its gradient and Hessian."""
        model, x = self.model, list(logs)
        count = model.index_seen.sum()

        def objective(squares: Scalar, x: Variables) -> Scalar:
            params, stated = self.params(x), model.log_priors
            priors = (stated[name].log_prob(params[name]) for name in params if name in stated)
            return count / 2 * jnp.log(squares / count) - sum(priors, model.log_prior(params))

        return Taylor.of(*self._squares(*self._path(x))).then(objective, x).dense()

    def _path(self, x: Variables) -> Expansion:
        """Depletion at the start of each year."""
        model = self.model

        def first(x: Variables) -> Scalar:
            return jnp.asarray(model.initial_depletion or self.params(x)["initial_depletion"])

        def left(now: Scalar, x: Variables, catch: Scalar) -> Scalar:
            params = self.params(x)
            whole = grown(params["r"], model.shape_of(params), now, jnp.log(now))
            return whole - catch * (1 / params["K"])

        # XLA would repeat another curve's logs and powers for each of the scalars.
        scan = scan_by_scalars if model.shape == 2 else scan_by_arrays
        return scan(left, first, x, model.catch)

    def _squares(self, depletion: Array, slopes: Array, bends: Array) -> Expansion:
        """The sum of the squared residuals of the log index.

        Its derivatives are in closed form, which takes far fewer sums over the years than autodiff.
        """
        seen, scale = self.model.index_seen[0], 1 / depletion
        gaps, count = self.model.log_index[0] - logarithm(depletion), seen.sum()
        residuals = seen * (gaps - seen @ gaps / count)
        moves = slopes * scale  # of the log of depletion
        drift = moves @ seen
        spread = (moves[:, None] * moves) @ (seen + residuals) - jnp.outer(drift, drift) / count
        hessian = 2 * (spread - bends @ (residuals * scale))
        return residuals @ residuals, -2 * (moves @ residuals), hessian
