"""The README, the tutorial and the examples, run whole but with few replicates and short chains."""

import re
import runpy
import sys

import pandas as pd
import pytest

import ecojax as ej
from tests.cli.support import run
from tests.test_manual import ROOT, text_of

pytestmark = pytest.mark.slow
REPLICATES = 16
ARGUMENTS = {
    "adaptive_management": [50],
    "distance_study": ["output", "--replicates", REPLICATES, "--observers", "AB", "--quick"],
    "effort_mackerel": [REPLICATES],
    "strategy_evaluation": [100],
}


def each(paths):
    """These share no compilations, so any worker may take each."""
    cases = [pytest.param(p, id=p.name, marks=pytest.mark.xdist_group(p.stem)) for p in paths]
    return pytest.mark.parametrize("path", cases)


@pytest.fixture(autouse=True)
def _small(monkeypatch, tmp_path):
    study, sample = ej.study, ej.sample

    def small_study(*arguments, **options):
        done = study(*arguments, **options | {"replicates": REPLICATES})
        assert done.table["status"].isin(["converged", "boundary"]).mean() > 0.5
        return done

    short = {"chains": 1, "warmup": 100, "draws": 400, "max_depth": 5}
    monkeypatch.setattr(ej, "study", small_study)
    monkeypatch.setattr(ej, "sample", lambda *given, **options: sample(*given, **options | short))
    monkeypatch.chdir(tmp_path)


def assert_reports(made, capsys):
    assert re.search(r"\d\.\d", capsys.readouterr().out)
    for name, value in made.items():
        if isinstance(value, ej.Fit) and name not in (
            "learnt",
            "again",
        ):  # a network that is stopped early
            assert value.status.at_optimum, value.message


@each([ROOT / "README.md", ROOT / "docs" / "custom-models.md", ROOT / "docs" / "jax.md"])
def test_the_page_runs(path, capsys):
    blocks, made = re.findall(r"```python\n(.*?)```", text_of(path), re.DOTALL), {}
    exec(compile("\n".join(blocks), path.name, "exec"), made)
    assert_reports(made, capsys)


@each(sorted(ROOT.glob("examples/*.py")))
def test_the_script_runs(path, capsys, monkeypatch, request):
    arguments = ARGUMENTS.get(path.stem, [])
    if path.stem == "foodweb_bering_sea":
        arguments = [request.getfixturevalue("reference") / "foodweb"]
    if path.stem == "landcover_habitat":
        pytest.importorskip("rasterio")
    monkeypatch.setattr(sys, "argv", [str(path), *map(str, arguments)])
    assert_reports(runpy.run_path(str(path), run_name="__main__"), capsys)


@each(sorted(ROOT.glob("examples/*.toml")))
def test_the_spec_runs(path, tmp_path):
    done = run("run", path, "--out", tmp_path)
    assert done.exit_code == 0, done.stderr
    assert (tmp_path / "report.html").exists()
    assert any(len(pd.read_csv(table)) for table in tmp_path.rglob("*.csv"))
