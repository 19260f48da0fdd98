"""The check that a constructor's command gives the answers of its Python call.

The command line is imported only here and when needed, since every plugin imports the kit.
"""

import json
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ecojax.core import Model, listing
from ecojax.inference import Fit, Posterior, save
from ecojax.inference.recipes import find_constructor
from ecojax.kit.contract.case import Case, require
from ecojax.tables import Table

if TYPE_CHECKING:
    from ecojax.cli.signatures import Call

_REMEDY = "Annotate each argument with its plain type, since the command reads its text by that."


def same_answers(case: Case) -> None:
    with TemporaryDirectory() as name:
        folder = Path(name)
        words = command_line(case.name, case.arguments, folder)
        if case.is_model:
            found, expected = json.loads(_run(case.name, *words, "--json"))["coef"], case.fit.coef
            gaps = (pd.Series(found, dtype=float) - expected).abs()
            require(
                set(found) == set(expected.index)
                and (gaps[expected.index] <= (1e-5 * expected.abs()).clip(1e-7)).all(),
                f"The command gives another fit than the same call in Python. {_REMEDY}",
            )
        else:
            _run(case.name, *words, "--out", str(folder / "out"))
            _require_written(case.built, folder / "out")


def command_line(name: str, arguments: Mapping[str, object], folder: Path) -> list[str]:
    """The words that give a constructor these arguments. Tables and fits go to `folder`."""
    import click

    from ecojax.cli.signatures import Call

    call = Call(find_constructor(name))
    values, words = _flattened(call, arguments), []
    for parameter in call.parameters():
        if (key := str(parameter.name)) not in values:
            continue
        value = values.pop(key)
        if isinstance(parameter, click.Argument):
            words.append(_text(value, folder / key))
        elif getattr(parameter, "is_flag", False):
            words.append(parameter.opts[0] if value else parameter.secondary_opts[0])
        else:
            words.append(f"{parameter.opts[0]}={_text(value, folder / key)}")
    require(not values, f"The command has no place for {listing(values)}. {_REMEDY}")
    return words


def _run(*words: str) -> str:
    from click.testing import CliRunner

    from ecojax.cli.commands import commands

    done = CliRunner().invoke(commands, ["fit", *words], catch_exceptions=False)
    require(done.exit_code == 0, f"The command fails. {done.stderr.strip()} {_REMEDY}")
    return done.stdout


def _require_written(result: Any, folder: Path) -> None:
    from ecojax.cli.output import PAGE, file_name

    tables: dict[str, pd.DataFrame] = getattr(result, "tables", dict)()
    require(
        len(tables) and (folder / PAGE).exists(),
        "The constructor must return a model, or an ej.kit.Result with at least one table.",
    )
    for title, table in tables.items():
        written = pd.read_csv(folder / f"{file_name(title)}.csv")
        numbers = table.select_dtypes(float)
        for place, column in enumerate(table.columns, len(written.columns) - len(table.columns)):
            if column in numbers and "seconds" not in str(column):
                require(
                    len(written) == len(table)
                    and np.allclose(written.iloc[:, place], table[column], 1e-6, 1e-9, True),
                    f"The command gives another '{column}' in the table '{title}'. {_REMEDY}",
                )


def _flattened(call: "Call", arguments: Mapping[str, Any]) -> dict[str, object]:
    """The command spells out an argument that another constructor builds."""
    values: dict[str, object] = {}
    for key, value in arguments.items():
        if key in call.nested:
            recipe = (value.info if isinstance(value, Model) else value).recipe
            inner = call.nested[key]
            changed = {
                name: given
                for name, given in recipe.arguments.items()
                if given is not inner.signature[name].default
            }
            values |= _flattened(inner, changed)
        else:
            values[key.lower()] = value
    return values


def _text(value: object, stem: Path) -> str:
    if isinstance(value, pd.DataFrame | Table):
        frame = value.to_frame() if isinstance(value, Table) else value
        frame.to_csv(stem.with_suffix(".csv"), index=frame.index.name is not None)
        return str(stem.with_suffix(".csv"))
    if isinstance(value, dict) and any(isinstance(v, Posterior) for v in value.values()):
        return ",".join(f"{k}={_text(v, stem.with_name(k))}" for k, v in value.items())
    if isinstance(value, Fit | Posterior):
        save(value, stem.with_suffix(".ecojax"))
        return str(stem.with_suffix(".ecojax"))
    return json.dumps(value) if isinstance(value, dict | list | tuple) else str(value)
