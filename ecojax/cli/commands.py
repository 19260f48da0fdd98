"""The commands. Those for models are made on demand from the register of constructors."""

import json
import re
import shlex
from pathlib import Path
from typing import Any

import click

from ecojax.cli.actions import Action, output_options
from ecojax.cli.output import TYPED
from ecojax.cli.signatures import all_calls, named_call, summary_line
from ecojax.cli.specs import run_spec
from ecojax.cli.verbs import ACTIONS
from ecojax.core import EcojaxError, one_of
from ecojax.core.waits import waiting

# Messages about files give their remedy in Python, and the command has an option for each.
_READING = re.compile(r"(?:read_table\(\.\.\., |(?<=or ))(sheet|encoding|decimal)=('.*?')\)?")


class _Main(click.Group):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta[TYPED] = shlex.join(["ecojax", *args])
        return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with waiting():
                return super().invoke(ctx)
        except KeyboardInterrupt:
            click.echo("\nInterrupted.", err=True)
            raise click.exceptions.Exit(130) from None
        except EcojaxError as error:
            message = _READING.sub(r"--\1 \2", str(error))
            raise click.ClickException(message) from None


class _Models(click.Group):
    def __init__(self, action: type[Action]) -> None:
        super().__init__(action.verb, help=action.__doc__, subcommand_metavar="MODEL [ARGS]...")
        self._action = action

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [name for name, call in all_calls().items() if self.name == "fit" or call.fits]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        return self._action(named_call(cmd_name)).command()


@click.group(
    cls=_Main, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
@click.version_option(package_name="ecojax")
def commands() -> None:
    """Fit models of ecology and fisheries, and study them by simulation.

    \b
    ecojax models occupancy
    ecojax fit occupancy.dynamic --help
    ecojax fit occupancy.dynamic survey.csv --detection '~ date' --out results
    """


for _action in ACTIONS.values():
    commands.add_command(_Models(_action))


@commands.command(params=[*output_options()])
@click.argument("spec", type=click.Path(path_type=Path))
@click.option("--client", metavar="ADDRESS", help="The Dask scheduler for steps that take one.")
def run(spec: Path, as_json: bool, out: Path | None, client: str | None) -> None:
    """Run the analysis that a TOML file describes."""
    if code := run_spec(spec, as_json, out, client):
        raise click.exceptions.Exit(code)


@commands.command()
@click.argument("family", required=False)
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def models(family: str | None, as_json: bool) -> None:
    """List the models and analyses, or those of one family."""
    known = all_calls()
    families = {name: name.partition(".")[0] for name in known}
    if family is not None:
        one_of(family, "FAMILY", list(dict.fromkeys(families.values())))
    chosen = (name for name in known if family in (None, families[name]))
    lines = {name: summary_line(known[name].constructor.function) for name in chosen}
    if as_json:
        click.echo(json.dumps(lines, indent=2))
        return
    formatter = click.HelpFormatter(max_width=130)
    for fits, heading in (
        (True, "Models, for fit, compare, sample and study"),
        (False, "Analyses, for fit"),
    ):
        if rows := [row for row in lines.items() if known[row[0]].fits == fits]:
            with formatter.section(heading):
                formatter.write_dl(rows, col_max=40)
    formatter.write_paragraph()
    formatter.write_text("For the files and options of one: ecojax fit NAME --help")
    click.echo(formatter.getvalue(), nl=False)


@commands.command()
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="DIR",
    default="demo-output",
    show_default=True,
    help="The folder for their tables, plots and reports.",
)
@click.option("--replicates", type=int, help="For every study, in place of its own number.")
def demo(out: Path, replicates: int | None) -> None:
    """Run two simulation studies of invented surveys."""
    from ecojax.cli.demo import run_demo

    run_demo(out, replicates)
