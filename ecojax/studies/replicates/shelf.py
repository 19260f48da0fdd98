"""A folder of finished chunks. Every file is numbers and text, and is written whole or not at all.

<noun>.ecojax                what the whole run shares, and the labels of its parts
<n>/code.ecojax              that by which a user's own code is recognised, if there is any
<n>/<first>-<last>.ecojax    the columns of replicates first to last of part n
"""

import os
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, NoReturn, Self, TypeAlias

from filelock import FileLock

from ecojax.core import EcojaxError
from ecojax.inference.archive import read_archive, write_archive
from ecojax.inference.codec import Reader, Writer
from ecojax.studies.replicates.job import MOST_REPLICATES, Collector

Record: TypeAlias = Mapping[Any, Any]  # what a file holds

_CODE, _LOCK = "code.ecojax", ".lock"
_CHUNK = re.compile(r"(\d+)-(\d+)\.ecojax")
_REMEDY = "Use the same, or give a new path."


@dataclass(frozen=True)
class Shelf(ABC):
    """One part of a store, such as an estimator. A subclass is a format."""

    NOUN: ClassVar[str]  # what is stored, in messages and in the name of the header
    VERSION: ClassVar[int]

    folder: Path
    label: str

    @staticmethod
    @abstractmethod
    def difference(stored: Record, header: Record) -> str | None:
        """In words, how the stored header is of another run."""

    def packed(self, chunk: Record) -> Record:
        return chunk

    def unpacked(self, stored: Record) -> Record:
        return stored

    def name(self) -> str:
        return f"'{self.label}'"

    @classmethod
    def open(
        cls, path: str | os.PathLike, header: Record, labels: Sequence[str]
    ) -> dict[str, Self]:
        """Make the store, or check that it is of this run. There is a shelf for each label."""
        if not isinstance(path, str | os.PathLike):
            raise EcojaxError(f"path must be the name of a folder, not {path!r}.")
        folder, known = Path(path), []
        file = folder / f"{cls.NOUN}.ecojax"
        with cls._writing(folder):
            if not file.exists() and any(not f.name.startswith(".") for f in folder.iterdir()):
                raise EcojaxError(
                    f"{folder} holds other files, and no {cls.NOUN}. Give a new or empty folder."
                )
            with FileLock(folder / _LOCK):
                if file.exists():
                    stored = cls.read(file)
                    if difference := cls.difference(stored, header):
                        raise EcojaxError(
                            f"{folder} holds {cls._one()} with {difference}. {_REMEDY}"
                        )
                    known = stored["labels"]
                if added := [label for label in labels if label not in known]:
                    known += added
                    cls._write(file, {**header, "labels": known})
        return {label: cls(folder / str(known.index(label)), label) for label in labels}

    def outline(self, name: str, ours: Record) -> Record | None:
        """What an earlier run recorded of this part in this file. The first records `ours`."""
        if (self.folder / name).exists():
            return self.read(self.folder / name)
        with self._writing(self.folder):
            self._write(self.folder / name, ours)
        return None

    def code(self) -> Record:
        """What `keep_code` kept. If that is lost, the replicates themselves are the evidence."""
        try:
            return self.read(self.folder / _CODE)
        except EcojaxError:
            return {}

    def keep_code(self, record: Record) -> None:
        self._add(_CODE, record)

    def refusal(self, difference: str) -> EcojaxError:
        holder = f"{self.folder.parent} holds {self._one()}"
        return EcojaxError(f"{holder} in which {self.name()} {difference}. {_REMEDY}")

    def edited(self, difference: str) -> EcojaxError:
        return self.refusal(f"{difference}, so your code, or a value that it reads, has changed")

    def write(self, rows: range, chunk: Record) -> None:
        self._add(f"{rows[0]:010d}-{rows[-1]:010d}.ecojax", self.packed(chunk))

    def fill(self, collector: Collector) -> None:
        for rows, path in self._chunks():
            if rows.start < len(collector.filled):
                shapes = {k: (len(rows), *v.shape[1:]) for k, v in collector.columns.items()}
                try:
                    chunk = self.unpacked(self.read(path))
                    if {k: getattr(v, "shape", None) for k, v in chunk.items()} != shapes:
                        raise EcojaxError(f"{path} is not a chunk of this {self.NOUN}.")
                except EcojaxError as error:
                    remedy = "Delete it, and its replicates will be run again."
                    raise EcojaxError(f"{error} {remedy}") from error
                collector.put(rows, chunk)

    def count(self) -> int:
        """One more than the last replicate that is stored."""
        return max((rows.stop for rows, _ in self._chunks()), default=0)

    @classmethod
    def read(cls, path: Path) -> Record:
        with read_archive(path, {f"ecojax {cls.NOUN} store": cls.VERSION}) as (content, array):
            return dict(Reader(_refuse, array).decode(content))

    @classmethod
    def _write(cls, path: Path, content: Record) -> None:
        writer = Writer(_refuse)
        encoded = writer.encode(content)
        write_archive(path, f"ecojax {cls.NOUN} store", cls.VERSION, encoded, writer.arrays)

    def _add(self, name: str, content: Record) -> None:
        try:
            self._write(self.folder / name, content)
        except EcojaxError as error:
            raise EcojaxError(
                f"{error} The chunks that were written are kept: "
                f"run the {self.NOUN} again to go on."
            ) from error

    def _chunks(self) -> Iterator[tuple[range, Path]]:
        for path in sorted(self.folder.iterdir()):
            if (match := _CHUNK.fullmatch(path.name)) and int(match[2]) < MOST_REPLICATES:
                yield range(int(match[1]), int(match[2]) + 1), path

    @classmethod
    @contextmanager
    def _writing(cls, folder: Path) -> Iterator[None]:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            yield
        except OSError as error:
            raise EcojaxError(
                f"{folder}: {cls._one()} cannot be kept here ({error.strerror}). "
                "Give the path of a folder that you can write to and that has room."
            ) from error

    @classmethod
    def _one(cls) -> str:
        return f"{'an' if cls.NOUN[0] in 'aeiou' else 'a'} {cls.NOUN}"


def _refuse(value: object, _: object) -> NoReturn:
    raise ValueError(f"a store holds only numbers and text, not {value!r}")
