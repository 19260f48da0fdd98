"""What only the host needs of a capture-recapture model, and its data as a table again."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from ecojax.core import Quantity
from ecojax.core.changes import CHANGES
from ecojax.likelihoods.sites.visits import MISSING
from ecojax.recapture.shared.captures import UNCAUGHT, UNSURVEYED, Captures
from ecojax.recapture.shared.parts import Learnt
from ecojax.recapture.shared.ridges import Ridges, products
from ecojax.recapture.shared.states import States
from ecojax.recapture.shared.variables import Variables

PLANNED = "There are no recaptures yet: this is a planned survey."


@dataclass(frozen=True, eq=False)
class Details:
    """`levels` has a rough value of each linear predictor."""

    variables: Variables
    states: States
    parts: Mapping[str, Learnt]
    levels: Mapping[str, float]
    ridges: Ridges | None

    @property
    def captures(self) -> Captures:
        return self.variables.captures

    def origins(self, animals: int) -> Int[np.ndarray, " animals"]:
        """The user's history behind each of a model's, which a simulation gives one by one."""
        count = self.captures.count.astype(int)
        return np.arange(animals) if animals == len(count) else np.arange(len(count)).repeat(count)

    def quantities(self) -> dict[str, Quantity]:
        found = {}
        for name in self.parts:
            table = self.states.table(name, own=True)
            labels = list(table.iloc[:, -1]) if self.states.several else None
            found[f"mean_{name}"] = Quantity("unit", labels=labels)
        if self.ridges is not None:
            names, pairs = self.states.names, products(self.states.scheme)
            moves = [f"{names[i]}>{names[j]}" * self.states.several for i, j in pairs]
            labels = [",".join(filter(None, (m, own))) for m in moves for own in self.ridges.labels]
            found["last_product"] = Quantity("unit", labels=labels if len(labels) > 1 else None)
        return found | CHANGES

    def frame(
        self,
        y: Int[np.ndarray, "occasions animals"],
        design: Int[np.ndarray, "occasions animals"],
        count: Float[np.ndarray, " animals"],
    ) -> pd.DataFrame:
        """The user's layout, with these histories. A negative count marks a loss on capture."""
        captures, origins = self.captures, self.origins(y.shape[1])
        after = (y == MISSING) & (design != MISSING)
        y, removed = np.where(after, 0, y), after.any(0)
        table, columns = captures.table, captures.columns
        symbols = np.array([UNCAUGHT, *self.states.records, UNSURVEYED])[y]
        signed = np.where(removed, -count, count).astype(int)
        written = [table.resolve(name) for name in columns[1:3] if table.has(name)]
        if captures.is_long:
            symbols = symbols.astype(object)
            symbols[y == MISSING] = None
            frame, animals = self._long(origins, symbols, written)
            signed = signed[animals]
        else:
            frame = table.take(origins).unchecked_frame().drop(columns=written)
            frame[captures.column] = list(map("".join, symbols.T.tolist()))
        if table.has(columns.frequency) or (signed != 1).any():
            frame[columns.frequency] = signed
        if table.has(columns.removed):
            frame[columns.removed] = 1 * (signed < 0)
        return frame

    def _long(
        self, origins: np.ndarray, symbols: np.ndarray, written: list[str]
    ) -> tuple[pd.DataFrame, np.ndarray]:
        """A row for each occasion from an animal's first, and the animal of each."""
        captures = self.captures
        table, columns = captures.table, captures.columns
        animals, occasions = np.nonzero(np.arange(len(symbols)) >= captures.first[origins, None])
        frame, found = table.unchecked_frame(), {}
        for name in frame.columns.drop(written):
            rows = np.broadcast_to(self.variables.column(name).rows, captures.y.shape)
            found[name] = frame[name].reindex(rows[occasions, origins[animals]]).array
        if len(origins) > len(captures.count):
            found[table.resolve(columns.animal)] = animals + 1
        found[table.resolve(columns.time)] = np.asarray(captures.occasions.times)[occasions]
        found[captures.column or columns.record] = symbols[occasions, animals]
        return pd.DataFrame(found), animals
