"""A linear predictor as compiled code sees it."""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from operator import add, mul
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from ecojax.core import EcojaxError, Params, Scalar
from ecojax.core.linear import Linear
from ecojax.predictors.effects import Effects
from ecojax.predictors.groups import GroupEffects
from ecojax.predictors.networks import NetworkTerm

_NARROW = 4  # up to so many columns, a written-out sum beats a matrix product


class Block(eqx.Module):
    """The design columns that vary along the same axes, and their places among the coefficients."""

    columns: Float[Array, "columns *cells"]
    places: tuple[int, ...] = eqx.field(static=True)

    def __call__(self, coefficients: Float[Array, " coefficients"]) -> Float[Array, "*cells"]:
        if self.is_narrow:
            return reduce(add, map(mul, self.slopes(coefficients), jnp.unstack(self.columns)))
        return jnp.tensordot(jnp.stack(self.slopes(coefficients)), self.columns, 1)

    @property
    def is_narrow(self) -> bool:
        return len(self.places) <= _NARROW

    def slopes(self, coefficients: Float[Array, " coefficients"]) -> list[Array]:
        return [coefficients[place] for place in self.places]


class Predictor(Linear):
    """Fixed effects, an offset and random terms. Make one with `learn_predictor`."""

    name: str = eqx.field(static=True)
    blocks: tuple[Block, ...]
    offset: Float[Array, "*cells"] | None
    terms: tuple[Effects, ...]
    network: NetworkTerm | None = eqx.field(default=None, kw_only=True)
    axes: int = eqx.field(static=True)
    # Coefficients after its own, in the same parameter, that the model applies itself.
    others: int = eqx.field(static=True, default=0, kw_only=True)

    @property
    def is_random(self) -> bool:
        """Whether cells share effects that are drawn anew for each data set. Smooths are not."""
        return not all(term.is_curve for term in self.terms)

    def __call__(self, params: Params) -> Float[Array, "*cells"]:
        """The linear predictor. An axis along which nothing varies has length one."""
        # JAX would read the last element for any index past the end.
        count = sum(len(block.places) for block in self.blocks) + self.others
        if count and jnp.shape(params[self.name]) != (count,):
            raise EcojaxError(
                f"'{self.name}' has {count} coefficients, but its value has shape "
                f"{jnp.shape(params[self.name])}. See model.parameters() for their names."
            )
        looped = [
            b for b in self.blocks if self.axes > 1 and b.is_narrow and b.columns.shape[1] > 1
        ]
        parts = [b(params[self.name]) for b in self.blocks if not any(b is own for own in looped)]
        parts += [term(params) for term in (*self.terms, self.network) if term is not None]
        parts += [] if self.offset is None else [jnp.asarray(self.offset)]
        if looped:
            slopes = [slope for block in looped for slope in block.slopes(params[self.name])]
            return _by_rows(slopes, [c for block in looped for c in block.columns], parts)
        first, *rest = sorted(parts, key=jnp.size) or [jnp.zeros((1,) * self.axes)]
        return sum(rest, first)

    @property
    def is_fixed(self) -> bool:
        """Whether it has coefficients and no other parameters."""
        return bool(self.blocks) and not self.terms

    def columns(self) -> Float[Array, "coefficients *cells"]:
        """The design, in the order of the coefficients."""
        return jnp.stack(jnp.broadcast_arrays(*self._columns()))

    def _columns(self) -> list[Array]:
        found = {p: c for b in self.blocks for p, c in zip(b.places, b.columns, strict=True)}
        return [found[place] for place in sorted(found)]

    def spanning(self, shape: tuple[int, ...]) -> Self:
        """The same predictor with a value for every cell, whatever its formula varies along."""
        offset: Any = np.broadcast_to(0.0 if self.offset is None else self.offset, shape)
        return replace(self, offset=offset)

    def take(self, places: Int[np.ndarray, " cells"]) -> Self:
        """The predictor at these places of its last axis. It runs on the host."""
        return self.map_cells(lambda cells: np.take(cells, places, -1, mode="clip"))  # type: ignore[arg-type,return-value]

    def at_cells(self, places: Int[np.ndarray, " cells"]) -> Self:
        """As `take`, for a predictor of one axis, with a value for each of the places."""
        return self.take(places).spanning(places.shape)

    def fixed_part(self) -> tuple[np.ndarray, np.ndarray]:
        assert self.offset is not None, "see `spanning`"
        columns = np.array(np.broadcast_arrays(*self._columns()))
        return columns if self.blocks else np.zeros((0, *[1] * self.axes)), np.asarray(self.offset)

    def with_fixed_part(self, values: Float[Array, "*cells"] | None) -> Self:
        return replace(self, blocks=(), offset=values)

    def group_effects(self) -> tuple[str, ...]:
        return tuple(term.keys("effect") for term in self.terms if isinstance(term, GroupEffects))

    def log_density(self, params: Params) -> Scalar:
        """The log density of the random effects."""
        return sum((term.log_density(params) for term in self.terms), jnp.zeros(()))

    def redraw(self, params: Params, key: PRNGKeyArray) -> Params:
        """`params` with new random effects."""
        for index, term in enumerate(self.terms):
            params = params | term.draw(params, jax.random.fold_in(key, index))
        return params

    def without_effects(self) -> Self:
        """The predictor of a typical group, whose random effects are zero. Smooths stay."""
        return replace(self, terms=tuple(term for term in self.terms if term.is_curve))

    def derived(self, params: Params) -> dict[str, Array]:
        """Other forms of the terms' parameters. `PredictorSpec.quantities` labels them."""
        return {key: value for term in self.terms for key, value in term.derived(params).items()}

    def map_cells(self, function: Callable[[Array], Array]) -> Self:
        """Apply `function` to each array whose last axes are the cells, to select some of them."""
        return replace(
            self,
            blocks=tuple(Block(function(block.columns), block.places) for block in self.blocks),
            offset=None if self.offset is None else function(self.offset),
            terms=tuple(term.map_cells(function) for term in self.terms),
            network=None if self.network is None else self.network.map_cells(function),
        )


def _by_rows(slopes: list[Array], columns: list[Array], parts: list[Array]) -> Array:
    """The sum of `parts` and of each slope times its column, in a loop over the first axis.

    The gradient then adds up whole rows. XLA's own sum over a first axis is five times slower.
    """
    shape = jnp.broadcast_shapes(*(array.shape[1:] for array in (*columns, *parts)))
    steady = sum((part[0] for part in parts if len(part) == 1), jnp.zeros(shape))
    slopes = [jnp.broadcast_to(slope, shape) for slope in slopes]

    def row(_: None, rows: tuple[list[Array], list[Array]]) -> tuple[None, Array]:
        return None, sum([*map(mul, slopes, rows[0]), *rows[1]], steady)

    return jax.lax.scan(row, None, (columns, [part for part in parts if len(part) > 1]))[1]
