"""Where a study's data come from, and what is asked of each fit."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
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


class Scored(eqx.Module):
    """The derived quantities that a study scores: the model's `own`, then the user's."""

    own: tuple[str, ...] = eqx.field(static=True, default=())
    given: tuple[tuple[str, Statistic], ...] = eqx.field(static=True, default=())

    @property
    def keys(self) -> tuple[str, ...]:
        return (*self.own, *dict(self.given))

    def estimated(self, model: Model, params: Params) -> Params:
        quantities = model.derived(params) if self.own else {}
        return {key: quantities[key] for key in self.own} | self._of_user(model, params)

    def true(self, data: Model, realised: Params) -> Params:
        """Those of them that the simulating model has."""
        quantities = data.true_derived(realised) if self.own else {}
        own = {key: jnp.asarray(quantities[key], float) for key in self.own if key in quantities}
        return own | self._of_user(data, realised)

    def _of_user(self, model: Model, params: Params) -> Params:
        return {key: jnp.asarray(function(model, params), float) for key, function in self.given}
