"""A model's density from some of its independent units at a time."""

from collections.abc import Mapping, Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from ecojax.core import Flaw, Model, Parameter, Params, Scalar


class _Stand(Model):
    """Has the parameters, priors and checks of the `whole` model."""

    whole: Model

    def parameters(self) -> dict[str, Parameter]:
        return self.whole.parameters()

    def log_prior(self, params: Params) -> Scalar:
        return self.whole.log_prior(params)

    def flaws(self, params: Params, unaided: Mapping[str, Array]) -> Sequence[Flaw]:
        return self.whole.flaws(params, unaided)

    def variance_inflation(self, params: Params) -> Scalar | float:
        return self.whole.variance_inflation(params)

    def score_terms(self, params: Params) -> Array:
        return self.whole.score_terms(params)

    @property
    def sets_curvature(self) -> bool:
        return self.whole.sets_curvature

    def _common(self, params: Params) -> Scalar:
        """What the density holds besides its units' terms, such as a penalty on weights."""
        one = self.whole.subset(jnp.zeros(1, int))
        return one.log_density(params) - one.held_out(params).sum()


class Minibatch(_Stand):
    """An unbiased estimate of the density, from units drawn at random."""

    units: Int[Array, " batch"]

    def log_density(self, params: Params) -> Scalar:
        common, weight = self._common(params), self.whole.unit_count() / len(self.units)
        return common + weight * (self.whole.subset(self.units).log_density(params) - common)


class InPasses(_Stand):
    """The exact density, in the memory of one batch. Derivatives compute each batch again."""

    size: int = eqx.field(static=True)

    def log_density(self, params: Params) -> Scalar:
        count, common = self.whole.unit_count(), self._common(params)

        def terms(first: Array | int, size: int = self.size) -> Scalar:
            return self.whole.subset(first + jnp.arange(size)).log_density(params) - common

        rest = count % self.size
        total = jax.lax.map(jax.checkpoint(terms), jnp.arange(0, count - rest, self.size)).sum()
        return common + total + (terms(count - rest, rest) if rest else 0)
