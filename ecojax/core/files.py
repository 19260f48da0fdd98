"""Writing a file whole or not at all, and knowing that it still is."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from ecojax.core.errors import EcojaxError


@contextmanager
def replacing(path: str | os.PathLike) -> Iterator[BinaryIO]:
    """A new file that takes the place of `path` once it is complete."""
    target = Path(path)
    draft = target.parent / f".{os.urandom(8).hex()}.partial"
    try:
        try:
            with draft.open("xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise EcojaxError(
            f"{target}: the file cannot be written ({error.strerror}). "
            "Check that its folder exists and has room, and close the file in other programs."
        ) from error


def sealed(name: str, content: bytes) -> bytes:
    """`content` behind a checksum of itself and of its name."""
    digest = hashlib.sha256(name.encode())
    digest.update(content)
    return digest.digest() + content


def unsealed(name: str, stored: bytes) -> bytes | None:
    """The content that was sealed under this name, or None if it is damaged."""
    content = stored[hashlib.sha256().digest_size :]
    return content if sealed(name, content) == stored else None
