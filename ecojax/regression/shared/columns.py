"""Checks of a column of responses."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from jaxtyping import Bool, Float

from ecojax.tables import Table

Column: TypeAlias = Float[np.ndarray, " rows"]


@dataclass(frozen=True)
class Checked:
    """A column, or an expression of columns, with checks that name the first row to fail."""

    table: Table
    name: str
    values: Column

    def refuse(self, wrong: Bool[np.ndarray, " rows"], message: str) -> None:
        if wrong.any():
            row = int(wrong.argmax())
            others = f" (and {wrong.sum() - 1:,} more)" if wrong.sum() > 1 else ""
            found = f"the value is {self.values[row]:.10g}{others}, but {message}"
            raise self.table.error(row, self.name, found)

    def counts(self, family: str, *, proportion: bool = False) -> "Checked":
        self.refuse(self.values < 0, "a count cannot be negative. Correct it.")
        if family.startswith("quasi"):
            return self
        whole = np.round(self.values)
        remedy = (
            "For proportions p of n trials, write cbind(p * n, n - p * n)."
            if proportion
            else "For a rate, model the count with offset(log(effort)); for weights caught, use "
            "family='tweedie'."
        )
        self.refuse(
            np.abs(self.values - whole) > 1e-6,
            f"the {family} family needs whole numbers. {remedy}",
        )
        self.refuse(whole > 2**53, "that is too large to be a count. Correct it.")
        return Checked(self.table, self.name, whole)
