"""A linear predictor as compiled code sees it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from ecojax.core import Params, Scalar
from ecojax.predictors.effects import Effects


class Block(eqx.Module):
    """The design columns that vary along the same axes, and their places among the coefficients."""

    columns: Float[Array, "columns *cells"]
    places: tuple[int, ...] = eqx.field(static=True)

    def __call__(self, coefficients: Float[Array, " coefficients"]) -> Float[Array, "*cells"]:
        return jnp.tensordot(coefficients[np.array(self.places)], self.columns, 1)


class Predictor(eqx.Module):
    """Fixed effects, an offset and random terms. Make one with `learn_predictor`."""

    name: str = eqx.field(static=True)
    blocks: tuple[Block, ...]
    offset: Float[Array, "*cells"] | None
    terms: tuple[Effects, ...]
    axes: int = eqx.field(static=True)

    @property
    def is_random(self) -> bool:
        return bool(self.terms)

    def __call__(self, params: Params) -> Float[Array, "*cells"]:
        """The linear predictor. An axis along which nothing varies has length one."""
        parts = [block(params[self.name]) for block in self.blocks]
        parts += [term(params) for term in self.terms]
        parts += [] if self.offset is None else [jnp.asarray(self.offset)]
        first, *rest = sorted(parts, key=jnp.size) or [jnp.zeros((1,) * self.axes)]
        return sum(rest, first)

    def log_density(self, params: Params) -> Scalar:
        """The log density of the random effects."""
        return sum((term.log_density(params) for term in self.terms), jnp.zeros(()))

    def redraw(self, params: Params, key: PRNGKeyArray) -> Params:
        """`params` with new random effects."""
        for index, term in enumerate(self.terms):
            params = params | term.draw(params, jax.random.fold_in(key, index))
        return params

    def without_effects(self) -> Self:
        """The predictor of a typical group, whose random effects are zero."""
        return replace(self, terms=())

    def map_cells(self, function: Callable[[Array], Array]) -> Self:
        """Apply `function` to each array whose last axes are the cells, to select some of them."""
        return replace(
            self,
            blocks=tuple(Block(function(block.columns), block.places) for block in self.blocks),
            offset=None if self.offset is None else function(self.offset),
            terms=tuple(term.map_cells(function) for term in self.terms),
        )
