"""The columns of a Distance flat file, under their standard names or the user's."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Bool, Float, Int

from ecojax.core import EcojaxError, suggestion
from ecojax.core.arguments import as_mapping
from ecojax.tables import Labels, Table
from ecojax.tables.cells import fold
from ecojax.tables.checks import row_name
from ecojax.tables.lookalikes import Role, lookalike_notes

STRATUM, AREA, TRANSECT, EFFORT = "Region.Label", "Area", "Sample.Label", "Effort"
AMOUNTS = "a column 'Density' (groups per unit of area) or 'Animals' (groups in each strip)"
FORWARDS = ("forward", "forward2", "forward3")
CLOSING = "closing"  # the record of whether a sighting was made in closing mode
_STANDARD = (
    *(STRATUM, AREA, TRANSECT, EFFORT, "Density", "Animals"),
    *("object", "distance", "size", "radial", "angle", "distbegin", "distend"),
    *("observer", "detected", "pattern", *FORWARDS, "surface", "dive"),
)
_GROUPS = ("group", "cluster", "school", "pod", "flock", "herd")
# What follows without each optional column, and its other names.
_OPTIONAL = {
    "size": (
        "every sighting counts as one animal",
        *(f"{group} size" for group in _GROUPS),
        *("cluster", "count", "n", "number", "individuals", "animals", "n animals", "best"),
    ),
    STRATUM: ("the survey is one stratum", "stratum", "strata", "block", "zone"),
    AREA: ("abundance is not estimated", "region area", "stratum area", "study area"),
    EFFORT: ("the effort is unknown", "length", "line length", "transect length"),
    "distbegin": ("the distances are taken as exact", "distance begin", "bin start"),
    "forward": ("no forward distance is used", "forward distance", "fwd", "ahead"),
    "forward2": ("only first forward distances are used", "forward distance", "fwd"),
}


@dataclass(frozen=True, eq=False)
class Sheet:
    """A table that is read by standard column names. `time` names the column of times, if any."""

    table: Table
    renamed: Mapping[str, str]
    time: str | None = None

    @staticmethod
    def of(table: Table, columns: Mapping[str, str] | None, time: str | None = None) -> "Sheet":
        columns = as_mapping(columns, "columns", "standard names to yours: {'distance': 'perp'}")
        standard, renamed = {fold(name): name for name in _STANDARD}, {}
        for name, own in columns.items():
            if fold(str(name)) not in standard:
                raise EcojaxError(f"columns: '{name}' is not used. {suggestion(name, _STANDARD)}")
            renamed[standard[fold(name)]] = own
        return Sheet(table, renamed, time)

    def __len__(self) -> int:
        return len(self.table)

    def over(self, table: Table) -> "Sheet":
        return replace(self, table=table)

    def name(self, column: str) -> str:
        return self.renamed.get(column, column)

    def has(self, column: str) -> bool:
        return self.table.has(self.name(column))

    def unread(self, column: str) -> list[str]:
        """A note if this optional column is absent, and a header resembles it."""
        without, *synonyms = _OPTIONAL[column]
        role = Role(self.name(column), without, synonyms, f"give columns={{'{column}': '{{}}'}}")
        return lookalike_notes(self.table, role, taken=[*map(self.name, _STANDARD)])

    def missing(self, column: str) -> Bool[np.ndarray, " rows"]:
        return self.table.missing(self.name(column))

    def numbers(self, column: str) -> Float[np.ndarray, " rows"]:
        return self.table.numbers(self.name(column))

    def labels(self, column: str, *, required: bool = True) -> Labels:
        return self.table.labels(self.name(column), required=required)

    def texts(self, column: str, *, required: bool = True) -> np.ndarray:
        """The label of each row, or an empty text."""
        labels = self.labels(column, required=required)
        return np.array([*labels.levels, ""])[labels.codes]

    def refuse(self, wrong: Bool[np.ndarray, " rows"], column: str, message: str) -> None:
        """Raise at the first wrong row. `{}` in the message stands for its cell."""
        self.table.refuse(wrong, self.name(column), message)

    def distances(self, column: str) -> Float[np.ndarray, " rows"]:
        values = self.numbers(column)
        remedy = "Record how far away the group was, without a sign for the side."
        self.refuse(values < 0, column, f"the distance {{}} is negative. {remedy}")
        return values

    def shared(
        self, values: np.ndarray, first: Int[np.ndarray, " rows"], column: str, whose: str
    ) -> None:
        """Refuse a row whose value differs from that in the `first` row of its group."""
        others = values[first]
        differs = (values != others) & ((values == values) | (others == others))
        if differs.any():
            row, name = int(differs.argmax()), self.name(column)
            here, there = (self.table.cell(place, name) or "empty" for place in (row, first[row]))
            place = row_name(self.table, int(first[row]))
            message = f"this is {here}, but it is {there} in {place}, which is the same {whose}"
            raise self.table.error(row, name, message)
