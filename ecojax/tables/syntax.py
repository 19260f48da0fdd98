"""The grammar of formulas: R's operators and precedence, and nothing that can run code."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from ecojax.tables import limits

Kind = Literal["name", "number", "string", "operator", "call", "keyword", "brackets"]

_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)
      | (?P<quoted>`[^`]+`)
      | (?P<string>"[^"]*"|'[^']*'|\u201c[^\u201d]*\u201d|\u2018[^\u2019]*\u2019)
      | (?P<symbol>%in%|%%|%/%|\*\*|\|\||[=!<>]=|[-+*/^:~|&!<>=,()])""",
    re.VERBOSE,
)
_BINARY = {
    **{"~": 1, "|": 2, "||": 2, "&": 3, "+": 6, "-": 6, "*": 7, "/": 7, ":": 9, "^": 11},
    **dict.fromkeys(("==", "!=", "<", ">", "<=", ">="), 5),
    **dict.fromkeys(("%in%", "%%", "%/%"), 8),
}
_UNARY = {"~": 1, "!": 4, "+": 10, "-": 10}
_SYNONYMS = {"**": "^"}
_CONSTANTS = {"pi": "3.141592653589793", "TRUE": "1", "FALSE": "0"}
_LOOKALIKES = str.maketrans("\u2212\u2013\uff5e\u301c\uff0b\uff08\uff09", "--~~+()")


class FormulaError(Exception):
    """A fault in a formula. `Formula` adds which formula it is and raises an `EcojaxError`."""


@dataclass(frozen=True)
class Node:
    """A piece of a formula. Two nodes are equal when they were typed alike."""

    kind: Kind
    text: str  # as typed, less spaces
    value: str = field(compare=False)  # the name, literal, operator or function
    arguments: tuple["Node", ...] = field(default=(), compare=False)
    depth: int = field(default=0, compare=False)

    def is_operator(self, *symbols: str, operands: int = 2) -> bool:
        return self.kind == "operator" and self.value in symbols and len(self.arguments) == operands

    def is_call(self, *functions: str) -> bool:
        return self.kind == "call" and self.value in functions

    def unbracketed(self) -> "Node":
        return self.arguments[0].unbracketed() if self.kind == "brackets" else self

    def walk(self) -> Iterator["Node"]:
        """This node and all below it, in reading order."""
        pending = [self]
        while pending:
            node = pending.pop()
            yield node
            pending.extend(reversed(node.arguments))


class _Token(NamedTuple):
    kind: str
    text: str


def parse(text: str) -> Node:
    """The tree of `text`."""
    if len(text) > limits.FORMULA_CHARACTERS:
        raise FormulaError(
            f"it is over the limit of {limits.FORMULA_CHARACTERS:,} characters. Use fewer terms."
        )
    parser = _Parser([*_tokens(text), _Token("end", "")])
    tree = parser.expression(0, 0)
    parser.expect("")
    return tree


def _in_name(character: str) -> bool:
    # Marks (M) carry the vowels of Thai and Indic scripts.
    return character in "._" or unicodedata.category(character)[0] in "LNM"


def _tokens(text: str) -> Iterator[_Token]:
    plain = text.translate(_LOOKALIKES)
    start = 0
    while start < len(text):
        end = start + 1
        if match := _TOKEN.match(plain, start):
            end = match.end()
            literal = match.lastgroup in ("quoted", "string")
            yield _Token(str(match.lastgroup), (text if literal else plain)[start:end])
        elif _in_name(text[start]):
            while end < len(text) and _in_name(text[end]):
                end += 1
            yield _Token("name", text[start:end])
        elif text[start] in "`'\"":
            raise FormulaError(f"a {text[start]} is never closed. Add the closing mark.")
        elif not text[start].isspace():
            raise FormulaError(
                f"{text[start]!r} has no meaning in a formula. "
                "If it is part of a column name, put the name in `backticks`."
            )
        start = end


class _Parser:
    """Precedence climbing over a list of tokens."""

    def __init__(self, tokens: list[_Token]) -> None:
        self.tokens = tokens
        self.position = 0

    def expression(self, floor: int, nesting: int) -> Node:
        """Read operands joined by operators that bind tighter than `floor`."""
        if nesting > limits.FORMULA_NESTING:
            raise FormulaError(f"it is nested over {limits.FORMULA_NESTING} deep. Simplify it.")
        start = self.position
        left = self._operand(nesting)
        while True:
            symbol = _SYNONYMS.get(self._next.text, self._next.text)
            power = _BINARY.get(symbol, 0)
            if power <= floor:
                return left
            self.position += 1
            right = self.expression(power - (symbol == "^"), nesting + 1)  # ^ groups to the right
            left = self._node("operator", symbol, start, left, right)

    def expect(self, text: str) -> None:
        if not self._accept(text):
            raise self._unexpected()

    @property
    def _next(self) -> _Token:
        return self.tokens[self.position]

    def _accept(self, text: str) -> bool:
        found = self._next.text == text
        self.position += found
        return found

    def _operand(self, nesting: int) -> Node:
        start, (kind, text) = self.position, self._next
        if kind == "end" or (kind == "symbol" and text != "(" and text not in _UNARY):
            raise self._unexpected()
        self.position += 1
        if text in _UNARY:
            return self._node("operator", text, start, self.expression(_UNARY[text], nesting + 1))
        if text == "(":
            inner = self.expression(0, nesting + 1)
            self.expect(")")
            return self._node("brackets", "", start, inner)
        if kind == "name" and self._accept("("):
            return self._node("call", text, start, *self._arguments(nesting + 1))
        if kind == "number" or text in _CONSTANTS:
            return self._node("number", _CONSTANTS.get(text, text), start)
        if kind == "string":
            return self._node("string", text[1:-1], start)
        if text == ".":
            raise FormulaError("'.' for all other columns is not supported. Name each column.")
        return self._node("name", text.strip("`"), start)

    def _arguments(self, nesting: int) -> list[Node]:
        arguments: list[Node] = []
        while not self._accept(")"):
            if arguments:
                self.expect(",")
            start, (kind, text) = self.position, self._next
            if kind == "name" and self.tokens[start + 1].text == "=":
                self.position += 2
                arguments.append(self._node("keyword", text, start, self.expression(0, nesting)))
            else:
                arguments.append(self.expression(0, nesting))
        return arguments

    def _node(self, kind: Kind, value: str, start: int, *arguments: Node) -> Node:
        depth = 1 + max((argument.depth for argument in arguments), default=0)
        if depth > limits.FORMULA_CHAIN:
            raise FormulaError(
                f"it chains over {limits.FORMULA_CHAIN} operators together. Use fewer terms."
            )
        text = "".join(token.text for token in self.tokens[start : self.position])
        return Node(kind, text, value, arguments, depth)

    def _unexpected(self) -> FormulaError:
        kind, text = self._next
        if kind == "end":
            return FormulaError("it ends too soon. Add the missing term or closing bracket.")
        place = f"after '{self.tokens[self.position - 1].text}'" if self.position else "first"
        remedy = (
            "Check the operators and brackets there."
            if kind == "symbol"
            else "Join terms with +, and put `backticks` around a name that has spaces or "
            "starts with a digit."
        )
        return FormulaError(f"'{text}' cannot come {place}. {remedy}")
