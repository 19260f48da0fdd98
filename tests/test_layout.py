"""A reader who knows one model can guess the file, and the option's name, in any other."""

import ast
import inspect
import re
import typing
from pathlib import Path

import pytest

import ecojax as ej
from ecojax.core.verbs import GOODNESS_OF_FIT, PLOT, PREDICT, RESIDUALS
from ecojax.inference.recipes import all_constructors
from tests.contract.calls import ANALYSES, MODELS, build, each

SOURCE = Path(ej.__file__).parent
FILES = sorted(SOURCE.rglob("*.py"))


def function(name):
    return inspect.unwrap(all_constructors()[name].function)


@pytest.mark.parametrize("name", MODELS)
def test_a_model_is_found_under_its_constructors_name(name):
    assert function(name).__module__ in (f"ecojax.{name}", f"ecojax.{name}.constructor")


def test_files_are_named_by_nouns_and_are_short():
    assert not [path for path in FILES if path.stem.endswith("ing")]
    assert not [path for path in FILES if path.read_bytes().count(b"\n") > 400]


def test_no_model_imports_its_reports_or_figures():
    for path in SOURCE.rglob("model.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.ImportFrom) and not node.module.startswith("ecojax.core"):
                named = {*node.module.split("."), *(alias.name for alias in node.names)}
                assert not named & {"reports", "figures"}, path


@pytest.mark.parametrize("name", ANALYSES)
def test_an_analysis_returns_a_result(name):
    returned = typing.get_type_hints(function(name))["return"]
    assert issubclass(returned, ej.kit.Result) or returned.__name__ in ("DataFrame", "Table")


@each(MODELS)
def test_reports_are_spelt_alike_and_explain_their_options(name):
    model = build(name)
    assert type(model).predict is ej.Model.predict
    for verb in (PREDICT, PLOT, RESIDUALS, GOODNESS_OF_FIT):
        report = verb.function(model)
        if verb in (PREDICT, PLOT):
            options = list(inspect.signature(report).parameters)
            assert options[1] == "what", verb.name
            assert "data" not in options or options[2] == "data"
            assert verb is PLOT or "level" in options
        if report is not None:
            _, *options = inspect.signature(report).parameters
            explained = re.findall(r"(?m)^    \**(\w+): ", inspect.getdoc(report))
            assert set(options) <= set(explained), verb.name
