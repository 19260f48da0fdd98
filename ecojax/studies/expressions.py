"""Arithmetic on named values, given as text. It is parsed, and never run as code."""

import ast
import operator
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from ecojax.core import EcojaxError, suggestion

Term: TypeAlias = "float | str | tuple[Term, ...]"  # a number, a name, or an operation on terms

_LONGEST = 400  # characters, which also bounds the depth
_FUNCTIONS: dict[str, Callable[..., Array]] = {
    "exp": jnp.exp,
    "log": jnp.log,
    "sqrt": jnp.sqrt,
    "logit": lambda chance: jnp.log(chance) - jnp.log1p(-chance),
    "plogis": jax.nn.sigmoid,
    "mean": jnp.mean,
    "sum": jnp.sum,
}
_OPERATORS: dict[str, Callable[..., Array]] = {
    "Add": operator.add,
    "Sub": operator.sub,
    "Mult": operator.mul,
    "Div": operator.truediv,
    "Pow": operator.pow,
    "USub": operator.neg,
}
_WORD = re.compile(r"(?<![\w.])[^\W\d][\w.:]*(\[[^\]]*\])?")


class UnknownNameError(EcojaxError):
    """A name that one model lacks, and another may have."""


@dataclass(frozen=True)
class Expression:
    """Equal texts give equal expressions, which share a compiled program."""

    term: Term
    names: tuple[str, ...]

    @staticmethod
    def parse(text: str, known: Collection[str], place: str) -> "Expression":
        """A name is written as tables show it, colons and brackets included."""
        if len(text) > _LONGEST:
            raise EcojaxError(f"{place}: the text is over {_LONGEST} characters long. Shorten it.")
        names: dict[str, str] = {}
        either = "|".join(map(re.escape, sorted(known, key=len, reverse=True))) or "(?!)"
        pattern = re.compile(rf"(?<![\w.])(?:{either})(?![\w.:\[(])")
        for word in _WORD.finditer(pattern.sub(" 1 ", text)):
            if word[0] not in _FUNCTIONS:
                raise UnknownNameError(
                    f"{place}: there is no '{word[0]}'. {suggestion(word[0], known)}"
                )
        plain = pattern.sub(lambda name: names.setdefault(name[0], f"n{len(names)}"), text)
        try:
            tree = ast.parse(plain.strip().replace("^", "**"), mode="eval").body
            return Expression(_term(tree, {v: k for k, v in names.items()}), tuple(names))
        except (SyntaxError, ValueError, MemoryError, OverflowError, RecursionError):
            raise EcojaxError(
                f"{place}: '{text}' cannot be read. Use names, numbers, + - * / ^, "
                f"parentheses and the functions {', '.join(_FUNCTIONS)}."
            ) from None

    def __call__(self, values: Mapping[str, ArrayLike]) -> Array:
        def value(term: Term) -> ArrayLike:
            if isinstance(term, tuple):
                name, first, *rest = term
                operation = (_FUNCTIONS | _OPERATORS)[str(name)]
                return operation(jnp.asarray(value(first), float), *map(value, rest))
            return values[term] if isinstance(term, str) else term

        return jnp.asarray(value(self.term), float)


def _term(node: ast.expr, names: Mapping[str, str]) -> Term:
    match node:
        case ast.Constant(int() | float() as number):
            return float(number)
        case ast.Name(name) if name in names:
            return names[name]
        case ast.UnaryOp(ast.USub(), inner):
            return "USub", _term(inner, names)
        case ast.BinOp(left, sign, right) if type(sign).__name__ in _OPERATORS:
            other = _term(right, names)
            if isinstance(sign, ast.Pow) and isinstance(other, float) and other.is_integer():
                other = int(other)  # so that a negative base has a derivative
            return type(sign).__name__, _term(left, names), other
        case ast.Call(ast.Name(name), [inner], []) if name in _FUNCTIONS:
            return name, _term(inner, names)
    raise ValueError(ast.dump(node))
