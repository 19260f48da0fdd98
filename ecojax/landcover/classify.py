"""From segments and labelled points to a map."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
from jaxtyping import Int

from ecojax.core import EcojaxError, one_of
from ecojax.core.figures import Figure, panels
from ecojax.inference import Result, constructor
from ecojax.landcover.accuracy import Accuracy
from ecojax.landcover.compare_classifiers import Comparison, compare
from ecojax.landcover.segment import Segments, as_segments
from ecojax.landcover.shared import figures
from ecojax.landcover.shared.class_tables import shared_classes
from ecojax.landcover.shared.classifiers import (
    METHODS,
    Classifier,
    Methods,
    chosen_classifiers,
    trained,
)
from ecojax.landcover.shared.cover_map import CoverMap
from ecojax.landcover.shared.features import FEATURE_SETS
from ecojax.landcover.shared.holdout import Holdout, row_groups
from ecojax.landcover.shared.images import ImageSource
from ecojax.landcover.shared.locations import Coordinates, locate, named_rows
from ecojax.tables import Table, TableSource, read_table


@dataclass(frozen=True, eq=False)
class Classification(Result):
    """A map by the best classifier of a comparison.

    Attributes:
        points: Each tested point's row, segment, reference class and held-out mapped class.
        classifier: The trained scikit-learn classifier. It predicts positions in `map.classes`.
    """

    map: CoverMap
    comparison: Comparison
    segments: Segments
    points: pd.DataFrame
    classifier: Classifier

    @property
    def accuracy(self) -> Accuracy:
        """The held-out accuracy of the classifier that made the map."""
        return self.comparison.accuracy

    def tables(self) -> dict[str, pd.DataFrame]:
        return self.comparison.tables() | {"areas": self.map.areas, "points": self.points}

    def files(self) -> dict[str, Callable[[Path], None]]:
        return {"map.tif": self.map.write, **self.segments.files()}

    def plot(self) -> Figure:
        """The image, the map, the comparison and the confusion matrix."""
        image, matrix = self.segments.image, self.accuracy.matrix
        figure, axes = panels(4, columns=2, size=figures.SQUARE)
        figures.draw_image(axes[0], image)
        figures.draw_map(axes[1], self.map.codes, list(matrix.index), image.grid)
        figures.draw_comparison(axes[2], self.comparison.table)
        figures.draw_matrix(axes[3], matrix)
        return figure

    def opening(self) -> list[str]:
        return [*self.map.opening(), *self.comparison.opening()]

    def printed(self) -> dict[str, pd.DataFrame]:
        compared = {f"comparison.{key}": table for key, table in self.comparison.printed().items()}
        return {"map.areas": self.map.areas, **compared}


@constructor(
    "landcover.classify", tables=("points", "validation"), readers={"segments": as_segments}
)
def classify(
    segments: Segments | ImageSource,
    points: TableSource,
    *,
    label: str = "class",
    x: str = "x",
    y: str = "y",
    crs: int | str | None = None,
    features: str | Sequence[str] = FEATURE_SETS,
    methods: Methods = METHODS,
    validation: TableSource | None = None,
    group: str | None = None,
    folds: int = 5,
    trees: int = 100,
    unmapped: Literal["refuse", "skip"] = "refuse",
    level: float = 0.95,
    seed: int = 0,
) -> Classification:
    """Map land cover from an image and labelled points, with the best of several classifiers.

    The design is that of Mochizuki and Murakami (2016).

    Args:
        segments: The result of `segment`, or a GeoTIFF to segment with the defaults.
        points: A row for each labelled point, with its coordinates and its class.
        label: The column of classes.
        x: The column of eastings or longitudes.
        y: The column of northings or latitudes.
        crs: The points' coordinate system, such as EPSG:4326, if it is not the image's.
        features: Any of the nested sets means, spectral, shape and texture.
        methods: Any of cart, bagging, boosting, random_forest and svm.
        validation: Other labelled points to test on, in place of cross-validation.
        group: A column such as the stand or district, whose points are held out together.
        folds: The number of parts in cross-validation.
        trees: The number of trees in bagging, boosting and the random forest.
        unmapped: What to do with points that are off the image or on cells without data.
        level: The confidence level of the intervals.
        seed: Fixes the folds and the trees.
    """
    classifiers = chosen_classifiers(methods, trees, seed)
    keys = [features] if isinstance(features, str) else list(features)
    if not keys:
        raise EcojaxError(f"features is empty. Choose from: {', '.join(FEATURE_SETS)}.")
    segments = as_segments(segments)
    sets = {key: segments.sets[one_of(key, "features", FEATURE_SETS)] for key in keys}
    skip = one_of(unmapped, "unmapped", ("refuse", "skip")) == "skip"
    notes = list(segments.notes)
    placed = [
        _placed(read_table(source), segments, Coordinates(x, y, crs), skip, notes)
        for source in (points, validation)
        if source is not None
    ]
    tables, owners = [table for table, _ in placed], np.concatenate([o for _, o in placed])
    names, codes = shared_classes([table.labels(label) for table in tables])
    classes = np.concatenate(codes)
    _note_mixed(tables[0], placed[0][1], codes[0], notes)

    unit = "segments" if group is None else f"levels of {group}"
    holdout = Holdout(names, classes, _groups(tables, owners, group), unit)
    tested = np.arange(len(classes)) >= len(tables[0])
    splits, design = holdout.splits(tested, folds, seed, notes)
    labelled = segments.table.loc[owners]
    values = {key: labelled[columns].to_numpy() for key, columns in sets.items()}
    comparison = compare(values, holdout, splits, classifiers, level, design, notes)

    key, method = comparison.best
    used = np.any([training for training, _ in splits], axis=0)
    fitted = trained(method, classifiers[method], values[key][used], classes[used])
    by_segment = np.append(0, fitted.predict(segments.table[sets[key]].to_numpy()) + 1)
    cover = CoverMap(by_segment.astype(np.uint8)[segments.labels], names, segments.image.grid)
    rows = tables[-1].row_labels()
    columns = {
        "row": np.array(rows.levels)[rows.codes],
        "segment": placed[-1][1],
        "reference": pd.Categorical.from_codes(codes[-1], names),
        "mapped": comparison.predictions[key, method],
    }
    checked = pd.DataFrame(columns)
    return Classification(cover, comparison, segments, checked, fitted, notes=comparison.notes)


def _placed(
    table: Table, segments: Segments, coordinates: Coordinates, skip: bool, notes: list[str]
) -> tuple[Table, Int[np.ndarray, " points"]]:
    """The points that lie in a segment, and the segment of each."""
    grid = segments.image.grid
    notes += table.notes
    cells = locate(table, coordinates, grid, notes)
    inside = grid.holds(cells)
    owners = np.zeros(len(table), dtype=int)
    owners[inside] = segments.labels[tuple(cells[:, inside].astype(int))]
    unplaced = np.isnan(cells).any(0)
    faults = [
        f"{named_rows(table, chosen)}: {fault}."
        for chosen, fault in (
            (unplaced, "the coordinates are missing or impossible"),
            (~inside & ~unplaced, f"off {grid.source}, which has {grid}"),
            (inside & (owners == 0), f"on a cell of {grid.source} that has no data"),
        )
        if chosen.any()
    ]
    if faults and not (skip and owners.any()):
        remedy = ", or leave these points out with unmapped='skip'" if owners.any() else ""
        raise EcojaxError(f"{' '.join(faults)} Correct the coordinates or crs{remedy}.")
    notes += [f"Left out: {fault}" for fault in faults]
    return table.take(owners > 0), owners[owners > 0]


def _note_mixed(table: Table, owners: np.ndarray, classes: np.ndarray, notes: list[str]) -> None:
    mixed = pd.Series(classes).groupby(owners).transform("nunique").to_numpy() > 1
    if mixed.any():
        notes.append(
            f"{named_rows(table, mixed)}: these share a segment with a point of another class. "
            "All were kept. If they are many, lower the scale of the segments."
        )


def _groups(tables: Sequence[Table], owners: np.ndarray, group: str | None) -> np.ndarray:
    """Points are held out together if a chain of shared segments and groups links them."""
    if group is None:
        return owners
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    levels = row_groups(tables, group) + owners.max() + 1
    links = coo_array((np.ones(len(owners)), (owners, levels)), shape=(levels.max() + 1,) * 2)
    return connected_components(links, directed=False)[1][owners]
