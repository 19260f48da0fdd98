"""Covariates that the fishery makes for itself, and the terms of a formula that use them.

A simulation finds these one day at a time, so their terms are evaluated by JAX and not beforehand.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce
from operator import mul
from types import ModuleType
from typing import Any, TypeAlias

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from ecojax.core import EcojaxError, listing
from ecojax.tables import Formula, Term, functions
from ecojax.tables.cells import fold
from ecojax.tables.syntax import Node

Values: TypeAlias = Mapping[str, Array]

HISTORY = ("closed_yesterday", "fished_yesterday", "catch_yesterday")
THRESHOLD = ("over_yesterday", "excess", "overdue")
STOCK = ("biomass", "previous_biomass")


def history(
    closed: Array, catch: Array, earlier_catch: Array, threshold: Array, xp: ModuleType = jnp
) -> Values:
    """Today's covariates, from yesterday's closure and catch and the catch of the day before.

    Each is NaN where what it needs is unknown.
    """
    excess, earlier = catch / threshold - 1, earlier_catch / threshold - 1
    return {
        "closed_yesterday": closed,
        "fished_yesterday": xp.sign(catch),
        "catch_yesterday": catch,
        "over_yesterday": xp.maximum(xp.sign(excess), 0),
        "excess": excess,
        "overdue": xp.maximum(xp.sign(earlier), 0) * (1 - closed),
    }


@dataclass(frozen=True)
class Feedback:
    """The terms and offsets that read the fishery's own state.

    Attributes:
        variables: For each name in those terms, the state that it means.
    """

    terms: tuple[Term, ...]
    offsets: tuple[Node, ...]
    variables: tuple[tuple[str, str], ...]

    @property
    def labels(self) -> list[str]:
        return [":".join(node.text for node in term) for term in self.terms]

    def columns(self, state: Values, xp: ModuleType = jnp) -> list[Array]:
        """A column for each term, and then one for each offset."""
        values = {name: state[meaning] for name, meaning in self.variables}
        products = [*self.terms, *((node,) for node in self.offsets)]
        return [reduce(mul, (_value(node, values, xp) for node in term)) for term in products]

    def known(self, state: Values, xp: ModuleType = jnp) -> Array:
        return ~xp.isnan(sum((state[meaning] for _, meaning in self.variables), 0.0))

    def __call__(self, coefficients: Any, columns: list[Array]) -> ArrayLike:
        """What the terms add. Their coefficients are the last of `coefficients`."""
        slopes = [coefficients[place] for place in range(-len(self.terms), 0)]
        return sum(map(mul, [*slopes, *[1.0] * len(self.offsets)], columns))


def split(formula: Formula, states: Mapping[str, str]) -> tuple[Formula, Feedback]:
    """The formula without its feedback, and that feedback. `states` is by folded name."""
    terms, place = formula.terms, f"In the {formula.name} formula '{formula.text}'"

    def feeds_back(term: Term) -> bool:
        names = [name for node in term for name in functions.columns_read(node)]
        own = [name for name in names if fold(name) in states]
        calls = [part for node in term for part in node.walk() if part.kind in ("call", "string")]
        if own and (
            len(own) < len(names) or any(c.value not in functions.ELEMENTWISE for c in calls)
        ):
            raise EcojaxError(
                f"{place}: '{own[0]}' is simulated with the fishery, so it can only be a number in "
                f"plain arithmetic with its like. Change {':'.join(node.text for node in term)}."
            )
        return bool(own)

    own_terms = tuple(filter(feeds_back, terms.fixed.terms))
    if own_terms and formula.network is not None:
        raise EcojaxError(
            f"{place}: what is simulated with the fishery cannot be a network's input. "
            f"Remove {listing(node.text for term in own_terms for node in term)}, or use a formula."
        )
    own_offsets = tuple(node for node in terms.offsets if feeds_back((node,)))
    fixed = replace(terms.fixed, terms=tuple(t for t in terms.fixed.terms if t not in own_terms))
    offsets = tuple(node for node in terms.offsets if node not in own_offsets)
    rest = replace(formula, terms=replace(terms, fixed=fixed, offsets=offsets))
    if stray := [name for name in rest.variables if fold(name) in states]:
        raise EcojaxError(
            f"{place}: {listing(stray)} cannot be in a smooth or a random term. Add it by itself."
        )
    variables = tuple((n, states[fold(n)]) for n in formula.variables if fold(n) in states)
    return rest, Feedback(own_terms, own_offsets, variables)


def _value(node: Node, values: Values, xp: ModuleType) -> Any:
    if node.kind == "name":
        return values[node.value]
    if node.kind == "number":
        return float(node.value)
    arguments = functions.bind(node).values() if node.kind == "call" else node.arguments
    operands = [_value(argument, values, xp) for argument in arguments]
    if node.kind == "brackets":
        return operands[0]
    if node.is_call("log"):
        return xp.log(operands[0]) / xp.log([*operands, math.e][1])
    operators = functions.UNARY if len(operands) == 1 else functions.BINARY
    function = (functions.ELEMENTWISE if node.kind == "call" else operators)[node.value]
    return 1.0 * getattr(xp, function.__name__)(*operands)
