"""Model formulas, written as in R."""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from jaxtyping import Bool

from ecojax.core.errors import EcojaxError
from ecojax.tables.design import Design, learn_design
from ecojax.tables.syntax import FormulaError, Node, parse
from ecojax.tables.table import Table
from ecojax.tables.terms import RandomTerm, Terms, collect_terms


@dataclass(frozen=True)
class Formula:
    """A checked formula. Make one with `Formula.parse`."""

    text: str
    name: str
    response: str | None
    terms: Terms = field(compare=False, repr=False)

    @staticmethod
    def parse(text: str, *, name: str) -> "Formula":
        """Read `text`. `name` is the predictor, such as "detection", for messages."""
        if not isinstance(text, str) or not text.strip():
            raise EcojaxError(
                f"The {name} formula must be text such as '~ 1' or '~ elev + forest', not {text!r}."
            )
        return _parsed(text, name)

    @property
    def variables(self) -> tuple[str, ...]:
        """Every column that the right-hand side reads, spelt as in the formula."""
        return tuple(dict.fromkeys(self.terms.covariates + self.terms.grouping_columns))

    @property
    def random(self) -> tuple[RandomTerm, ...]:
        return self.terms.random

    def design(self, table: Table, rows: Bool[np.ndarray, " rows"] | None = None) -> Design:
        """The design of `table`. Levels, scaling and checks use the complete rows among `rows`."""
        return learn_design(self.terms, _title(self.text, self.name), table, rows)


def _title(text: str, name: str) -> str:
    shown = text.strip() if len(text) <= 200 else f"{text[:200]}..."
    return f"{name} formula '{shown}'"


@lru_cache(maxsize=256)
def _parsed(text: str, name: str) -> Formula:
    try:
        response, right = _sides(parse(text))
        return Formula(text, name, response, collect_terms(right))
    except FormulaError as error:
        raise EcojaxError(f"In the {_title(text, name)}: {error}") from None


def _sides(tree: Node) -> tuple[str | None, Node]:
    if tree.is_operator("~", operands=1):
        return None, tree.arguments[0]
    if not tree.is_operator("~"):
        return None, tree
    left, right = tree.arguments
    if any(node.kind == "operator" and node.value == "~" for node in left.walk()):
        raise FormulaError("it has more than one ~. Give each predictor its own formula.")
    if left.kind != "name":
        raise FormulaError(f"the response must be a column. Add {left.text} to the table as one.")
    return left.value, right
