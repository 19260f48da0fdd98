"""Which samples are held out, so that no classifier is tested on what it has seen."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from ecojax.core import EcojaxError, listing, whole_number
from ecojax.tables import Table

# Which samples train, and which are then tested.
Split = tuple[Bool[np.ndarray, " samples"], Bool[np.ndarray, " samples"]]


@dataclass(frozen=True, eq=False)
class Holdout:
    """Samples' classes, and the groups that are held out whole."""

    names: tuple[str, ...]
    classes: Int[np.ndarray, " samples"]
    groups: Int[np.ndarray, " samples"]
    unit: str

    def splits(
        self, tested: Bool[np.ndarray, " samples"], folds: int, seed: int, notes: list[str]
    ) -> tuple[list[Split], str]:
        """One split if some samples are set aside to be `tested`, and otherwise the folds."""
        folds = whole_number(folds, "folds", 2)
        if len(present := np.unique(self.classes[~tested])) < 2:
            raise EcojaxError(
                f"Every training sample is {self.names[present[0]]}. Label at least two classes."
            )
        if tested.any():
            design = f"on {tested.sum():,} validation samples"
            return [(self._apart_from(tested, notes), tested)], design
        design = f"by {folds}-fold cross-validation over {len(set(self.groups)):,} {self.unit}"
        return self._folds(folds, seed, notes), design

    def _apart_from(self, tested: np.ndarray, notes: list[str]) -> np.ndarray:
        training = ~np.isin(self.groups, self.groups[tested])
        if shared := int((~training & ~tested).sum()):
            notes.append(
                f"{shared:,} training samples were not used, since they lie in the same "
                f"{self.unit} as validation samples."
            )
        if len(set(self.classes[training])) < 2:
            raise EcojaxError(
                f"The validation samples lie in the same {self.unit} as the training samples. "
                "Validate elsewhere, or leave out validation to cross-validate."
            )
        if unseen := sorted(set(self.classes[tested]) - set(self.classes[training])):
            names = listing(self.names[code] for code in unseen)
            notes.append(f"No training sample is {names}, so those are always mapped wrong.")
        return training

    def _folds(self, folds: int, seed: int, notes: list[str]) -> list[Split]:
        from sklearn.model_selection import StratifiedGroupKFold

        spread = np.bincount(np.unique([self.classes, self.groups], axis=1)[0])
        if (spread < 2).any():
            raise EcojaxError(
                f"{listing(np.array(self.names)[spread < 2])}: a class must occur in at least two "
                f"{self.unit}, so that one can be held out. Check its spelling, label more of it, "
                "or merge it with another class."
            )
        if folds > spread.max():
            raise EcojaxError(
                f"No class occurs in more than {spread.max()} {self.unit}, which is too few for "
                f"{folds} folds. Label more, or give folds={spread.max()}."
            )
        if (spread < 10).any():
            rare = listing(np.array(self.names)[spread < 10])
            notes.append(f"Classes in fewer than 10 {self.unit} are poorly learnt: {rare}.")
        splitter = StratifiedGroupKFold(folds, shuffle=True, random_state=int(seed) % 2**32)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The least populated class")
            parts = [test for _, test in splitter.split(self.classes, self.classes, self.groups)]
        held = [np.isin(np.arange(len(self.classes)), part) for part in parts if len(part)]
        return [(~tested, tested) for tested in held]


def row_groups(tables: Sequence[Table], column: str) -> Int[np.ndarray, " samples"]:
    """Codes for the levels of a column, over the rows of several tables."""
    labels = [table.labels(column) for table in tables]
    return pd.factorize(np.concatenate([np.array(one.levels)[one.codes] for one in labels]))[0]
