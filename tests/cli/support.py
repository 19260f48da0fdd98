from pathlib import Path

from click.testing import CliRunner

from ecojax.cli.commands import commands

ROOT = Path(__file__).parents[2]
MODEL = "occupancy.single_season"


def run(*arguments):
    return CliRunner().invoke(commands, list(map(str, arguments)), catch_exceptions=False)
