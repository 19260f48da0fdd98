"""The site's builder, on a small manual of its own, and what the tutorials claim."""

import json
import re
import runpy
import types

import pandas as pd
import pytest

import ecojax as ej
from docs.site import reference
from docs.site.outputs import Outputs, blocks_of
from tests.cli.support import run
from tests.test_manual import ROOT, text_of

pytestmark = pytest.mark.filterwarnings("ignore:::myst_parser")
README = "# Home\n\n## Manual\n\n| First things | Topic |\n|---|---|\n| [One](docs/one.md) | x |\n"
DRAWS = """from matplotlib.figure import Figure
print(int(open("examples/number.txt").read()) * 7)
Figure().savefig("saved.pdf")
named = Figure()
named
Figure()"""


def page(root, name, *blocks, prose=""):
    code = "".join(f"```python\n{block}\n```\n" for block in blocks)
    (path := root / "docs" / f"{name}.md").write_text(f"# Page {name}\n\n{prose}\n\n{code}")
    return path


@pytest.fixture
def root(tmp_path):
    for folder in ("docs", "examples", "ecojax"):
        (tmp_path / folder).mkdir()
    (tmp_path / "README.md").write_text(README)
    (tmp_path / "examples" / "number.txt").write_text("6")
    (tmp_path / "ecojax" / "__init__.py").write_text("class Fit:\n    converged = False\n")
    return tmp_path


@pytest.fixture
def build(root):
    pytest.importorskip("myst_parser")
    from docs.site.__main__ import build

    package = types.ModuleType("small", "A package.")
    package.__all__, package.fit = ["fit"], ej.fit
    return lambda *pages: build(root, root / "build", package, pages)


def test_the_site_has_output_figures_sources_and_every_page(root, build):
    links = "[home](../README.md#manual) [folder](../examples) `f[0](../examples)`"
    one = page(root, "one", DRAWS, "import pandas as pd\npd.Series([1234])", prose=links)
    page(root, "unlisted", "raise SystemExit('not asked for')")
    assert build(one) == []
    site = root / "build" / "site"
    html = text_of(site / "docs" / "one.html")
    first, second = re.findall(r'class="output.*?</pre>', html, re.DOTALL)
    assert ("42" in first, "1234" in second) == (True, True)
    images = re.findall(r'<img [^>]*src="([^"]+)"', html)
    assert [(site / "docs" / image).exists() for image in images] == [True] * 3
    for text in ("../index.html#manual", "../files/examples.html", "f[0](../examples)"):
        assert text in html
    assert re.search(r"First things.*Page one.*More.*Page unlisted.*Reference", html, re.DOTALL)
    assert (site / "files" / "examples" / "number.txt.html").exists()
    assert "covariance" in text_of(site / "reference" / "small.html")
    assert "Page unlisted" in text_of(site / "searchindex.js")
    assert not re.search(r'src="http|<link [^>]*href="http', html)


@pytest.mark.parametrize("link", ["two.md", "one.md#nowhere", "../ecojax/gone.py"])
def test_a_broken_link_fails_the_build(root, build, link):
    page(root, "one", prose=f"[link]({link})")
    assert build() == ["Sphinx gave the warnings above."]


def test_errors_warnings_and_failed_fits_are_faults_unless_they_are_meant(root):
    warns = "import warnings\nwarnings.warn('{}')"
    fails = "import ecojax\nfit = ecojax.Fit()"
    pages = [
        page(root, "a", "x = 1", "x / 0"),
        page(root, "b", warns.format("meant") + "  # warns", warns.format("stray"), fails),
    ]
    outputs = Outputs(root, root / "cache")
    faults = outputs.run(pages, 2)
    assert re.match(r"a.md fails.*block 2.*x / 0.*ZeroDivisionError", faults[0], re.DOTALL)
    assert faults[1:] == [
        "b.md, block 2: UserWarning: stray",
        "b.md, block 3: `fit` did not converge",
    ]
    assert outputs.shown(pages[1])[0]["text"] == "UserWarning: meant"
    assert outputs.run(pages[1:], 1) == faults[1:]


def test_a_page_runs_again_only_if_it_could_show_something_else(root):
    def folder(*blocks, **options):
        return Outputs(root, root / "cache").folder(page(root, "one", *blocks, **options))

    seen = {kept := folder("1 / 0")}
    assert folder("1 / 0", prose="Other words.") == kept
    kept.mkdir(parents=True)
    (kept / "shown.json").write_text(json.dumps([{"faults": []}]))
    assert Outputs(root, root / "cache").run([root / "docs" / "one.md"], 1) == []
    for changed in ("ecojax/__init__.py", "examples/number.txt"):
        (root / changed).write_text("7")
        seen.add(folder("1 / 0"))
    assert len({*seen, folder("2 / 0")}) == 4


def test_the_reference_has_every_public_name():
    packages = {one.__name__: one for one in reference.packages(ej)}
    assert {f"ecojax.{name}" for name in (*ej._FAMILIES, "fisheries.rules")} <= set(packages)
    for package in packages.values():
        text = reference.page_of(package)
        found = re.findall(r"\{py:(?:class|function|data)\} (\w+)|`(\w+)` has \[its own", text)
        assert sorted(map("".join, found)) == sorted(package.__all__)


@pytest.mark.slow
def test_the_tutorials_files_are_what_their_script_simulates():
    made = runpy.run_path(str(ROOT / "examples" / "data" / "simulate.py"))["tables"]()
    for name, table in made.items():
        kept = pd.read_csv(ROOT / "examples" / "data" / f"simulated_{name}.csv")
        pd.testing.assert_frame_equal(kept, table, check_dtype=False)


@pytest.mark.slow
def test_the_occupancy_tutorials_spec_gives_what_its_python_does(tmp_path, monkeypatch):
    path, made = ROOT / "docs" / "tutorial-occupancy.md", {}
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks_of(path)[:2]), made)
    (tmp_path / "paper.toml").write_text(re.search(r"(?s)```toml\n(.*?)```", text_of(path))[1])
    done = run("run", "paper.toml", "--out", "paper")
    assert done.exit_code == 0, done.stderr
    weights = pd.read_csv("paper/models.csv", index_col=0)["weight"].to_dict()
    assert weights == pytest.approx(made["ranked"].table["weight"].to_dict(), abs=1e-5)
    elevation = made["ranked"].average().loc["occupancy:elev"]
    assert elevation["lower"] < 0 < elevation["upper"]
