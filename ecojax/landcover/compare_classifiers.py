"""Classifiers and feature sets, compared on samples that they were not trained on."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Float

from ecojax.core import listing
from ecojax.core.figures import Figure, panels
from ecojax.core.intervals import quantile
from ecojax.inference import Result, constructor
from ecojax.landcover.accuracy import Accuracy, from_points
from ecojax.landcover.shared import figures
from ecojax.landcover.shared.class_tables import shared_classes
from ecojax.landcover.shared.classifiers import (
    METHODS,
    Classifier,
    Methods,
    chosen_classifiers,
    trained,
)
from ecojax.landcover.shared.holdout import Holdout, Split, row_groups
from ecojax.tables import Table, TableSource, read_table

_IDENTIFIER = re.compile(r"(?i)row|unnamed.*|segment|(f|object|.*[ _.])?id")


@dataclass(frozen=True, eq=False)
class Comparison(Result):
    """The held-out accuracy of each classifier with each feature set.

    Attributes:
        accuracies: An `Accuracy` for each (feature set, method).
        predictions: The held-out class of each tested sample, for each (feature set, method).
        design: How samples were held out.
    """

    accuracies: dict[tuple[str, str], Accuracy]
    predictions: pd.DataFrame
    design: str

    @property
    def table(self) -> pd.DataFrame:
        """Kappa with its error and interval, and overall accuracy, by feature set and method."""
        rows = [[*a.summary().loc["kappa"], a.overall] for a in self.accuracies.values()]
        index = pd.MultiIndex.from_tuples(self.accuracies, names=["features", "method"])
        return pd.DataFrame(rows, index, ["kappa", "se", "lower", "upper", "overall"])

    @property
    def kappa(self) -> pd.DataFrame:
        """Feature sets in rows and methods in columns."""
        return self.table["kappa"].unstack(sort=False)

    @property
    def best(self) -> tuple[str, str]:
        """The feature set and method with the highest kappa; the first of equals."""
        return max(self.accuracies, key=lambda key: self.accuracies[key].kappa)

    @property
    def accuracy(self) -> Accuracy:
        """That of the best."""
        return self.accuracies[self.best]

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"comparison": self.table, **self.accuracy.tables()}

    def plot(self) -> Figure:
        """Each kappa with its interval."""
        figure, (axes,) = panels(size=(6.4, 4))
        figures.draw_comparison(axes, self.table)
        return figure

    def opening(self) -> list[str]:
        features, method = self.best
        title, *gaps = self.accuracy.opening()
        best = f"The best is {method} with the features '{features}'. {title} follows."
        return [f"Kappa {self.design}", best, *gaps, *self.notes]

    def printed(self) -> dict[str, pd.DataFrame]:
        best = {f"accuracy.{name}": table for name, table in self.accuracy.printed().items()}
        return {"kappa": self.kappa.rename_axis(columns="kappa"), **best}


@constructor("landcover.compare_classifiers", tables=("data", "validation"))
def compare_classifiers(
    data: TableSource,
    *,
    label: str = "class",
    features: Sequence[str] | Mapping[str, Sequence[str]] | None = None,
    methods: Methods = METHODS,
    validation: TableSource | None = None,
    group: str | None = None,
    folds: int = 5,
    trees: int = 100,
    level: float = 0.95,
    seed: int = 0,
) -> Comparison:
    """Compare classifiers on a table of labelled samples whose features are already measured.

    Args:
        data: A row for each sample, with its class and its features.
        label: The column of classes.
        features: The columns to classify by, or named sets of them. By default, those that hold
            numbers, apart from identifiers.
        methods: Any of cart, bagging, boosting, random_forest and svm.
        validation: Other samples to test on, in place of cross-validation.
        group: A column such as the stand or plot, whose samples are held out together.
        folds: The number of parts in cross-validation.
        trees: The number of trees in bagging, boosting and the random forest.
        level: The confidence level of the intervals.
        seed: Fixes the folds and the trees.
    """
    classifiers = chosen_classifiers(methods, trees, seed)
    tables = [read_table(source) for source in (data, validation) if source is not None]
    notes = [note for table in tables for note in table.notes]
    names, codes = shared_classes([table.labels(label) for table in tables])
    classes = np.concatenate(codes)
    sets = _feature_columns(tables[0], features, [label, *([group] if group else [])], notes)
    values = {
        key: np.vstack([np.array([t.numbers(c, required=True) for c in used]).T for t in tables])
        for key, used in sets.items()
    }
    groups = np.arange(len(classes)) if group is None else row_groups(tables, group)
    tested = np.arange(len(classes)) >= len(tables[0])
    holdout = Holdout(names, classes, groups, "samples" if group is None else f"levels of {group}")
    splits, design = holdout.splits(tested, folds, seed, notes)
    return compare(values, holdout, splits, classifiers, level, design, notes)


def compare(
    sets: Mapping[str, Float[np.ndarray, "samples features"]],
    holdout: Holdout,
    splits: Sequence[Split],
    classifiers: Mapping[str, Classifier],
    level: float,
    design: str,
    notes: Sequence[str],
) -> Comparison:
    quantile(level)
    classes, scored = holdout.classes, np.any([tested for _, tested in splits], axis=0)
    accuracies, predictions = {}, {}
    for key, values in sets.items():
        for method, classifier in classifiers.items():
            guesses = np.zeros_like(classes)
            for training, tested in splits:
                fitted = trained(method, classifier, values[training], classes[training])
                guesses[tested] = fitted.predict(values[tested])
            guesses = guesses[scored]
            accuracies[key, method] = from_points(guesses, classes[scored], holdout.names, level)
            predictions[key, method] = pd.Categorical.from_codes(guesses, holdout.names)
    return Comparison(accuracies, pd.DataFrame(predictions), design, notes=tuple(notes))


def _is_measured(table: Table, column: str) -> bool:
    """Samples are often listed class by class, and their numbers would then give it away."""
    if _IDENTIFIER.fullmatch(column) or not table.is_mostly_numeric(column):
        return False
    return not (np.diff(table.numbers(column)) == 1).all()


def _feature_columns(
    table: Table,
    features: Sequence[str] | Mapping[str, Sequence[str]] | None,
    others: Sequence[str],
    notes: list[str],
) -> dict[str, list[str]]:
    taken = [table.resolve(name) for name in others]
    if features is None:
        rest = [name for name in table.columns if name not in taken]
        features = [name for name in rest if _is_measured(table, name)]
        notes.append(f"The features are: {listing(features)}.")
        if unused := [name for name in rest if name not in features]:
            notes.append(f"These hold text or identify rows, and are not used: {listing(unused)}.")
    sets = {}
    for key, given in (features if isinstance(features, Mapping) else {"all": features}).items():
        sets[key] = [table.resolve(c) for c in ([given] if isinstance(given, str) else given)]
        if taken[0] in sets[key]:
            raise table.error(None, taken[0], "the class cannot be a feature too. Leave it out.")
    if not sets or not all(sets.values()):
        raise table.error(None, None, "there are no features. Name columns that hold numbers.")
    return sets
