"""The `ecojax` command."""

import gc

import jax

from ecojax.cli.commands import commands


def main() -> None:
    # The process is ours, so it need not sweep the libraries' objects or record source lines.
    gc.freeze()
    gc.set_threshold(200_000)
    jax.config.update("jax_traceback_in_locations_limit", 0)
    try:
        commands(prog_name="ecojax")
    finally:
        gc.freeze()
