"""Help for derivative rules that take whole models."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jaxtyping import PyTree


def jvp_of_changes(
    function: Callable[..., PyTree], inputs: tuple[PyTree, ...], changes: PyTree
) -> PyTree:
    """The change in `function(*inputs)`, within a rule that has `symbolic_zeros`.

    Leaves that do not change stay constants: a zero times the slope of a masked value is NaN.
    """
    leaves, tree = jax.tree.flatten(inputs)
    steps = jax.tree.leaves(changes)
    places = [
        place
        for place, step in enumerate(steps)
        if not isinstance(step, SymbolicZero) and jnp.issubdtype(step.dtype, jnp.floating)
    ]

    def of_changed(*values: PyTree) -> PyTree:
        changed = dict(zip(places, values, strict=True))
        return function(
            *jax.tree.unflatten(tree, [changed.get(*pair) for pair in enumerate(leaves)])
        )

    return jax.jvp(of_changed, [leaves[p] for p in places], [steps[p] for p in places])[1]
