"""Where a study's data come from."""

from collections.abc import Callable

import equinox as eqx
import jax
from jaxtyping import Array, Int, PyTree

from ecojax.core import Model, Params

Statistic = Callable[..., PyTree]  # of a model, of any class, and its params


class Source(eqx.Module):
    """Where data come from. Replicate k depends on `seed` and k alone."""

    model: Model
    truth: Params
    seed: Int[Array, ""]
    resample: bool = eqx.field(static=True, default=False)

    def key(self, replicate: Int[Array, ""]) -> Array:
        return jax.random.fold_in(jax.random.key(self.seed), replicate)

    def draw(self, replicate: Int[Array, ""]) -> tuple[Model, Params]:
        """The data, and the truth with the random effects behind them."""
        if self.resample:
            return self.model.resample(self.key(replicate)), self.truth
        return self.model.simulate_joint(self.truth, self.key(replicate))
