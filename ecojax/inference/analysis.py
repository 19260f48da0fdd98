"""The base of what an analysis returns, where there is nothing to fit."""

from dataclasses import dataclass, fields

import pandas as pd

from ecojax.inference.recipes import Recipe
from ecojax.inference.report import notebook_html, paragraph, table_text


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """Subclass it as a frozen dataclass. The methods `plot()` and `summary()` are optional.

    The command prints its summary, or else its tables, and writes its tables and its plot.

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

    def tables(self) -> dict[str, pd.DataFrame]:
        """The results, by the names of their files. By default, the fields that are tables."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, pd.DataFrame)}

    def opening(self) -> list[str]:
        """The lines that are printed above the tables."""
        return [self.title or type(self).__name__, *self.notes]

    def printed(self) -> dict[str, pd.DataFrame]:
        """The tables that are printed, each by the way to reach the whole of it."""
        if hasattr(self, "summary"):
            return {"summary()": self.summary()}
        return {f"tables()[{name!r}]": table for name, table in self.tables().items()}

    def __repr__(self) -> str:
        opening = "\n".join(map(paragraph, self.opening()))
        shown = [table_text(table, source) for source, table in self.printed().items()]
        if type(self).printed is Result.printed and not hasattr(self, "summary"):
            shown = [f"{name}\n{text}" for name, text in zip(self.tables(), shown, strict=True)]
        return "\n\n".join([opening, *shown])

    def _repr_html_(self) -> str | None:
        """A notebook falls back on the text of a result that prints in its own way."""
        own = type(self).__repr__ is not Result.__repr__
        return None if own else notebook_html(self.opening(), self.printed())
