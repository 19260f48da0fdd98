"""The base of what an analysis returns, where there is nothing to fit."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import pandas as pd

from ecojax.inference.recipes import Recipe
from ecojax.inference.report import table_text


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(ABC):
    """Subclass it as a frozen dataclass, and write `tables`. A `plot()` method is optional.

    The command prints it, and writes its tables and its plot.

    Attributes:
        title: One line that says what it is.
        notes: What the reader must know.
        recipe: The call that made it. With that, a model built from it can be saved.
    """

    title: str = ""
    notes: tuple[str, ...] = ()
    recipe: Recipe | None = None

    def __init_subclass__(cls) -> None:
        # A dataclass writes a `__repr__` unless its own body has one.
        cls.__repr__ = cls.__repr__  # type: ignore[method-assign]

    @abstractmethod
    def tables(self) -> dict[str, pd.DataFrame]:
        """The results, by the names of their files."""

    def __repr__(self) -> str:
        opening = "\n".join([self.title or type(self).__name__, *self.notes])
        tables = self.tables().items()
        shown = (f"{name}\n{table_text(table, f'tables()[{name!r}]')}" for name, table in tables)
        return "\n\n".join([opening, *shown])
