"""A study's store. Beside the files of any shelf, each estimator has two of its own."""

import os
from collections.abc import Mapping
from dataclasses import astuple, replace
from pathlib import Path

import numpy as np
import pandas as pd

from ecojax.core import EcojaxError, Status, listing
from ecojax.core.constraints import Bounds
from ecojax.core.programs import engine
from ecojax.core.status import STATUSES
from ecojax.studies.hypotheses import Hypothesis
from ecojax.studies.replicates import Collector, Shelf
from ecojax.studies.replicates.shelf import Record
from ecojax.studies.results import (
    AT_OPTIMUM,
    STATUS,
    Columns,
    Footing,
    Results,
    differing,
    results_of,
    same_maximum,
)

_OUTLINE = "estimator.ecojax"  # names, ranges and the pilot replicates
_SCORING = "scoring.ecojax"  # of the last run: hypotheses, footing and truths. It may be absent.


class EstimatorShelf(Shelf):
    """One estimator's part of a store, whose header has the title, level, seed and truth."""

    NOUN, VERSION = "study", 1

    @staticmethod
    def difference(stored: Record, header: Record) -> str | None:
        theirs, ours = stored["truth"], header["truth"]
        if stored["seed"] != header["seed"]:
            return f"seed {stored['seed']}, not {header['seed']}"
        if theirs.keys() != ours.keys():
            return f"another model ({stored['title']})"
        if changed := [
            n for n in ours if not np.isclose(theirs[n], ours[n], rtol=1e-9, atol=1e-12)
        ]:
            return "another truth: " + listing(f"{name} = {theirs[name]:.10g}" for name in changed)
        return None

    def names(self) -> list[str] | None:
        """What it scores, if it has begun. A model may since have gained quantities."""
        file = self.folder / _OUTLINE
        return list(self.read(file)["bounds"]) if file.exists() else None

    def claim(
        self, bounds: Mapping[str, Bounds], truth: Mapping[str, float], pilots: Columns
    ) -> None:
        """Record the estimator, or check that it is the one recorded.

        It is known by what it does to the pilot replicates, so a change to the data or the
        options is noticed too, and a new release that gives the same answers is not refused.
        """
        ranges = {name: astuple(limits) for name, limits in bounds.items()}
        ours = {"bounds": ranges, "truth": truth, "pilots": self.packed(pilots), "engine": engine()}
        if (stored := self.outline(_OUTLINE, ours)) is None:
            return
        if stored["bounds"].keys() < bounds.keys():
            lacking = listing(name for name in bounds if name not in stored["bounds"])
            raise self.refusal(f"is another model, or was run without {lacking}")
        if list(stored["bounds"]) != list(bounds) or not _alike(
            self.unpacked(stored["pilots"]), pilots, lenient=stored.get("engine") != engine()
        ):
            raise self.refusal("is another model, or has other data, options or statistic")

    def collected(self) -> Collector[tuple[str, str]]:
        pilots = self.unpacked(self.read(self.folder / _OUTLINE)["pilots"])
        self.fill(collector := Collector(pilots, self.count()))
        return collector

    def results(self) -> Results:
        stored = self.read(self.folder / _OUTLINE)
        bounds = {name: Bounds(*limits) for name, limits in stored["bounds"].items()}
        found, scoring = results_of(self.collected(), bounds, stored["truth"]), self.scoring()
        hypotheses = {name: Hypothesis(*one) for name, one in scoring.get("hypotheses", {}).items()}
        footing = Footing(**scoring["footing"]) if scoring else None
        return replace(found, hypotheses=hypotheses, footing=footing)

    def keep_scoring(
        self, hypotheses: Mapping[str, Hypothesis], footing: Footing, truth: pd.DataFrame
    ) -> None:
        record = {
            "hypotheses": {name: list(one) for name, one in hypotheses.items()},
            "footing": footing._asdict(),
            "truth": truth.rename_axis("name").reset_index().to_dict("list"),
        }
        self._add(_SCORING, record)

    def scoring(self) -> Record:
        return self.read(file) if (file := self.folder / _SCORING).exists() else {}

    def packed(self, chunk: Record) -> Record:
        """Columns of one type share an array, and statuses go by their text."""
        kinds = {column.dtype for column in chunk.values()}
        groups = [[key for key, column in chunk.items() if column.dtype == kind] for kind in kinds]
        return {
            "order": list(chunk),
            "groups": [[keys, np.stack([chunk[key] for key in keys])] for keys in groups],
            "statuses": [status.value for status in STATUSES],
        }

    def unpacked(self, stored: Record) -> Columns:
        try:
            found = {
                k: row for keys, rows in stored["groups"] for k, row in zip(keys, rows, strict=True)
            }
            codes = np.array([Status(text).code for text in stored["statuses"]], np.int8)
            return {key: found[key] for key in stored["order"]} | {STATUS: codes[found[STATUS]]}
        except (LookupError, TypeError, ValueError) as error:
            raise EcojaxError(f"A file of the study's store is damaged ({error}).") from error


def read_store(path: str | os.PathLike) -> tuple[Record, pd.DataFrame, dict[str, Results]]:
    """The header, the true values, and all that each estimator has finished."""
    folder = Path(path)
    if not (file := folder / "study.ecojax").is_file():
        raise EcojaxError(f"{folder} holds no study. Give the folder that was ej.study's path.")
    header = EstimatorShelf.read(file)
    shelves = [EstimatorShelf(folder / str(n), label) for n, label in enumerate(header["labels"])]
    found = {
        shelf.label: shelf.results() for shelf in shelves if (shelf.folder / _OUTLINE).exists()
    }
    found = {label: results for label, results in found.items() if len(results.table)}
    if not found:
        raise EcojaxError(f"The study in {folder} has no finished replicate yet. Run it again.")
    plain = {"name": list(header["truth"]), "coefficient": list(header["truth"].values())}
    truth = next((kept["truth"] for shelf in shelves if (kept := shelf.scoring())), plain)
    return header, pd.DataFrame(truth).set_index("name"), found


def _alike(stored: Columns, ours: Columns, lenient: bool) -> bool:
    """`lenient` allows for another release, which may prefer another peak in some pilots."""
    if list(stored) != list(ours):
        return False
    moved, changed = differing(stored, ours)
    if changed.any():
        return False
    if same_maximum(stored, ours).any():
        return lenient or not moved.any()
    return not (moved.any() or (AT_OPTIMUM[stored[STATUS]] != AT_OPTIMUM[ours[STATUS]]).all())
