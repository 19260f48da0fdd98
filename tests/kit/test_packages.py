"""The example as a user installs it, outside the checkout, and our own wheel."""

import ast
import json
import os
import shutil
import subprocess
import sys
from zipfile import ZipFile

import pytest

import ecojax as ej
from tests.cli.support import ROOT
from tests.kit.streams import EXAMPLE, catches

FORMULA = "~ s(cover) + (1 | stream)"


def python(folder, *words):
    """A fresh process, in which only `site` has the example."""
    paths = os.pathsep.join(map(str, [folder / "site", ROOT]))
    done = subprocess.run(
        [sys.executable, *map(str, words)],
        capture_output=True,
        text=True,
        cwd=folder,
        env=os.environ | {"PYTHONPATH": paths, "MYPYPATH": ""},
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("outside")
    shutil.copytree(EXAMPLE, folder / "source")
    options = "--offline", "--no-cache", "--no-deps", "--no-build-isolation", "--target", "site"
    python(folder, "-m", "uv", "pip", "install", "--python", sys.executable, *options, "./source")
    shutil.rmtree(folder / "source")
    catches().drop(70).to_csv(folder / "catches.csv", index=False)
    return folder


def test_the_example_is_short_and_uses_public_names_alone():
    source = (EXAMPLE / "ecojax_removal.py").read_text()
    assert len(source.splitlines()) < 100
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            names = [getattr(node, "module", ""), *(alias.name for alias in node.names)]
            assert not any(name.startswith("ecojax.") for name in names)
        if isinstance(node, ast.Attribute):
            assert not node.attr.startswith("_")
            if module := {"ej": ej, "kit": ej.kit}.get(getattr(node.value, "id", None)):
                assert node.attr in module.__all__


@pytest.mark.slow
def test_its_command_saves_a_fit_that_another_process_loads(folder):
    words = "fit", "depletion.removal", "catches.csv", "--abundance", FORMULA, "--starts", 1
    record = json.loads(python(folder, "-m", "ecojax", *words, "--json", "--out", "out"))
    assert record["converged"]
    assert record["coef"]["abundance:sd(stream)"] == pytest.approx(0.5, abs=0.2)
    assert record["coef"]["abundance:sd(s(cover))"] > 0.1
    assert (folder / "out" / "plot.png").exists()
    code = "import ecojax as ej; f = ej.load('out/fit.ecojax'); print(f.loglik, type(f.model))"
    assert python(folder, "-c", code) == f"{record['loglik']} <class 'ecojax_removal.Removal'>\n"


@pytest.mark.slow
def test_it_passes_the_contract_with_no_test_runner(folder):
    code = f"""
import sys, ecojax as ej, pandas as pd
call = dict(data=pd.read_csv("catches.csv"), abundance="{FORMULA}", capture="~ effort")
ej.kit.Contract("depletion.removal", call, predictions=[{{}}, {{"what": "capture"}}]).check()
assert "pytest" not in sys.modules
print(sys.modules["ecojax_removal"].__file__)
"""
    assert python(folder, "-c", code).startswith(str(folder / "site"))


@pytest.mark.slow
def test_a_spec_studies_it_against_a_rival(folder):
    (folder / "study.toml").write_text("""
command = "study depletion.removal"
data = "catches.csv"
capture = "~ effort"
replicates = 100
estimator.naive.capture = "~ 1"
""")
    record = json.loads(python(folder, "-m", "ecojax", "run", "study.toml", "--json"))
    assert record["status"]["model"]["converged"] == record["status"]["naive"]["converged"] == 100
    assert all(row["coverage"] > 0.85 for row in record["summary"] if row["estimator"] == "model")


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "-d", folder]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    return next(folder.glob("*.whl"))


def test_the_wheel_is_marked_as_typed(wheel):
    with ZipFile(wheel) as files:
        assert {"ecojax/py.typed", "ecojax/kit/contract/case.py"} <= set(files.namelist())


@pytest.mark.slow
def test_a_type_checker_sees_the_lazy_packages_of_the_wheel(wheel, tmp_path):
    with ZipFile(wheel) as files:
        files.extractall(tmp_path / "site")
    names = [name for name in dir(ej) if name not in ej.__all__]
    lines = [f"reveal_type(ej.{name}.{getattr(ej, name).__all__[0]})" for name in names]
    (tmp_path / "use.py").write_text("\n".join(["import ecojax as ej", *lines]))
    found = python(tmp_path, "-m", "mypy", "use.py", "--cache-dir", os.devnull)
    assert found.count("Revealed type") == len(names) > 10
    assert 'is "Any"' not in found
