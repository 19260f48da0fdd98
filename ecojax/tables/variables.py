"""The values of a formula's variables, with the levels and scaling that they learn."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from ecojax.core import EcojaxError, listing, suggestion
from ecojax.tables import functions
from ecojax.tables.cells import NUMBER, as_text, tidy
from ecojax.tables.columns import Column, Labels
from ecojax.tables.dates import is_date_or_time
from ecojax.tables.polynomials import Polynomials
from ecojax.tables.syntax import Node
from ecojax.tables.table import Table

Numbers = Float[np.ndarray, " rows"]
Value = Numbers | Labels | list[Numbers]  # a covariate, a factor, or a basis such as poly()


@dataclass(frozen=True)
class Evaluator:
    """Evaluates variables on complete rows. It fills `memory` if `learning`, and else obeys it."""

    table: Table
    title: str  # "detection formula '~ date'"
    memory: dict[str, Any]
    learning: bool

    def error(self, row: int | None, column: str | None, message: str) -> EcojaxError:
        return self.table.error(row, column, f"in the {self.title}, {message}")

    def value(self, node: Node) -> Value:
        if node.is_call("poly"):
            return self._polynomials(node)
        if node.is_call(*functions.FACTORS) or (node.kind == "name" and self._is_factor(node)):
            return self._factor(node)
        if node.kind == "name" and self.learning and not self.table.is_numeric(node.value):
            try:
                self.table.numbers(node.value)
            except EcojaxError as error:
                raise EcojaxError(
                    f"{error} If the column holds categories, write factor({node.text}) in the "
                    f"{self.title}."
                ) from None
        return self.numbers(node)

    def numbers(self, node: Node) -> Numbers:
        """One finite number for each row."""
        if node.kind == "name":
            return self.table.numbers(node.value, copy=False)
        with np.errstate(all="ignore"):
            values = np.asarray(self._compute(node), dtype=np.float64)
        self.check_finite(values, node.text, [node])
        return np.broadcast_to(values, len(self.table))

    def check_finite(self, values: np.ndarray, text: str, nodes: Sequence[Node]) -> None:
        finite = np.isfinite(values)
        if finite.all():
            return
        names = _columns(nodes)
        if not names:
            raise EcojaxError(f"In the {self.title}: {text} is not a finite number. Correct it.")
        row = int(finite.argmin())
        inputs = " and ".join(f"{name} is {self.table.cell(row, name)}" for name in names)
        raise self.error(
            row,
            names[0],
            f"{text} is not a finite number where {inputs}. "
            "Correct the value, or change the transformation.",
        )

    def _compute(self, node: Node) -> float | np.ndarray:
        if node.kind == "number":
            return float(node.value)
        if node.kind == "brackets":
            return self.numbers(node.arguments[0])
        if node.is_call("scale"):
            return self._scaled(node)
        if node.kind == "call":
            operands = map(self.numbers, functions.bind(node).values())
            return functions.ELEMENTWISE[node.value](*operands)
        if comparison := functions.text_comparison(node):
            return self._has_label(*comparison) == (node.value == "==")
        operators = functions.UNARY if len(node.arguments) == 1 else functions.BINARY
        return operators[node.value](*map(self.numbers, node.arguments))

    def _has_label(self, column: Node, string: Node) -> np.ndarray:
        labels = self.table.labels(column.value)
        code = find_levels([tidy(string.value)], labels.levels)[0]
        if code < 0 and self.learning:
            remedy = suggestion(string.value, labels.levels)
            raise self.error(None, column.value, f"no row in use has {string.text}. {remedy}")
        return labels.codes == code

    def _scaled(self, node: Node) -> Numbers:
        arguments = functions.bind(node)
        x = self.numbers(arguments["x"])
        if self.learning:
            centre = x.mean() if functions.switch(arguments, "center", default=True) else 0.0
            spread = 1.0
            if functions.switch(arguments, "scale", default=True):
                spread = np.sqrt(np.square(x - centre).sum() / max(len(x) - 1, 1))
                if spread <= 1e-14 * abs(centre):
                    raise self._too_few_values(node, "Remove the term.")
            self.memory[node.text] = (centre, spread)
        centre, spread = self.memory[node.text]
        return (x - centre) / spread

    def _polynomials(self, node: Node) -> list[Numbers]:
        arguments = functions.bind(node)
        x, degree = self.numbers(arguments["x"]), int(arguments["degree"].text)
        if functions.switch(arguments, "raw", default=False):
            return [x**power for power in range(1, degree + 1)]
        if self.learning:
            self.memory[node.text] = Polynomials.orthogonal_over(x, degree)
            if self.memory[node.text] is None:
                raise self._too_few_values(node, "Lower the degree, or remove the term.")
        return self.memory[node.text].at(x)

    def _too_few_values(self, node: Node, remedy: str) -> EcojaxError:
        message = f"{node.text} has too few different values in the rows in use. {remedy}"
        return self.error(None, next(iter(_columns([node])), None), message)

    def _is_factor(self, node: Node) -> bool:
        if self.learning:
            return not self.table.is_mostly_numeric(node.value)
        return node.text in self.memory

    def _factor(self, node: Node) -> Labels:
        references, inner = [], node
        while inner.is_call(*functions.FACTORS):
            arguments = functions.bind(inner)
            references += [arguments["ref"]] if "ref" in arguments else []
            inner = arguments["x"]
        column = _columns([inner])[0]
        is_column = inner.kind == "name"
        found = self.table.labels(column) if is_column else Column(self.numbers(inner)).labels()
        if self.learning:
            if (
                node.kind == "name"
                and not found.ordered
                and all(map(is_date_or_time, found.levels))
            ):
                raise self.error(
                    None,
                    column,
                    f"{node.text} holds dates or times. Add a column of numbers, such as the day "
                    f"of the year, or write factor({node.text}) for one effect of each.",
                )
            self.memory[node.text] = self._levels(node, column, found.levels, references)
        levels = self.memory[node.text]
        codes = find_levels(found.levels, levels)[found.codes]
        if (codes < 0).any():
            row = int((codes < 0).argmax())
            raise self.error(
                row,
                column,
                f"the level '{found.levels[found.codes[row]]}' was not in the fitted data. "
                f"Use one of: {listing(levels)}.",
            )
        return Labels(codes, levels, found.ordered)

    def _levels(
        self, node: Node, column: str, levels: tuple[str, ...], references: list[Node]
    ) -> tuple[str, ...]:
        if len(levels) == 1:
            raise self.error(
                None,
                column,
                f"{node.text} has only one level, '{levels[0]}', in the rows in use. "
                "Remove the term.",
            )
        for reference in reversed(references):
            wanted = tidy(reference.value)
            if reference.kind == "number":
                wanted = reference.text if reference.text.isalpha() else as_text(float(wanted))
            code = find_levels([wanted], levels)[0]
            if code < 0:
                message = f"no row in use has the level '{wanted}'. {suggestion(wanted, levels)}"
                raise self.error(None, column, message)
            levels = (levels[code], *levels[:code], *levels[code + 1 :])
        return levels


def find_levels(wanted: Sequence[str], levels: Sequence[str]) -> Int[np.ndarray, " wanted"]:
    """The position of each label among `levels`; -1 if it is not there.

    Failing an exact match, "wet" finds "Wet" and 0.5 finds "0.50", if only one level fits.
    """
    # Stricter than `Names`, since a level that is new must not pass for a fitted one.
    exact = {level: code for code, level in enumerate(levels)}
    codes = np.array([exact.get(label, -1) for label in wanted], dtype=np.int32)
    if (codes < 0).any():
        loose: dict[str | Decimal, int] = {}
        for code, key in enumerate(map(_loosely, levels)):
            loose[key] = -1 if key in loose else code
        for position in np.flatnonzero(codes < 0).tolist():
            codes[position] = loose.get(_loosely(wanted[position]), -1)
    return codes


def _loosely(label: str) -> str | Decimal:
    plain = NUMBER.fullmatch(label) and "e" not in label.lower()  # plot 1E2 is not plot 100
    return Decimal(label) if plain else label.casefold()


def _columns(nodes: Sequence[Node]) -> list[str]:
    return list(dict.fromkeys(name for node in nodes for name in functions.columns_read(node)))
