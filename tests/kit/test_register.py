"""Names, entry points and what a saved file may ask for."""

import functools
import importlib
import json
import subprocess
import sys
from dataclasses import dataclass
from zipfile import ZipFile

import pandas as pd
import pytest

import ecojax as ej
from ecojax import kit
from ecojax.inference.recipes import find_constructor
from tests.cli.support import ROOT, run

GOOD = '''
from dataclasses import dataclass
import pandas as pd
from ecojax import kit

@dataclass(frozen=True)
class Tally(kit.Result):
    total: float

    def tables(self):
        return {"tally": pd.DataFrame({"total": [self.total]})}

@kit.constructor("counting.tally")
def tally(data: kit.TableSource, *, times: float = 1.0) -> Tally:
    """Adds up n."""
    return Tally(times * data.numbers("n").sum(), title="A tally")
'''


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Writes a package of one module, as an installer would."""
    monkeypatch.syspath_prepend(tmp_path)
    modules = []

    def package(module, source, name, function="tally"):
        (tmp_path / f"{module}.py").write_text(source)
        (folder := tmp_path / f"{module}-1.dist-info").mkdir()
        (folder / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {module}\nVersion: 1\n")
        (folder / "entry_points.txt").write_text(f"[ecojax.models]\n{name} = {module}:{function}\n")
        modules.append(module)
        importlib.invalidate_caches()

    yield package
    for module in modules:
        sys.modules.pop(module, None)


def test_a_name_that_is_taken_is_refused():
    @kit.constructor("counting.mine")
    def first(data): ...

    with pytest.raises(ej.EcojaxError, match=r"taken by .*first\. Choose another"):

        @kit.constructor("counting.mine")
        def second(data): ...

    assert find_constructor("counting.mine").function is first


def test_a_wrapper_cannot_pass_for_a_built_in():
    @functools.wraps(ej.occupancy.dynamic)
    def dynamic(*arguments, **options): ...

    with pytest.raises(ej.EcojaxError, match="built into ecojax"):
        kit.constructor("occupancy.dynamic")(dynamic)


def test_a_cell_may_be_run_again_and_a_module_reloaded(install):
    notebook = {"__name__": "__main__"}
    for _ in range(2):
        exec(GOOD.replace("counting", "notebook"), notebook)
        assert find_constructor("notebook.tally").function is notebook["tally"]
    install("good", GOOD, "counting.tally")
    before = find_constructor("counting.tally").function
    module = importlib.reload(sys.modules["good"])
    assert find_constructor("counting.tally").function is module.tally is not before


@pytest.mark.parametrize(
    ("name", "message"), [("Tally", "lower case with one dot"), ("a.b", "no argument 'data'")]
)
def test_a_faulty_registration_is_explained(name, message):
    with pytest.raises(ej.EcojaxError, match=message):
        kit.constructor(name)(lambda counts: None)


def test_an_installed_analysis_has_a_command_and_runs_in_a_spec(install, tmp_path):
    install("good", GOOD, "counting.tally")
    (tmp_path / "n.csv").write_text("n,m\n1,0\n2,0\n")
    (tmp_path / "a.toml").write_text('command = "fit counting.tally"\ndata = "n.csv"\ntimes = 2')
    record = json.loads(run("run", tmp_path / "a.toml", "--json").stdout)
    assert record["tally"]["0"]["total"] == 6
    assert run("fit", "counting.tally", tmp_path / "n.csv").stdout.startswith("A tally\n\ntally\n")
    assert json.loads(run("models", "counting", "--json").stdout) == {
        "counting.tally": "Adds up n."
    }
    kit.Contract("counting.tally", {"data": pd.DataFrame({"n": [1.5], "m": 0}), "times": 3}).check()


@pytest.mark.parametrize(
    ("source", "name", "message"),
    [
        ("import absent_library", "bad.tally", "No module named 'absent_library'"),
        ("raise SystemExit(2)", "bad.tally", "SystemExit"),
        ("def tally(data): ...", "bad.tally", "not a function with @ej.kit.constructor"),
        (GOOD.replace("counting", "bad").replace("float =", "'Absent' ="), "bad.tally", "Absent"),
        (
            GOOD.replace("counting", "bad").replace("times", "out"),
            "bad.tally",
            "'out' is an option",
        ),
        (GOOD.replace("counting", "bad"), "bad.other", "not a function with"),
    ],
    ids=["import", "exit", "plain", "annotation", "option", "misnamed"],
)
def test_a_broken_package_leaves_the_other_commands(install, source, name, message):
    install("good", GOOD, "counting.tally")
    install("bad", source, name)
    listed = run("models")
    assert listed.exit_code == 0
    assert {"counting.tally", "occupancy.dynamic"} <= set(listed.stdout.split())
    assert message in listed.stderr
    for words in (["sample"], ["fit", "regression.subsets"], ["fit", "counting.tally"]):
        assert run(*words, "--help").exit_code == 0
    own = run("fit", name, "--help")
    assert own.exit_code == 1
    assert message in own.stderr


def test_an_entry_point_shadows_neither_a_built_in_nor_another_package(install):
    install("rival", GOOD.replace("counting.tally", "occupancy.dynamic"), "occupancy.dynamic")
    install("good", GOOD, "counting.tally")
    install("twin", GOOD, "counting.tally")
    assert "'occupancy.dynamic' of rival cannot be used" in run("models").stderr
    assert find_constructor("occupancy.dynamic").function is ej.occupancy.dynamic
    with pytest.raises(ej.EcojaxError, match="of good, twin cannot be used: several packages"):
        find_constructor("counting.tally")
    assert not {"rival", "good", "twin"} & set(sys.modules)


@pytest.mark.parametrize("name", ["good.tally", "good:tally", "good"])
def test_a_saved_file_cannot_name_a_module(install, tmp_path, name):
    install("good", GOOD, "counting.tally")
    with (
        ZipFile(ROOT / "tests/fixtures/fit-format-1.ecojax") as saved,
        ZipFile(tmp_path / "edited", "w") as edited,
    ):
        for member in saved.namelist():
            content = saved.read(member)
            if member.endswith(".json"):
                document = json.loads(content)
                (record,) = document["content"].values()
                call = {"call": [name, {"mapping": []}, None]}
                record["mapping"] = [[k, call if k == "model" else v] for k, v in record["mapping"]]
                content = json.dumps(document)
            edited.writestr(member, content)
    with pytest.raises(ej.EcojaxError, match=f"There is no model '{name}'.*install its package"):
        ej.load(tmp_path / "edited")
    assert "good" not in sys.modules


def test_a_model_built_from_a_result_keeps_its_call():
    @dataclass(frozen=True)
    class Mean(kit.Result):
        def tables(self):
            return {}

    @kit.constructor("counting.mean", tables=())
    def mean(of: int = 3):
        return Mean()

    assert (mean().recipe.name, mean().recipe.arguments) == ("counting.mean", {"of": 3})


def test_a_fresh_process_imports_no_more_than_it_needs_and_guards_the_built_ins():
    code = """
import sys
import ecojax as ej
from ecojax.inference import plugins, recipes

assert not {"ecojax.kit", "ecojax.predictors", "ecojax.meta"} & set(sys.modules)
ej.kit
assert not {"pytest", "click", "numpyro", "matplotlib"} & set(sys.modules)
plugins.installed = None  # a built-in has no need of the entry points
recipes.find_constructor("regression.glm")
ej.kit.constructor("meta.analysis")(lambda data: None)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=ROOT)
    assert "'meta.analysis': that name is built into ecojax" in done.stderr, done.stderr
