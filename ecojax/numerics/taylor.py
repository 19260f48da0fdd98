"""Two derivatives in a few variables, of a long recursion and of what follows from it."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

Variables = Sequence[Float[Array, ""]]
Expansion = tuple[Float[Array, "..."], Float[Array, "x ..."], Float[Array, "x x ..."]]
First = Callable[[Variables], Float[Array, ""]]
Step = Callable[[Float[Array, ""], Variables, Array], Float[Array, ""]]


class Taylor(NamedTuple):
    """A state, with its slope in each variable and its second derivative in each pair.

    `jax.hessian` would carry little matrices, with every mixed derivative twice and zeros in full.
    """

    state: PyTree
    slopes: list[PyTree]
    bends: dict[tuple[int, int], PyTree]

    @staticmethod
    def empty(variables: int) -> "Taylor":
        return Taylor(None, [None] * variables, dict.fromkeys(_pairs(variables)))

    @staticmethod
    def of(value: Array, gradient: Array, hessian: Array) -> "Taylor":
        return Taylor(
            value, list(gradient), {pair: hessian[pair] for pair in _pairs(len(gradient))}
        )

    def then(self, function: Callable[[PyTree, Variables], PyTree], x: Variables) -> "Taylor":
        """The expansion of `function(state, x)` about x."""

        def once(i: int, pair: tuple[PyTree, PyTree], x: Variables) -> tuple[PyTree, PyTree]:
            return _along(function, i, *pair, x)

        slopes, bends = list(self.slopes), {}
        for (i, j), bend in self.bends.items():
            pair, move = (self.state, self.slopes[i]), (self.slopes[j], bend)
            (state, slopes[i]), (_, bends[i, j]) = _along(partial(once, i), j, pair, move, x)
        return Taylor(state, slopes, bends)

    def dense(self) -> Expansion:
        """The value, gradient and Hessian of a state that is one array."""
        places = range(len(self.slopes))
        rows = [[self.bends[min(i, j), max(i, j)] for j in places] for i in places]
        return self.state, jnp.array(self.slopes), jnp.array(rows)


def scan_by_scalars(step: Step, first: First, x: Variables, inputs: Array) -> Expansion:
    """The state before each `step(state, x, input)`, from `first(x)` on, expanded about x.

    It is quickest for a step of a few sums and products.
    """

    def advance(before: Taylor, given: Array) -> tuple[Taylor, Taylor]:
        return before.then(lambda state, x: step(state, x, given), x), before

    start = Taylor.empty(len(x)).then(lambda _, x: first(x), x)
    return jax.lax.scan(advance, start, inputs)[1].dense()


def scan_by_arrays(step: Step, first: First, x: Variables, inputs: Array) -> Expansion:
    """The same, with all the derivatives of an order in one array."""

    def states(at: Array) -> tuple[Array, Array]:
        x = list(at)
        found = jax.lax.scan(lambda state, given: (step(state, x, given), state), first(x), inputs)
        return found[1], found[1]

    def slopes(at: Array) -> tuple[Array, tuple[Array, Array]]:
        found, value = jax.jacfwd(states, has_aux=True)(at)
        return found, (value, found)

    hessian, (value, gradient) = jax.jacfwd(slopes, has_aux=True)(jnp.stack(x))
    return value, gradient.T, hessian.T


def _pairs(count: int) -> list[tuple[int, int]]:
    return [(i, j) for i in range(count) for j in range(i, count)]


def _along(
    function: Callable[..., PyTree], place: int, state: PyTree, move: PyTree, x: Variables
) -> tuple[PyTree, PyTree]:
    """The value and its change, when one variable moves by 1 and the state by `move`."""

    def moved(state: PyTree, own: Array) -> PyTree:
        return function(state, [*x[:place], own, *x[place + 1 :]])

    return jax.jvp(moved, (state, x[place]), (move, jnp.ones_like(x[place])))
