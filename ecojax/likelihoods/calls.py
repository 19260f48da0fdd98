"""Checks the arguments of a public function, and takes its kernel over their batch axes.

Shapes are always known, so a wrong one raises. So does a wrong value that is known. A traced one
cannot, and makes its unit's result NaN instead.
"""

import re
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from math import prod
from typing import Any, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from ecojax.core import EcojaxError, whole_number
from ecojax.likelihoods.domains import Domain, Flags, Values, known

Numbers: TypeAlias = ArrayLike | Sequence["Numbers"]
Size: TypeAlias = int | Sequence[int]
Shape: TypeAlias = tuple[int, ...]
Arrays: TypeAlias = dict[str, Array]  # a call's arguments, by name
Result = TypeVar("Result")

_AXIS = re.compile(r"(\w+)([+-]\d)?")


class Call:
    """The arguments of one call.

    `axes` names an argument's own axes, as in "seasons-1 visits". Those before them are batch
    axes. The first argument to have an axis sets its length.
    """

    def __init__(self, function: str, **lengths: int) -> None:
        self.function, self.lengths = function, lengths
        self._values: dict[str, Values] = {}
        self._batches: dict[str, Shape] = {}
        self._valid: Values = np.array(True)

    @property
    def batch(self) -> Shape:
        return np.broadcast_shapes(*self._batches.values())

    def error(self, text: str) -> EcojaxError:
        return EcojaxError(f"{self.function}: {text}")

    def observed(self, name: str, value: Numbers | None, axes: str, domain: Domain) -> Values:
        """Data, which have all of their axes, and NaN where they are missing."""
        values = self._take(name, value, axes, stretch=False)
        words = f"{name} must be {domain.words}, or NaN if it is missing"
        self.require(domain.holds(values) | ~known(values), len(axes.split()), words, values)
        return values

    def given(
        self,
        name: str,
        value: Numbers | None,
        axes: str,
        domain: Domain,
        *,
        used: Flags | None = None,
        stretch: bool = True,
    ) -> Values:
        """A parameter, which may hold anything where it is not `used`.

        Unless `stretch` is false, its own axes broadcast too.
        """
        values = self._take(name, value, axes, stretch)
        holds = domain.holds(values) if used is None else domain.holds(values) | ~used
        self.require(holds, len(axes.split()), f"{name} must be {domain.words}", values)
        return values

    def sized(self, size: Size, axes: str) -> None:
        """The shape of what a simulator is to draw."""
        lengths = size if isinstance(size, Sequence) else [size]
        shape = tuple(whole_number(length, f"{self.function}: size", 0) for length in lengths)
        self._batches["size"] = self._split("size", shape, axes, stretch=False)[0]

    def require(self, holds: Flags, axes: int, rule: str, values: Values | None = None) -> None:
        """`holds` has batch axes and then `axes` more. `values` are shown if it does not."""
        if isinstance(holds, jax.Array):
            self._valid = self._valid & holds.all(tuple(range(-axes, 0)))
        elif not holds.all():
            place = tuple(np.argwhere(~holds)[0].tolist())
            found = "it is not so"
            if isinstance(values, np.ndarray | np.generic):
                found = f"it is {np.broadcast_to(values, holds.shape)[place]:.10g}"
            raise self.error(f"{rule}, but {found}{f' at {list(place)}' if place else ''}.")

    def each(self, kernel: Callable[..., Result], *shared: Any, **options: Hashable) -> Result:
        """`kernel(arrays, *shared, **options)` for one unit at a time."""
        return self._run(_each, kernel, shared, options)

    def each_drawn(
        self, kernel: Callable[..., Result], key: PRNGKeyArray, *shared: Any, **options: Hashable
    ) -> Result:
        """The same, with a random key of its own in each unit's `arrays["key"]`."""
        self._values["key"] = jax.random.split(self.key(key), self.batch)
        self._batches["key"] = self.batch
        return self.each(kernel, *shared, **options)

    def together(self, kernel: Callable[..., Result], *shared: Any, **options: Hashable) -> Result:
        """`kernel(arrays, units, *shared, **options)` for all units, on the last axis.

        That axis has length one in an array that they share.
        """
        if 0 in self.batch:
            raise self.error(f"the batch axes are {self.batch}, which leaves no units.")
        return self._run(_together, kernel, shared, options)

    def key(self, key: PRNGKeyArray) -> PRNGKeyArray:
        if getattr(key, "dtype", None) == np.uint32 and key.shape == (2,):
            return jax.random.wrap_key_data(key)
        if not isinstance(key, jax.Array) or not jnp.issubdtype(key.dtype, jax.dtypes.prng_key):
            raise self.error("key must be a random key, such as jax.random.key(0).")
        if key.shape:
            raise self.error(f"key has shape {key.shape}, but needs (). Use jax.vmap for several.")
        return key

    def _run(self, layout: Callable, kernel: Callable, shared: tuple, options: dict) -> Any:
        batch = self.batch
        arrays = {
            name: values[(None,) * (len(batch) - len(self._batches[name]))]
            for name, values in self._values.items()
        }
        valid = self._valid if isinstance(self._valid, jax.Array) else None
        return _compiled(layout, kernel, tuple(options.items()), batch, arrays, shared, valid)

    def _take(self, name: str, value: Numbers | None, axes: str, stretch: bool) -> Values:
        values = self.numbers(name, value)
        batch, own = self._split(name, values.shape, axes, stretch)
        self._batches[name] = batch
        broadcast = jnp.broadcast_to if isinstance(values, jax.Array) else np.broadcast_to
        self._values[name] = broadcast(values, batch + own)
        return self._values[name]

    def numbers(self, name: str, value: Numbers | None) -> Values:
        """NumPy's unless it is traced, so that constants are checked under jit too."""
        if value is None:
            raise self.error(f"{name} is needed, but it is None.")
        try:
            if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value)):
                return jnp.asarray(value, float)
            if np.ma.isMaskedArray(value):
                return np.ma.asarray(value, float).filled(np.nan)
            return np.asarray(value, float)
        except (TypeError, ValueError) as error:
            raise self.error(
                f"{name} must be a rectangular array of numbers, with NaN for any that is missing."
            ) from error

    def _split(self, name: str, shape: Shape, axes: str, stretch: bool) -> tuple[Shape, Shape]:
        """The batch axes of a shape, and the lengths that its own axes stand for."""
        names = axes.split()
        padded = (1,) * (len(names) - len(shape)) + shape
        batch, own = padded[: len(padded) - len(names)], padded[len(padded) - len(names) :]
        if not stretch and len(shape) < len(names):
            raise self._misfit(name, shape, names)
        wanted = []
        for axis, found in zip(names, own, strict=True):
            base, extra = _parts(axis)
            if self.lengths.get(base, found - extra) < 1:
                raise self.error(f"{name} has shape {shape}, which leaves no {base}.")
            wanted.append(self.lengths.setdefault(base, found - extra) + extra)
            if found != wanted[-1] and not (stretch and found == 1):
                raise self._misfit(name, shape, names)
        for other, theirs in self._batches.items():
            pairs = zip(batch[::-1], theirs[::-1], strict=False)
            if any(a != b and 1 not in (a, b) for a, b in pairs):
                clash = f" Its batch axes {batch} do not fit {other}'s, {theirs}."
                raise self._misfit(name, shape, names, clash)
        self._refuse_pairing(name, batch)
        return batch, tuple(wanted)

    def _refuse_pairing(self, name: str, batch: Shape) -> None:
        """A column against a row would make new units of every pair, and sum unnoticed."""
        if prod(np.broadcast_shapes(batch, self.batch)) == prod(self.batch):
            return
        for other, theirs in self._batches.items():
            if batch == (*theirs, 1) or theirs == (*batch, 1):
                raise self.error(
                    f"{name} has batch axes {batch} and {other} has {theirs}, which would pair "
                    "every unit with every other. Remove the axis of length one, or if you mean "
                    "that, give the shorter shape a first axis of length one."
                )

    def _misfit(self, name: str, shape: Shape, names: list[str], more: str = "") -> EcojaxError:
        def spelt(axis: str) -> str:
            base, extra = _parts(axis)
            words = axis.replace("-", " - ").replace("+", " + ")
            return f"{words} = {self.lengths[base] + extra}" if base in self.lengths else words

        wanted = ", ".join(["...", *map(spelt, names)])
        return self.error(f"{name} has shape {shape}, but needs ({wanted}).{more}")


def _parts(axis: str) -> tuple[str, int]:
    match = _AXIS.fullmatch(axis)
    assert match is not None
    return match[1], int(match[2] or 0)


@partial(jax.jit, static_argnums=(0, 1, 2, 3))
def _compiled(
    layout: Callable,
    kernel: Callable,
    options: tuple[tuple[str, Hashable], ...],
    batch: Shape,
    arrays: Arrays,
    shared: tuple,
    valid: Array | None,
) -> Any:
    """One program, so that calls outside jit do not compile their loops again."""
    result = layout(lambda *own: kernel(*own, *shared, **dict(options)), batch, arrays)

    def marked(leaf: Array) -> Array:
        good = jnp.broadcast_to(jnp.asarray(valid), batch)[
            (..., *[None] * (leaf.ndim - len(batch)))
        ]
        if jnp.issubdtype(leaf.dtype, jnp.integer):
            return jnp.where(good, leaf, -1)
        return leaf * jnp.where(good, 1, jnp.nan)  # a product, to spoil the gradient as well

    return result if valid is None else jax.tree.map(marked, result)


def _each(kernel: Callable[[Arrays], Result], batch: Shape, arrays: Arrays) -> Result:
    """Axis by axis, so that what follows from shared arguments is computed once."""
    if not batch:
        return kernel(arrays)
    axes = {name: 0 if len(values) == batch[0] else None for name, values in arrays.items()}
    arrays = {name: values if axes[name] == 0 else values[0] for name, values in arrays.items()}
    return jax.vmap(partial(_each, kernel, batch[1:]), (axes,), axis_size=batch[0])(arrays)


def _together(kernel: Callable[[Arrays, int], Result], batch: Shape, arrays: Arrays) -> Result:
    def units_last(values: Array) -> Array:
        theirs, own = values.shape[: len(batch)], values.shape[len(batch) :]
        spread = theirs if prod(theirs) == 1 else batch
        flat = jnp.broadcast_to(values, spread + own).reshape(prod(spread), *own)
        return jnp.moveaxis(flat, 0, -1)

    result = kernel(jax.tree.map(units_last, arrays), prod(batch))
    return jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0).reshape(batch + x.shape[:-1]), result)
