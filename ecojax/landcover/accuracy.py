"""The accuracy of a map, from its confusion matrix."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from ecojax.core import one_of
from ecojax.core.figures import Figure, key_above, literal, panels
from ecojax.core.intervals import COLUMNS, quantile
from ecojax.inference import Result, constructor
from ecojax.landcover.shared import figures
from ecojax.landcover.shared.class_tables import read_matrix, shared_classes, with_class_names
from ecojax.tables import TableSource
from ecojax.tables.cells import fold

_TRUTH = re.compile(r"(reference|(ground)?truth|true|actual|observed)(class)?")


@dataclass(frozen=True, eq=False)
class Accuracy(Result):
    """How well mapped classes agree with reference classes.

    Attributes:
        matrix: Counts of points, with mapped classes in rows and reference classes in columns.
    """

    matrix: pd.DataFrame
    level: float = 0.95

    @property
    def overall(self) -> float:
        """The share of points that are mapped right."""
        return float(np.trace(self.matrix) / self.matrix.to_numpy().sum())

    @property
    def kappa(self) -> float:
        """Cohen's kappa: agreement beyond chance."""
        return _kappa(self.matrix.to_numpy())[0]

    @property
    def classes(self) -> pd.DataFrame:
        """For each class, its counts, and user's and producer's accuracy with Wilson intervals."""
        right = np.diag(self.matrix)
        totals = {"users": self.matrix.sum(axis=1), "producers": self.matrix.sum(axis=0)}
        columns = {
            "mapped": totals["users"].to_numpy(),
            "reference": totals["producers"].to_numpy(),
        }
        for name, total in totals.items():
            share, _, lower, upper = _proportion(right, total.to_numpy(), quantile(self.level))
            columns |= {name: share, f"{name}_lower": lower, f"{name}_upper": upper}
        return pd.DataFrame(columns, self.matrix.index.rename("class"))

    def summary(self) -> pd.DataFrame:
        """Overall accuracy and kappa, with standard errors and intervals."""
        counts, reach = self.matrix.to_numpy(), quantile(self.level)
        kappa, se = _kappa(counts)
        rows = {
            "overall": _proportion(np.trace(counts), counts.sum(), reach),
            "kappa": (kappa, se, *np.clip([kappa - reach * se, kappa + reach * se], -1, 1)),
        }
        return pd.DataFrame(rows.values(), pd.Index(rows, name="name"), COLUMNS, dtype=float)

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"accuracy": self.summary(), "classes": self.classes, "matrix": self.matrix}

    def plot(self) -> Figure:
        """The confusion matrix, and each class's accuracies."""
        classes = self.classes
        figure, (left, right) = panels(2, size=figures.SQUARE)
        figures.draw_matrix(left, self.matrix)
        places = np.arange(len(classes))
        for shift, name, text in ((-0.13, "users", "User's"), (0.13, "producers", "Producer's")):
            (dots,) = right.plot(classes[name], places + shift, "o", label=text)
            ends = classes[f"{name}_lower"], classes[f"{name}_upper"]
            right.hlines(places + shift, *ends, color=dots.get_color())
        right.set_yticks(places, map(literal, classes.index))
        right.set(xlabel="Accuracy", xlim=(0, 1.02), ylim=(len(classes) - 0.5, -0.5))
        key_above(right)
        return figure

    def opening(self) -> list[str]:
        return [f"Accuracy at {self.matrix.to_numpy().sum():,} points", *self.notes]

    def printed(self) -> dict[str, pd.DataFrame]:
        return {
            "matrix": self.matrix.rename_axis(columns="mapped \\ reference"),
            "summary()": self.summary(),
            "classes": self.classes[["mapped", "reference", "users", "producers"]],
        }


@constructor("landcover.accuracy", readers={"data": with_class_names})
def accuracy(
    data: TableSource | np.ndarray,
    *,
    mapped: str = "mapped",
    reference: str = "reference",
    rows: Literal["mapped", "reference"] | None = None,
    level: float = 0.95,
) -> Accuracy:
    """Kappa, and user's and producer's accuracy, of any classified map.

    Args:
        data: A row for each checked point, or a confusion matrix with the classes' names in its
            first column and its header.
        mapped: The column of each point's class on the map.
        reference: The column of each point's true class.
        rows: Which classes the rows of a confusion matrix are. By default the mapped ones,
            unless their column is headed reference, truth, actual or observed.
        level: The confidence level of the intervals.
    """
    quantile(level)
    one_of(rows or "mapped", "rows", ("mapped", "reference"))
    table = with_class_names(data)
    notes = list(table.notes)
    renamed = (mapped, reference) != ("mapped", "reference")
    if renamed or (table.has(mapped) and table.has(reference)):
        names, codes = shared_classes([table.labels(mapped), table.labels(reference)])
        return from_points(codes[0], codes[1], names, level, notes)
    names, counts = read_matrix(table, notes)
    if rows is None and _TRUTH.fullmatch(fold(table.columns[0])):
        rows = "reference"
        notes.append(
            f"The rows are headed '{table.columns[0]}', and were taken as the true classes. "
            "If they are the map's, give rows='mapped'."
        )
    return _from_counts(counts.T if rows == "reference" else counts, names, level, notes)


def from_points(
    mapped: Int[np.ndarray, " points"],
    reference: Int[np.ndarray, " points"],
    names: Sequence[str],
    level: float,
    notes: Sequence[str] = (),
) -> Accuracy:
    counts = np.zeros((len(names), len(names)), dtype=int)
    np.add.at(counts, (mapped, reference), 1)
    return _from_counts(counts, names, level, notes)


def _from_counts(
    counts: np.ndarray, names: Sequence[str], level: float, notes: Sequence[str]
) -> Accuracy:
    matrix = pd.DataFrame(counts, pd.Index(names, name="mapped"), pd.Index(names, name="reference"))
    gaps = [
        f"No point {verb} {name}, so it has no {whose} accuracy."
        for axis, verb, whose in ((1, "is mapped as", "user's"), (0, "is truly", "producer's"))
        for name in matrix.index[counts.sum(axis) == 0]
    ]
    if np.isnan(_kappa(counts)[0]):
        gaps.append("Every point is of one class, so kappa is not defined.")
    return Accuracy(matrix, level, notes=(*notes, *gaps))


def _kappa(counts: Int[np.ndarray, "classes classes"]) -> tuple[float, float]:
    """Kappa, and its standard error for a multinomial sample by the delta method."""
    shares = counts / counts.sum()
    mapped, reference = shares.sum(1), shares.sum(0)
    chance = mapped @ reference
    if chance == 1:
        return np.nan, np.nan
    kappa = (np.trace(shares) - chance) / (1 - chance)
    slope = (np.eye(len(shares)) - (1 - kappa) * np.add.outer(reference, mapped)) / (1 - chance)
    variance = (shares * (slope - (shares * slope).sum()) ** 2).sum() / counts.sum()
    return float(kappa), float(np.sqrt(variance))


def _proportion(
    right: np.ndarray, total: np.ndarray, reach: float
) -> tuple[Float[np.ndarray, "..."], ...]:
    """The share, its standard error and Wilson's interval; NaN where the total is zero."""
    total = np.where(total > 0, total, np.nan)
    share, pull = right / total, reach**2 / total
    variance = share * (1 - share) / total
    centre, half = share + pull / 2, reach * np.sqrt(variance + pull / (4 * total))
    lower, upper = np.clip(np.array([centre - half, centre + half]) / (1 + pull), 0, 1)
    return share, np.sqrt(variance), lower, upper
