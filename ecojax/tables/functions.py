"""The functions and operators that a formula may use, and the check that it uses no others."""

import math
from collections.abc import Callable

import numpy as np

from ecojax.core import suggestion
from ecojax.tables import limits
from ecojax.tables.syntax import FormulaError, Node

ELEMENTWISE: dict[str, Callable[..., np.ndarray]] = {
    "I": np.positive,
    "abs": np.abs,
    "cos": np.cos,
    "exp": np.exp,
    "log": lambda x, base=math.e: np.log(x) / np.log(base),
    "log10": np.log10,
    "log1p": np.log1p,
    "log2": np.log2,
    "sin": np.sin,
    "sqrt": np.sqrt,
}
UNARY: dict[str, Callable[..., np.ndarray]] = {
    "+": np.positive,
    "-": np.negative,
    "!": np.logical_not,
}
BINARY: dict[str, Callable[..., np.ndarray]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "%%": np.mod,
    "%/%": np.floor_divide,
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    ">": np.greater,
    "<=": np.less_equal,
    ">=": np.greater_equal,
    "&": np.logical_and,
    "|": np.logical_or,
}
FACTORS = ("factor", "as.factor", "relevel")

# The required and the optional arguments of each function, in R's order.
_SIGNATURES: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    **dict.fromkeys((*ELEMENTWISE, "factor", "as.factor", "offset"), (("x",), ())),
    "ar": (("time",), ("order", "by")),
    "field": (("x", "y"), ("edge", "anisotropic", "time", "independent")),
    "log": (("x",), ("base",)),
    "poly": (("x", "degree"), ("raw",)),
    "relevel": (("x", "ref"), ()),
    "scale": (("x",), ("center", "scale")),
}
_INSTEAD = {
    "ar1": "For a latent autoregression, write ar(time, 1).",
    **dict.fromkeys(("bs", "ns", "lo"), "For a smooth, write s(x)."),
    **dict.fromkeys(("te", "ti"), "For a surface in unlike units, write s(scale(x), scale(y))."),
}


def bind(call: Node) -> dict[str, Node]:
    """The arguments of `call` by name, in the order of its signature."""
    if call.value not in _SIGNATURES:
        remedy = _INSTEAD.get(call.value) or suggestion(call.value, sorted([*_SIGNATURES, "s"]))
        raise FormulaError(f"there is no function '{call.value}'. {remedy}")
    required, optional = _SIGNATURES[call.value]
    names = required + optional
    bound = {node.value: node.arguments[0] for node in call.arguments if node.kind == "keyword"}
    unnamed = [node for node in call.arguments if node.kind != "keyword"]
    bound |= zip([name for name in names if name not in bound], unnamed, strict=False)
    if len(bound) != len(call.arguments) or not set(required) <= set(bound) <= set(names):
        usage = ", ".join([*required, *(f"{name}=..." for name in optional)])
        raise FormulaError(f"{call.text} has the wrong arguments. Write {call.value}({usage}).")
    return {name: bound[name] for name in names if name in bound}


def switch(arguments: dict[str, Node], name: str, *, default: bool) -> bool:
    """The value of a TRUE or FALSE option."""
    if name not in arguments:
        return default
    text = arguments[name].text
    if text not in ("TRUE", "T", "True", "FALSE", "F", "False"):
        raise FormulaError(f"{name}={text} is not an option. Write {name}=TRUE or {name}=FALSE.")
    return text.startswith("T")


def text_comparison(node: Node) -> tuple[Node, Node] | None:
    """The column and the string in a test such as `habitat == "wet"`."""
    if node.is_operator("==", "!="):
        for column, string in (node.arguments, node.arguments[::-1]):
            if column.kind == "name" and string.kind == "string":
                return column, string
    return None


def columns_read(variable: Node) -> list[str]:
    """Check one variable of a formula, and give the columns that it reads."""
    if variable.is_call("poly"):
        arguments = bind(variable)
        switch(arguments, "raw", default=False)
        if arguments["degree"].text not in map(str, range(1, limits.POLYNOMIAL_DEGREE + 1)):
            raise FormulaError(
                f"the degree in {variable.text} must be a whole number from 1 to "
                f"{limits.POLYNOMIAL_DEGREE}."
            )
        return columns_in_arithmetic(arguments["x"])
    if variable.is_call(*FACTORS):
        arguments = bind(variable)
        if "ref" in arguments and arguments["ref"].kind not in ("string", "number"):
            raise FormulaError(f'put the level in quotes: ref="{arguments["ref"].text}".')
        inner = arguments["x"]
        return columns_read(inner) if inner.is_call(*FACTORS) else columns_in_arithmetic(inner)
    return columns_in_arithmetic(variable)


def columns_in_arithmetic(node: Node) -> list[str]:
    """Check an expression that gives one number a row, and give the columns that it reads."""
    if node.kind == "name":
        return [node.value]
    if comparison := text_comparison(node):
        return [comparison[0].value]
    operands = node.arguments
    if node.kind == "string":
        raise FormulaError(
            f"the text {node.text} can only be compared with a column, as in "
            f"I(habitat == {node.text}). To name a column, write `{node.value}`."
        )
    if node.kind == "operator" and node.value not in (UNARY if len(operands) == 1 else BINARY):
        raise FormulaError(f"'{node.value}' is not arithmetic, so it cannot be in {node.text}.")
    if node.is_call("s", "ar"):
        raise FormulaError(
            f"{node.text} cannot be used there. Add it as a term of its own, with by=group for "
            "one in each group."
        )
    if node.kind == "call":
        arguments = bind(node)
        operands = tuple(arguments.values())
        if node.value == "scale":
            switch(arguments, "center", default=True)
            switch(arguments, "scale", default=True)
            operands = operands[:1]
        elif node.value not in ELEMENTWISE:
            raise FormulaError(f"{node.text} cannot be used there. Add it as a term of its own.")
    return [name for operand in operands for name in columns_in_arithmetic(operand)]
