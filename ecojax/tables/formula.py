"""Model formulas, written as in R."""

from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np
from jaxtyping import Bool, Float

from ecojax.core import EcojaxError
from ecojax.tables.design import Design, learn_design
from ecojax.tables.functions import columns_in_arithmetic
from ecojax.tables.network import Network
from ecojax.tables.syntax import FormulaError, Node, parse
from ecojax.tables.table import Table
from ecojax.tables.terms import RandomTerm, Terms, collect_terms, without_offsets
from ecojax.tables.variables import Evaluator


@dataclass(frozen=True)
class Formula:
    """A checked formula. Make one with `Formula.parse`."""

    text: str
    name: str
    response: str | None  # if the left-hand side is one column
    left: tuple[Node, ...] = field(compare=False, repr=False)  # two for cbind(a, b)
    terms: Terms = field(compare=False, repr=False)
    network: Network | None = field(default=None, repr=False)  # takes the fixed terms as inputs

    @staticmethod
    def parse(text: str | Network, *, name: str, computed: bool = False) -> "Formula":
        """Read `text`. `name` is the predictor, such as "detection", for messages.

        The left-hand side is one column, unless it may be `computed` from columns.
        """
        if isinstance(text, Network):
            return _of_network(text, name, computed)
        if not isinstance(text, str) or not text.strip():
            raise EcojaxError(
                f"The {name} formula must be text such as '~ 1' or '~ elev + forest', not {text!r}."
            )
        return _parsed(text, name, computed)

    @property
    def variables(self) -> tuple[str, ...]:
        """Every column that the right-hand side reads, spelt as in the formula."""
        return tuple(dict.fromkeys(self.terms.covariates + self.terms.grouping_columns))

    @property
    def required(self) -> tuple[str, ...]:
        """The `variables`, and the columns in `complete()`. A row that lacks one is not fitted."""
        return tuple(dict.fromkeys(self.variables + self.terms.complete))

    @property
    def random(self) -> tuple[RandomTerm, ...]:
        return self.terms.random

    def design(self, table: Table, rows: Bool[np.ndarray, " rows"] | None = None) -> Design:
        """The design of `table`. Levels, scaling and checks use the complete rows among `rows`."""
        if self.network is not None:
            raise EcojaxError(
                f"This model's {self.name} must be linear in its coefficients, so it cannot be a "
                "Network. Give a formula, with poly() for a curve."
            )
        return self.columns(table, rows)

    def columns(self, table: Table, rows: Bool[np.ndarray, " rows"] | None = None) -> Design:
        """As `design`, for a caller that will pass the columns to any `network`."""
        return learn_design(self.terms, _title(self.text, self.name), table, rows)

    def responses(self, table: Table) -> list[Float[np.ndarray, " rows"]]:
        """The values of each part of the left-hand side, with NaN where any column is missing."""
        columns = [name for node in self.left for name in columns_in_arithmetic(node)]
        table = table.select(columns)
        present = ~np.any([table.missing(name) for name in columns], axis=0)
        evaluator = Evaluator(table.take(present), _title(self.text, self.name), {}, learning=True)
        values = [np.full(len(table), np.nan) for _ in self.left]
        for node, column in zip(self.left, values, strict=True):
            column[present] = evaluator.numbers(node)
        return values

    def without_offsets(self) -> str:
        """The text of the right-hand side, less its offsets."""
        if self.network is not None:
            raise EcojaxError("'~ .' cannot repeat a Network. Give that predictor its own.")
        return without_offsets(_sides(parse(self.text), computed=True)[1])


def _title(text: str, name: str) -> str:
    shown = text.strip() if len(text) <= 200 else f"{text[:200]}..."
    return f"{name} formula '{shown}'"


@lru_cache(maxsize=256)
def _parsed(text: str, name: str, computed: bool) -> Formula:
    try:
        left, right = _sides(parse(text), computed)
        response = left[0].value if [node.kind for node in left] == ["name"] else None
        return Formula(text, name, response, left, collect_terms(right))
    except FormulaError as error:
        raise EcojaxError(f"In the {_title(text, name)}: {error}") from None


def _of_network(network: Network, name: str, computed: bool) -> Formula:
    formula = _parsed(network.formula(), name, computed)
    terms = formula.terms
    if len(terms.fixed.terms) != len(network.inputs) or terms.fixed.intercept or terms.smooths:
        raise EcojaxError(
            f"In the {_title(str(network), name)}: each input must be a column or one call, and "
            "plus may hold only random effects and offsets. Move its covariates to the inputs."
        )
    return replace(formula, text=str(network), network=network)


def _sides(tree: Node, computed: bool) -> tuple[tuple[Node, ...], Node]:
    if tree.is_operator("~", operands=1):
        return (), tree.arguments[0]
    if not tree.is_operator("~"):
        return (), tree
    left, right = tree.arguments
    if any(node.kind == "operator" and node.value == "~" for node in left.walk()):
        raise FormulaError("it has more than one ~. Give each predictor its own formula.")
    if left.kind != "name" and not computed:
        raise FormulaError(f"the response must be a column. Add {left.text} to the table as one.")
    parts = left.arguments if left.is_call("cbind") else (left,)
    if left.is_call("cbind") and (len(parts) != 2 or any(p.kind == "keyword" for p in parts)):
        raise FormulaError(
            f"{left.text} has the wrong arguments. Write cbind(successes, failures)."
        )
    if not [name for part in parts for name in columns_in_arithmetic(part)]:
        raise FormulaError(f"the response {left.text} uses no column. Name one.")
    return parts, right
