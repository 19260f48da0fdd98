"""The `ecojax` command."""

import gc
import io
import os
import sys

import jax

from ecojax.cli.commands import commands


def main() -> None:
    # The process is ours, so it need not sweep the libraries' objects or record source lines.
    gc.freeze()
    gc.set_threshold(200_000)
    jax.config.update("jax_traceback_in_locations_limit", 0)
    for stream in (sys.stdout, sys.stderr):
        # Windows gives a redirected stream its local code page, which lacks most scripts.
        if isinstance(stream, io.TextIOWrapper):
            chosen = stream.isatty() or os.environ.get("PYTHONIOENCODING")
            stream.reconfigure(encoding=None if chosen else "utf-8", errors="backslashreplace")
    try:
        commands(prog_name="ecojax")
    finally:
        gc.freeze()
