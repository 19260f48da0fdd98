"""A study's folder of finished chunks. Every file is written whole or not at all.

study.ecojax                 the seed, the truth and the estimators' labels
<n>/estimator.ecojax         names, ranges and the pilot replicates of estimator n
<n>/code.ecojax              that by which a user's own code is recognised, if there is any
<n>/<first>-<last>.ecojax    the columns of replicates first to last
"""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from ecojax.core import EcojaxError, Status
from ecojax.core.constraints import Bounds
from ecojax.core.errors import listing
from ecojax.core.programs import engine
from ecojax.core.status import STATUSES
from ecojax.inference.archive import read_archive, write_archive
from ecojax.inference.codec import Reader, Writer
from ecojax.studies.results import LOGLIK, STATUS, Collector, Columns, Results

KIND, VERSION = "ecojax study store", 1

_HEADER, _OUTLINE, _LOCK = "study.ecojax", "estimator.ecojax", ".lock"
_CODE = "code.ecojax"
_CHUNK = re.compile(r"(\d+)-(\d+)\.ecojax")
_MOST_REPLICATES = 2**31
_AT_OPTIMUM = np.array([status.at_optimum for status in STATUSES])


@dataclass(frozen=True)
class Shelf:
    """One estimator's part of a store."""

    folder: Path
    label: str

    def claim(
        self, bounds: Mapping[str, Bounds], truth: Mapping[str, float], pilots: Columns
    ) -> None:
        """Record the estimator, or check that it is the one recorded.

        It is known by what it does to the pilot replicates, so a change to the data or the
        options is noticed too, and a new release that gives the same answers is not refused.
        """
        path = self.folder / _OUTLINE
        if not path.exists():
            _make_folder(self.folder)
            ranges = {name: astuple(limits) for name, limits in bounds.items()}
            outline = {"bounds": ranges, "truth": truth, "pilots": _packed(pilots)}
            _write(path, outline | {"engine": engine()})
            return
        stored = _read(path)
        if list(stored["bounds"]) != list(bounds) or not _alike(
            _unpacked(stored["pilots"]), pilots, lenient=stored.get("engine") != engine()
        ):
            raise EcojaxError(
                f"{self.folder.parent} holds a study in which '{self.label}' is another model, or "
                "has other data, options or statistic. Use the same, or give a new path."
            )

    def code(self) -> dict[str, Any]:
        """What `keep_code` kept. If that is lost, the replicates themselves are the evidence."""
        try:
            return _read(self.folder / _CODE)
        except EcojaxError:
            return {}

    def keep_code(self, record: Mapping[str, Any]) -> None:
        self._add(_CODE, record)

    def refusal(self, difference: str) -> EcojaxError:
        return EcojaxError(
            f"{self.folder.parent} holds a study in which '{self.label}' {difference}, so your "
            "code, or a value that it reads, has changed. Use the same, or give a new path."
        )

    def write(self, first: int, chunk: Columns) -> None:
        last = first + len(chunk[STATUS]) - 1
        self._add(f"{first:010d}-{last:010d}.ecojax", _packed(chunk))

    def _add(self, name: str, content: Any) -> None:
        try:
            _write(self.folder / name, content)
        except EcojaxError as error:
            raise EcojaxError(
                f"{error} The chunks that were written are kept: run the study again to go on."
            ) from error

    def fill(self, collector: Collector) -> None:
        for first, last, path in self._chunks():
            if first < len(collector.filled):
                try:
                    chunk = _unpacked(_read(path))
                    if chunk.keys() != collector.columns.keys() or any(
                        len(column) != last - first + 1 for column in chunk.values()
                    ):
                        raise EcojaxError(f"{path} is not a chunk of this study.")
                except EcojaxError as error:
                    remedy = "Delete it, and its replicates will be run again."
                    raise EcojaxError(f"{error} {remedy}") from error
                collector.put(first, chunk)

    def count(self) -> int:
        """One more than the last replicate that is stored."""
        return max((last + 1 for _, last, _ in self._chunks()), default=0)

    def collected(self) -> Collector:
        collector = Collector(_unpacked(_read(self.folder / _OUTLINE)["pilots"]), self.count())
        self.fill(collector)
        return collector

    def results(self) -> Results:
        stored = _read(self.folder / _OUTLINE)
        bounds = {name: Bounds(*limits) for name, limits in stored["bounds"].items()}
        return self.collected().results(bounds, stored["truth"])

    def _chunks(self) -> Iterator[tuple[int, int, Path]]:
        for path in sorted(self.folder.iterdir()):
            if (match := _CHUNK.fullmatch(path.name)) and int(match[2]) < _MOST_REPLICATES:
                yield int(match[1]), int(match[2]), path


def open_store(
    path: str | os.PathLike, header: Mapping[str, Any], labels: Sequence[str]
) -> dict[str, Shelf]:
    """Make the store, or check that it is of this study. `header` has title, level, seed, truth."""
    folder = Path(path)
    _make_folder(folder)
    is_new = not (folder / _HEADER).exists()
    if is_new and any(not entry.name.startswith(".") for entry in folder.iterdir()):
        raise EcojaxError(f"{folder} holds other files, and no study. Give a new or empty folder.")
    try:
        with FileLock(folder / _LOCK):
            known = []
            if (folder / _HEADER).exists():
                stored = _read(folder / _HEADER)
                _check_header(folder, stored, header)
                known = stored["labels"]
            if added := [label for label in labels if label not in known]:
                known += added
                _write(folder / _HEADER, {**header, "labels": known})
    except OSError as error:
        raise _unwritable(folder, error) from error
    return {label: Shelf(folder / str(known.index(label)), label) for label in labels}


def read_store(path: str | os.PathLike) -> tuple[dict[str, Any], dict[str, Results]]:
    """The header, and all that each estimator has finished."""
    folder = Path(path)
    if not (folder / _HEADER).is_file():
        raise EcojaxError(f"{folder} holds no study. Give the folder that was ej.study's path.")
    header = _read(folder / _HEADER)
    shelves = [Shelf(folder / str(n), label) for n, label in enumerate(header["labels"])]
    found = {
        shelf.label: shelf.results() for shelf in shelves if (shelf.folder / _OUTLINE).exists()
    }
    found = {label: results for label, results in found.items() if len(results.table)}
    if not found:
        raise EcojaxError(f"The study in {folder} has no finished replicate yet. Run it again.")
    return header, found


def _check_header(folder: Path, stored: Mapping[str, Any], header: Mapping[str, Any]) -> None:
    theirs, ours = stored["truth"], header["truth"]
    if stored["seed"] != header["seed"]:
        difference = f"seed {stored['seed']}, not {header['seed']}"
    elif theirs.keys() != ours.keys():
        difference = f"another model ({stored['title']})"
    elif changed := [n for n in ours if not np.isclose(theirs[n], ours[n], rtol=1e-9, atol=1e-12)]:
        difference = "another truth: " + listing(
            f"{name} = {theirs[name]:.10g}" for name in changed
        )
    else:
        return
    raise EcojaxError(
        f"{folder} holds a study with {difference}. Use the same, or give a new path."
    )


def differing(stored: Columns, ours: Columns) -> tuple[np.ndarray, np.ndarray]:
    """Which replicates reach another maximum, and which give other results at the same one.

    Both allow for rounding on another machine. A status alone may differ between releases.
    """
    same = _same_maximum(stored, ours)
    moved = _AT_OPTIMUM[stored[STATUS]] & _AT_OPTIMUM[ours[STATUS]] & ~same
    converged = (stored[STATUS] == Status.CONVERGED.code) & (ours[STATUS] == Status.CONVERGED.code)
    changed = np.zeros_like(same)
    for key in ours.keys() - {STATUS, LOGLIK}:
        relative, absolute = 1e-3, 1e-9
        if key[0] == "estimate":
            relative, absolute = 1e-9, 1e-3 * np.nan_to_num(ours["se", key[1]], posinf=0)
        elif key[0] == "statistic" and (finite := np.isfinite(stored[key]) & converged).any():
            # Among many replicates, some value is near zero by chance.
            absolute += 1e-3 * float(np.std(stored[key][finite]))
        changed |= ~np.isclose(stored[key], ours[key], relative, absolute, equal_nan=True)
    return moved, changed & converged & same


def _same_maximum(stored: Columns, ours: Columns) -> np.ndarray:
    return np.isfinite(ours[LOGLIK]) & np.isclose(stored[LOGLIK], ours[LOGLIK], 1e-9, 1e-4)


def _alike(stored: Columns, ours: Columns, lenient: bool) -> bool:
    """`lenient` allows for another release, which may prefer another peak in some pilots."""
    if list(stored) != list(ours):
        return False
    moved, changed = differing(stored, ours)
    if changed.any():
        return False
    if _same_maximum(stored, ours).any():
        return lenient or not moved.any()
    return not (moved.any() or (_AT_OPTIMUM[stored[STATUS]] != _AT_OPTIMUM[ours[STATUS]]).all())


def _packed(columns: Columns) -> dict[str, Any]:
    """Columns of one type share an array, and statuses go by their text."""
    kinds = {column.dtype for column in columns.values()}
    groups = [[key for key, column in columns.items() if column.dtype == kind] for kind in kinds]
    return {
        "order": list(columns),
        "groups": [[keys, np.stack([columns[key] for key in keys])] for keys in groups],
        "statuses": [status.value for status in STATUSES],
    }


def _unpacked(packed: Mapping[str, Any]) -> Columns:
    try:
        found = {
            k: row for keys, rows in packed["groups"] for k, row in zip(keys, rows, strict=True)
        }
        codes = np.array([Status(text).code for text in packed["statuses"]], np.int8)
        return {key: found[key] for key in packed["order"]} | {STATUS: codes[found[STATUS]]}
    except (LookupError, TypeError, ValueError) as error:
        raise EcojaxError(f"A file of the study's store is damaged ({error}).") from error


def _write(path: Path, content: Any) -> None:
    writer = Writer(_refuse)
    write_archive(path, KIND, VERSION, writer.encode(content), writer.arrays)


def _read(path: Path) -> Any:
    with read_archive(path, {KIND: VERSION}) as (content, array):
        return Reader(_refuse, array).decode(content)


def _refuse(value: Any, _: Any) -> Any:
    raise ValueError(f"a store holds only numbers and text, not {value!r}")


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise _unwritable(folder, error) from error


def _unwritable(folder: Path, error: OSError) -> EcojaxError:
    return EcojaxError(
        f"{folder}: a study cannot be kept here ({error.strerror}). "
        "Give the path of a folder that you can write to and that has room."
    )
