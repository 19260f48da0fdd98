"""Named parameters as one flat vector on the free scale."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from ecojax.core import Parameter, Params, Scalar
from ecojax.core.constraints import Bounds

Vector = TypeVar("Vector", Array, np.ndarray)


@dataclass(frozen=True)
class Block:
    """One parameter's place in the vector."""

    name: str
    shape: tuple[int, ...]
    bounds: Bounds
    offset: int

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def span(self) -> slice:
        return slice(self.offset, self.offset + self.size)

    def places(self, elements: ArrayLike | None) -> np.ndarray:
        """Where some of its elements are in the vector, or with None all of them."""
        return self.offset + (np.arange(self.size) if elements is None else np.atleast_1d(elements))


@dataclass(frozen=True)
class Layout:
    """All that compiled code needs to know of some parameters. Equal layouts share that code."""

    blocks: tuple[Block, ...]

    @staticmethod
    def of(parameters: Mapping[str, Parameter]) -> "Layout":
        return Layout.from_shapes(
            {name: (np.shape(p.start), Bounds.of(p.constraint)) for name, p in parameters.items()}
        )

    @staticmethod
    def from_shapes(shapes: Mapping[str, tuple[tuple[int, ...], Bounds]]) -> "Layout":
        blocks, offset = [], 0
        for name, (shape, bounds) in shapes.items():
            blocks.append(Block(name, shape, bounds, offset))
            offset += prod(shape)
        return Layout(tuple(blocks))

    @property
    def size(self) -> int:
        return sum(block.size for block in self.blocks)

    def __iter__(self) -> Iterator[Block]:
        return iter(self.blocks)

    def owners(self) -> np.ndarray:
        """For each element, the position of its block."""
        return np.repeat(np.arange(len(self.blocks)), [block.size for block in self]).astype(int)

    def by_element(self, marks: Sequence[bool]) -> Bool[np.ndarray, " size"]:
        """One mark for each block, repeated for each of its elements."""
        return np.array(marks, bool)[self.owners()]

    def join(self, values: Mapping[str, np.ndarray], dtype: type = float) -> np.ndarray:
        """The inverse of `split`, on the host."""
        return np.concatenate([np.zeros(0, dtype), *(np.ravel(values[b.name]) for b in self)])

    def split(self, vector: Vector) -> dict[str, Vector]:
        return {block.name: vector[block.span].reshape(block.shape) for block in self}

    def unpack(self, free: Float[Array, " size"]) -> Params:
        return {b.name: b.bounds.constrain(free[b.span]).reshape(b.shape) for b in self}

    def pack(self, params: Params) -> Float[Array, " size"]:
        parts = [block.bounds.release(jnp.ravel(params[block.name])) for block in self]
        return jnp.concatenate([jnp.zeros(0), *parts])

    def log_jacobian(self, free: Float[Array, " size"]) -> Scalar:
        total = jnp.zeros(())
        for block in self:
            if block.bounds != Bounds():
                part = free[block.span]
                total += jnp.log(
                    jax.jvp(block.bounds.constrain, [part], [jnp.ones_like(part)])[1]
                ).sum()
        return total

    def values(self, free: Float[np.ndarray, " size"]) -> dict[str, np.ndarray]:
        """The host's form of `unpack`."""
        return {b.name: b.bounds.value(free[b.span]).reshape(b.shape) for b in self}

    def free(self, values: Mapping[str, np.ndarray]) -> Float[np.ndarray, " size"]:
        """The host's form of `pack`."""
        return self.join({b.name: b.bounds.free(values[b.name]) for b in self})
