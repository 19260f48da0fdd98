"""Takes the work that does not depend on a function's argument out of the loop that calls it."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax.extend.core import Jaxpr, Var
from jaxtyping import Array

Result = TypeVar("Result")

# These cost less to repeat than to keep in memory.
_CHEAP = frozenset({"broadcast_in_dim", "convert_element_type", "iota", "reshape", "squeeze"})


def hoisted(function: Callable[[Array], Result], example: Array) -> Callable[[Array], Result]:
    """`function`, with all that follows from its closure alone computed now.

    XLA does not do this on a CPU, so a loop would redo X @ beta or lgamma(y) in every pass.
    """
    closed, shapes = jax.make_jaxpr(function, return_shape=True)(example)
    graph = closed.jaxpr
    varying, kept = set(graph.invars), set()
    for equation in graph.eqns:
        if equation.effects or not varying.isdisjoint(_variables(equation.invars)):
            varying.update(equation.outvars)
        elif equation.primitive.name not in _CHEAP:
            kept.update(equation.outvars)

    inside, known = _needed(graph, graph.outvars, kept)
    outside, _ = _needed(graph, known, set())
    before = Jaxpr(
        graph.constvars, [], known, outside, debug_info=graph.debug_info.with_unknown_names()
    )
    values = jax.core.eval_jaxpr(before, closed.consts)
    during = graph.replace(constvars=[*graph.constvars, *known], eqns=inside)

    def remainder(argument: Array) -> Result:
        leaves = jax.core.eval_jaxpr(during, [*closed.consts, *values], argument)
        return jax.tree.unflatten(jax.tree.structure(shapes), leaves)

    return remainder


def _needed(graph: Jaxpr, outputs: list[Any], given: set[Var]) -> tuple[list[Any], list[Any]]:
    """The equations that `outputs` need when the values of `given` are known, and those used."""
    wanted = dict.fromkeys(_variables(outputs))  # ordered, so that the compile cache hits
    equations = []
    for equation in reversed(graph.eqns):
        if any(variable in wanted and variable not in given for variable in equation.outvars):
            equations.append(equation)
            wanted.update(dict.fromkeys(_variables(equation.invars)))
    return equations[::-1], [variable for variable in wanted if variable in given]


def _variables(atoms: Any) -> list[Var]:
    return [atom for atom in atoms if isinstance(atom, Var)]
