"""The manual's worked examples, names and links. `benchmarks/manual.py` runs its other code."""

import re
from functools import reduce
from pathlib import Path

import pytest

import ecojax as ej

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
FAMILY_PAGES = [
    "counts",
    *("occupancy", "occupancy-multistate", "sessile", "decomposition", "isoweb", "preference"),
    *("distance", "distance-g0", "density-surfaces", "regression", "regression-fisheries"),
    "distance-whales",
    *("production", "vpa", "catch-at-age", "growth", "reference-points", "strategies"),
    "stock-mixtures",
    *("foodweb", "foodweb-ecosim", "meta-analysis", "extinction", "landcover", "spatial"),
    "ecospace",
    "recapture",
    "fleets",
    "occupancy-neighbours",
    "communities",
]


def text_of(page):
    return page.read_text(encoding="utf-8")


def anchors(page):
    prose = re.sub(r"```.*?```", "", text_of(page), flags=re.DOTALL)
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.slow
@pytest.mark.parametrize("name", FAMILY_PAGES)
def test_the_worked_example_runs_and_its_fits_converge(name, tmp_path, monkeypatch):
    code = re.search(r"```python\n(.*?)```", text_of(ROOT / "docs" / f"{name}.md"), re.DOTALL)[1]
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    made = {}
    exec(compile(code, name, "exec"), made)
    results = [value for value in made.values() if type(value).__module__.startswith("ecojax.")]
    assert results
    for result in results:
        assert getattr(result, "converged", True), result.message


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_names_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", text_of(page)):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"
    for name in set(re.findall(r"\bej\.([\w.]*\w)", text_of(page))):
        reduce(getattr, name.split("."), ej)


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"\(docs/([\w-]+\.md)", text_of(PAGES[0])))
    assert listed == {page.name for page in PAGES[1:]}
