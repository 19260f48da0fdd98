"""A zip file of one JSON document and plain arrays, with its kind and version."""

import hashlib
import io
import json
import os
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from ecojax.core import EcojaxError
from ecojax.core.files import replacing

_DOCUMENT = "contents.json"
_MOST_BYTES = 2**34
_MISMATCH = "its contents do not match their checksum"


def write_archive(
    path: str | os.PathLike,
    kind: str,
    version: int,
    content: object,
    arrays: Mapping[str, np.ndarray],
) -> None:
    record = {"kind": kind, "version": version, "content": content}
    record["checksums"] = {name: _array_checksum(array) for name, array in arrays.items()}
    document = json.dumps(record | {"checksum": _checksum(record)}, allow_nan=False)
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
        opened: Any = nullcontext(path) if hasattr(path, "read") else Path(path).open("rb")  # noqa: SIM115
    except OSError as error:
        raise EcojaxError(
            f"{path}: the file cannot be read ({error.strerror}). Check its path."
        ) from error
    except (TypeError, ValueError) as error:
        raise EcojaxError(f"Give the path of a file, not {path!r}.") from error
    try:
        with opened as file, zipfile.ZipFile(file) as archive:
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
            # The first release wrote no checksums but the zip's own.
            checksum = document.pop("checksum", None)

            def array(name: str) -> np.ndarray:
                found = _read_array(archive.read(f"{name}.npy"))
                if checksum and _array_checksum(found) != document["checksums"][name]:
                    raise ValueError("its data do not match their checksum")
                return found

            edited = (checksum or "checksums" in document) and checksum != _checksum(document)
            # Reading runs no code, and what it refuses may show where the file was changed.
            try:
                yield document["content"], array
            except EcojaxError as error:
                if edited:
                    raise ValueError(f"{_MISMATCH}: {error}") from error
                raise
            if edited:
                raise ValueError(_MISMATCH)
    except (EcojaxError, MemoryError):
        raise
    except Exception as error:  # zipfile, its decompressors and NumPy each have many of their own
        raise EcojaxError(
            f"{path} is damaged or is not an {next(iter(kinds))} ({error}). "
            "Open a file that ecojax wrote."
        ) from error


def _checksum(record: Mapping[str, object]) -> str:
    return hashlib.sha256(json.dumps(record, sort_keys=True).encode()).hexdigest()


def _array_checksum(array: np.ndarray) -> str:
    digest = hashlib.sha256(f"{array.dtype.str}{array.shape}".encode())
    digest.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
    return digest.hexdigest()


def _read_array(content: bytes) -> np.ndarray:
    """From a member that was read to its end, since only there does zipfile check it."""
    member = io.BytesIO(content)
    np.lib.format.read_magic(member)
    shape, _, dtype = np.lib.format.read_array_header_1_0(member)
    # NumPy would allocate whatever the header claims.
    if prod(shape) * dtype.itemsize != len(content) - member.tell():
        raise ValueError("an array does not have its stated size")
    member.seek(0)
    return np.lib.format.read_array(member, allow_pickle=False)
