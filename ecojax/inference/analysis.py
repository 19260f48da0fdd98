"""The base of what an analysis returns, where there is nothing to fit."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import pandas as pd

from ecojax.inference.recipes import Recipe
from ecojax.inference.report import paragraph, table_text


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

    def opening(self) -> list[str]:
        """The lines that are printed above the tables."""
        return [self.title or type(self).__name__, *self.notes]

    def printed(self) -> dict[str, pd.DataFrame]:
        """The tables that are printed, each by the way to reach the whole of it."""
        return {f"tables()[{name!r}]": table for name, table in self.tables().items()}

    def __repr__(self) -> str:
        opening = "\n".join(map(paragraph, self.opening()))
        shown = [table_text(table, source) for source, table in self.printed().items()]
        if type(self).printed is Result.printed:
            shown = [f"{name}\n{text}" for name, text in zip(self.tables(), shown, strict=True)]
        return "\n\n".join([opening, *shown])
