"""Writing a file whole or not at all."""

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
        file = draft.open("xb")
        try:
            with file:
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
