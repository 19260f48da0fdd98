"""The contract's cases, and each as a command line."""

import importlib
import json
from pathlib import Path

import click
import pandas as pd
import pytest

import ecojax as ej
from ecojax.cli.signatures import Call
from ecojax.inference.recipes import find_constructor
from ecojax.tables import Table

CASES = {
    name: case
    for path in sorted(Path(__file__).with_name("cases").glob("*.py"))
    for name, case in importlib.import_module(f"tests.contract.cases.{path.stem}").CASES.items()
}
# These have no data, and build models that other cases cover.
PLANS = [name for name in CASES if name.endswith("survey")]
MODELS = [n for n in CASES if Call(find_constructor(n)).fits and n not in PLANS]
ANALYSES = [name for name in CASES if name not in (*MODELS, *PLANS)]
# Calls of `predict`, where the plain one leaves out much of the model.
PREDICTIONS = {
    "decomposition.litter": [{}, {"what": "remaining"}],
    "distance.conventional": [{}, {"distances": [0.2, 0.7]}],
    "occupancy.dynamic": [{}, {"what": "smoothed"}],
    "occupancy.single_season": [{}, {"what": "detection"}],
}


def each(names):
    """One worker takes all the tests of a name, so that they share its compilations."""
    return pytest.mark.parametrize("name", [pytest.param(n, marks=group(n)) for n in names])


def group(name):
    return pytest.mark.xdist_group(name if name in MODELS else name.partition(".")[0])


def build(name):
    return find_constructor(name).function(**CASES[name]())


def command_line(name, arguments, folder):
    call = Call(find_constructor(name))
    values, words = _flattened(call, arguments), []
    for parameter in call.parameters():
        if parameter.name not in values:
            continue
        value = values.pop(parameter.name)
        if isinstance(parameter, click.Argument):
            words.append(_text(value, folder / parameter.name))
        elif parameter.is_flag:
            words.append(parameter.opts[0] if value else parameter.secondary_opts[0])
        else:
            words.append(f"{parameter.opts[0]}={_text(value, folder / parameter.name)}")
    assert not values, "the command has no place for these"
    return words


def _flattened(call, arguments):
    """The command spells out an argument that another constructor builds."""
    values = {}
    for key, value in arguments.items():
        if key in call.nested:
            recipe = (value.info if isinstance(value, ej.Model) else value).recipe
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


def _text(value, stem):
    if isinstance(value, pd.DataFrame | Table):
        frame = value.to_frame() if isinstance(value, Table) else value
        frame.to_csv(stem.with_suffix(".csv"), index=frame.index.name is not None)
        return str(stem.with_suffix(".csv"))
    if isinstance(value, dict) and any(isinstance(v, ej.Posterior) for v in value.values()):
        return ",".join(f"{k}={_text(v, stem.with_name(k))}" for k, v in value.items())
    if isinstance(value, ej.Fit | ej.Posterior):
        ej.save(value, stem.with_suffix(".ecojax"))
        return str(stem.with_suffix(".ecojax"))
    return json.dumps(value) if isinstance(value, dict | list | tuple) else str(value)
