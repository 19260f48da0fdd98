"""The `ecojax` command."""

from ecojax.cli.commands import main

__all__ = ["main"]
