"""A zip file of one JSON document and plain arrays, with its kind and version."""

import json
import os
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from math import prod
from typing import Any

import numpy as np

from ecojax.core import EcojaxError
from ecojax.core.files import replacing

_DOCUMENT = "contents.json"
_MOST_BYTES = 2**34
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, LookupError, RecursionError, AttributeError)


def write_archive(
    path: str | os.PathLike, kind: str, version: int, content: Any, arrays: Mapping[str, np.ndarray]
) -> None:
    document = json.dumps({"kind": kind, "version": version, "content": content}, allow_nan=False)
    with (
        replacing(path) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        archive.writestr(_DOCUMENT, document)
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


@contextmanager
def read_archive(
    path: str | os.PathLike, kinds: Mapping[str, int]
) -> Iterator[tuple[Any, Callable[[str], np.ndarray]]]:
    """The content, and a reader of its arrays. Faults in either become an `EcojaxError`.

    `kinds` gives the newest version of each kind of file that will do.
    """
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MOST_BYTES:
                raise EcojaxError(f"{path}: it unpacks to over 16 GB, the most that ecojax opens.")
            document = json.loads(archive.read(_DOCUMENT))
            if document["kind"] not in kinds:
                raise ValueError(f"it holds a {document['kind']}")
            if document["version"] > (newest := kinds[document["kind"]]):
                raise EcojaxError(
                    f"{path} has format {document['version']}, and this ecojax reads formats up "
                    f"to {newest}. Upgrade ecojax."
                )
            yield document["content"], lambda name: _read_array(archive, f"{name}.npy")
    except EcojaxError:
        raise
    except OSError as error:
        raise EcojaxError(
            f"{path}: the file cannot be read ({error.strerror}). Check its path."
        ) from error
    except (*_DAMAGE, TypeError, ValueError) as error:
        raise EcojaxError(
            f"{path} is damaged or is not an {next(iter(kinds))} ({error}). "
            "Open a file that ecojax wrote."
        ) from error


def _read_array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    with archive.open(name) as member:
        np.lib.format.read_magic(member)
        shape, _, dtype = np.lib.format.read_array_header_1_0(member)
    # NumPy would allocate whatever the header claims.
    if prod(shape) * dtype.itemsize > archive.getinfo(name).file_size:
        raise ValueError("an array is cut short")
    with archive.open(name) as member:
        return np.lib.format.read_array(member, allow_pickle=False)
