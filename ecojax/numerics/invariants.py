"""Takes the work that does not depend on a function's argument out of the loop that calls it."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import TypeVar

import jax
from jaxtyping import Array

with suppress(ImportError):  # then `hoisted` meets a NameError, and falls back
    from jax.extend import core

Result = TypeVar("Result")

# These cost less to repeat than to keep in memory.
_CHEAP = frozenset({"broadcast_in_dim", "convert_element_type", "iota", "reshape", "squeeze"})


def hoisted(function: Callable[[Array], Result], example: Array) -> Callable[[Array], Result]:
    """`function`, with all that follows from its closure alone computed now.

    XLA does not do this on a CPU, so a loop would redo X @ beta or lgamma(y) in every pass. It
    needs parts of JAX that change between releases. If they fail, `function` itself serves.
    """
    # Unguarded, since an error here is the function's own.
    closed, shapes = jax.make_jaxpr(function, return_shape=True)(example)
    try:
        remainder = _remainder(closed)
    except Exception:
        return function

    def call(argument: Array) -> Result:
        with suppress(Exception):
            return jax.tree.unflatten(jax.tree.structure(shapes), remainder(argument))
        return function(argument)

    return call


def _remainder(closed: "core.ClosedJaxpr") -> Callable[[Array], list[Array]]:
    """Computes the invariant part of a traced function, and returns the rest."""
    graph = closed.jaxpr
    varying, kept = set(graph.invars), set()
    for equation in graph.eqns:
        if equation.effects or not varying.isdisjoint(_variables(equation.invars)):
            varying.update(equation.outvars)
        elif equation.primitive.name not in _CHEAP:
            kept.update(equation.outvars)

    inside, known = _needed(graph, graph.outvars, kept)
    outside, _ = _needed(graph, known, set())
    before = core.Jaxpr(
        graph.constvars, [], known, outside, debug_info=graph.debug_info.with_unknown_names()
    )
    values = jax.core.eval_jaxpr(before, closed.consts)
    during = graph.replace(constvars=[*graph.constvars, *known], eqns=inside)
    return lambda argument: jax.core.eval_jaxpr(during, [*closed.consts, *values], argument)


def _needed(
    graph: "core.Jaxpr", outputs: Iterable[object], given: set["core.Var"]
) -> tuple[list["core.JaxprEqn"], list["core.Var"]]:
    """The equations that `outputs` need when the values of `given` are known, and those used."""
    wanted = dict.fromkeys(_variables(outputs))  # ordered, so that the compile cache hits
    equations = []
    for equation in reversed(graph.eqns):
        if any(variable in wanted and variable not in given for variable in equation.outvars):
            equations.append(equation)
            wanted.update(dict.fromkeys(_variables(equation.invars)))
    return equations[::-1], [variable for variable in wanted if variable in given]


def _variables(atoms: Iterable[object]) -> list["core.Var"]:
    return [atom for atom in atoms if isinstance(atom, core.Var)]
