"""What a formula may read: covariates of animals, of occasions or of both, and time and age."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from ecojax.core import EcojaxError, numbers, suggestion
from ecojax.recapture.shared.captures import Captures
from ecojax.tables import Table, read_table
from ecojax.tables.cells import as_text, fold
from ecojax.tables.checks import named_column

_BUILT_IN = "time", "elapsed", "age", "age_time", "cohort", "animal"
_DIGITS = 9  # so that ages from sums of intervals are equal where they should be


@dataclass(frozen=True, eq=False)
class Variable:
    """The row of `table` that holds each cell's value, or -1."""

    name: str
    table: Table
    rows: Int[np.ndarray, "#occasions #animals"]

    @cached_property
    def codes(self) -> Int[np.ndarray, "#occasions #animals"]:
        """The same for equal values, and in their order; -1 where there is none."""
        return np.append(self.table.labels(self.name, required=False).codes, -1)[self.rows]


@dataclass(frozen=True, eq=False)
class Variables:
    """Finds each variable by its name. `notes` gathers what the reader must know of them."""

    captures: Captures
    intervals: Float[np.ndarray, " steps"]
    initial_age: str | None = None
    age_classes: Sequence[float] | None = None
    notes: list[str] = field(default_factory=list)

    def __call__(self, name: str) -> Variable:
        captures, listed = self.captures, self.captures.occasions.table
        table, columns = captures.table, captures.columns
        in_table, in_list = table.has(name), listed is not None and listed.has(name)
        is_time = fold(name) == fold(columns.time) and (in_list or (in_table and captures.is_long))
        if fold(name) == "time" and (is_time or (name == "time" and not in_table)):
            return self._built_in("time", name)
        if name == "age" and fold(self.initial_age or "") == name:
            return self._built_in(name, name)
        if in_table and (name == "time" or (in_list and not is_time)):
            raise table.error(None, name, "the occasions have this name too. Rename the column.")
        if in_table and any(
            fold(name) == fold(own) for own in (columns.history, captures.column or "")
        ):
            raise table.error(None, name, "the records cannot be a covariate. Leave them out.")
        if name in _BUILT_IN and name != "animal" and (in_table or in_list):
            hint = " For an age that grows from it, give initial_age='age'." * (name == "age")
            self.notes.append(f"'{name}' is your own column, and not the model's.{hint}")
        if listed is not None and in_list:
            if listed.is_mostly_numeric(name):
                listed.numbers(name)  # so that a fault is named in its own table
            return Variable(name, listed, np.arange(len(listed))[:, None])
        if in_table:
            return self.column(name)
        return self._built_in(name, name) if name in _BUILT_IN else self._by_occasion(name)

    def column(self, name: str) -> Variable:
        """A long table need not repeat what belongs to an animal or to an occasion."""
        whole = Variable(name, self.captures.table, self.captures.rows)
        codes = whole.codes
        for axis in (0, 1):
            first = (codes >= 0).argmax(axis, keepdims=True)
            if ((codes < 0) | (codes == np.take_along_axis(codes, first, axis))).all():
                rows = np.take_along_axis(whole.rows, first, axis)
                return Variable(name, whole.table, rows) if self.captures.is_long else whole
        return whole

    def _by_occasion(self, name: str) -> Variable:
        """From the columns mass1, mass2 and so on. An occasion without one has no values."""
        table, labels = self.captures.table, self.captures.occasions.labels
        headers = [f"{name}{label}" if table.has(f"{name}{label}") else None for label in labels]
        if self.captures.is_long or not any(headers):
            listed = self.captures.occasions.table
            known = [*_BUILT_IN, *table.columns, *(listed.columns if listed else ())]
            trend = "A trend in time is `elapsed`. " * (name == "Time")
            message = (
                f"there is no column '{name}'. {trend}{suggestion(name, dict.fromkeys(known))}"
            )
            raise table.error(None, None, message)
        rows = np.arange(len(labels) * len(table)).reshape(len(labels), -1)
        return Variable(name, table.stack([], {name: headers}, {}), rows)

    def _built_in(self, meaning: str, name: str) -> Variable:
        labels, first = self.captures.occasions.labels, self.captures.first
        occasions = np.arange(len(labels))[:, None]
        values: object = pd.Categorical(labels, labels)
        rows = first[None] if meaning == "cohort" else occasions
        if meaning == "elapsed":
            values = self._elapsed
        elif meaning == "animal":
            names = self.captures.names
            values = names if self.captures.is_long else names + 1
            rows = np.arange(len(names))[None]
        elif meaning == "age":
            rows, values = self._ages()
        elif meaning == "age_time":
            codes, ages = self._ages()
            kept, rows = np.unique(codes * len(labels) + occasions, return_inverse=True)
            both = zip(*np.divmod(kept, len(labels)), strict=True)
            texts = [f"{as_text(ages[age])},{labels[occasion]}" for age, occasion in both]
            values, rows = pd.Categorical(texts, texts), rows.reshape(codes.shape)
        return Variable(name, read_table(pd.DataFrame({name: values})), rows)

    @property
    def _elapsed(self) -> Float[np.ndarray, " occasions"]:
        return np.append(0, self.intervals.cumsum()).round(_DIGITS)

    def _ages(self) -> tuple[Int[np.ndarray, "occasions animals"], np.ndarray | pd.Categorical]:
        """Each cell's place among the distinct ages, or among their classes; and those."""
        captures = self.captures
        ages = (self._elapsed[:, None] - self._elapsed[captures.first]).clip(0)
        if self.initial_age is not None:
            name = named_column(captures.table, self.initial_age, "initial_age")
            own = captures.table.take(captures.own_rows)
            initial = own.numbers(name, required=True)
            own.refuse(initial < 0, name, "the age {} is negative. Correct it.")
            ages = ages + initial
        ages = ages.round(_DIGITS)
        if self.age_classes is None:
            codes, distinct = pd.factorize(ages.ravel(), sort=True)
            return codes.reshape(ages.shape), distinct
        starts = numbers(self.age_classes, "Each of age_classes")
        if (np.diff(starts) <= 0).any() or starts[0] > ages.min():
            raise EcojaxError(
                f"age_classes must rise from the lowest age, {ages.min():g}, as [0, 1, 3] does."
            )
        texts = [*map(as_text, starts[:-1]), f"{as_text(starts[-1])}+"]
        return np.searchsorted(starts, ages, "right") - 1, pd.Categorical(texts, texts)
