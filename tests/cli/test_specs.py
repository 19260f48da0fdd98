import json
import shutil
from html.parser import HTMLParser

import jax
import pandas as pd
import pytest

from ecojax.cli import specs
from tests.cli.support import MODEL, ROOT, run

FIT = f'command = "fit {MODEL}"\ndata = "survey.csv"\n'


@pytest.fixture
def spec(tmp_path, survey):
    """Runs a spec that lies beside the survey, in another folder than the current one."""
    shutil.copy(survey, tmp_path)

    def write_and_run(text, *options, encoding="utf-8"):
        (tmp_path / "spec.toml").write_text(text, encoding)
        return run("run", tmp_path / "spec.toml", *options)

    return write_and_run


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for key, value in attrs if key in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_spec_gives_what_the_command_line_gives(spec, survey, encoding):
    text = FIT + 'starts = 2\nprior.occupancy = "Normal(1, 2)"\n[fixed]\n"detection:Intercept" = 0'
    options = "--starts", 2, "--prior", "occupancy=Normal(1, 2)", "--fixed", "detection:Intercept=0"
    typed = run("fit", MODEL, survey, *options, "--json")
    assert json.loads(spec(text, "--json", encoding=encoding).stdout) == json.loads(typed.stdout)


def test_a_step_uses_the_result_of_an_earlier_one(tmp_path):
    result = run("run", ROOT / "examples/food_web.toml", "--json", "--out", tmp_path)
    files = [ROOT / f"examples/data/invented_sea_{name}.csv" for name in ("groups", "diet")]
    typed = run(
        "fit", "foodweb.ecosim", *files, "--years", 30, "--effort", "trawlers=0.5", "--json"
    )
    assert json.loads(result.stdout)["halved"] == json.loads(typed.stdout)
    assert (tmp_path / "balance/table.csv").exists()
    assert {"balance", "halved", "step balance"} <= set(Page(tmp_path / "report.html").texts)


def test_a_study_with_a_rival(spec):
    text = FIT.replace("fit ", "study ") + 'replicates = 5\nestimator.same.detection = "~ 1"'
    assert list(json.loads(spec(text, "--json").stdout)["status"]) == ["model", "same"]


def test_later_steps_do_not_run_after_a_fit_without_an_optimum(spec):
    result = spec(f"[first]\n{FIT}fixed.occupancy = -inf\n[second]\n{FIT}", "--json")
    assert (result.exit_code, list(json.loads(result.stdout))) == (3, ["first"])
    assert "Not run: second" in result.stderr


def test_the_report_is_one_file_in_which_labels_are_text(spec, tmp_path):
    labels = ["<b>wet</b>", '=1+1 & "dry"', "Ærø $5$"]
    pd.DataFrame({"mapped": labels, "reference": labels}).to_csv(tmp_path / "<i>.csv", index=False)
    text = 'title = "</title><u>"\ncommand = "fit landcover.accuracy"\ndata = "<i>.csv"'
    assert spec(text, "--out", tmp_path / "out").exit_code == 0
    page = Page(tmp_path / "out/report.html")
    assert {*labels, "</title><u>", "<i>.csv"} <= set(page.texts)
    assert page.tags.isdisjoint({"b", "i", "u", "script", "link"})
    assert [link[:22] for link in page.links] == ["data:image/png;base64,"]
    assert {text, "Figure 1."} <= set(page.texts)
    assert any(f"jax {jax.__version__}" in one for one in page.texts)
    assert "'=1+1" in (tmp_path / "out/classes.csv").read_text("utf-8")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("command = fit", "not valid TOML: Invalid value (at line 1"),
        (f'model = "{MODEL}"', "there is no command"),
        (f'command = "{MODEL}"', "must be fit, compare, sample, study and then a model"),
        (f'command = "fit {MODEL}"', "give data"),
        (FIT + 'detecton = "~ 1"', "detecton: there is no such option. Did you mean 'detection'"),
        (FIT + "starts = 1.5", "starts: '1.5' is not a whole number"),
        (FIT + "link = ['logit']", "link: logit is not one of"),
        (FIT + 'reml = "perhaps"', "not true or false"),
        (FIT + "prior.occupancy = 'print(1)'", "not a prior"),
        (FIT + "detection = \"~ I(__import__('os').getpid())\"", "detection"),
        (FIT.replace("survey", "absent"), "absent.csv: there is no such file"),
        (f"seed = 1\n[a]\n{FIT}", "put seed under the [step]"),
        (f'["../up"]\n{FIT}', "cannot name a folder"),
        (f'[a]\n{FIT}[b]\ncommand = "fit {MODEL}"\ndata.step = "c"', "[b]: data: no earlier step"),
        (f'[a]\n{FIT}[b]\ncommand = "fit {MODEL}"\ndata.step = "a"', "one of: coefficients"),
        (FIT.replace("fit ", "study ") + 'client = "a-scheduler"', "on the command line"),
    ],
)
def test_a_faulty_spec_names_the_place(spec, text, message):
    result = spec(text)
    assert result.exit_code == 1
    assert "spec.toml" in result.stderr
    assert message in result.stderr


def test_a_spec_is_limited_in_size(spec, monkeypatch):
    monkeypatch.setattr(specs, "MOST_BYTES", 10)
    assert "at most 10 bytes" in spec(FIT).stderr


def test_a_grid_from_a_spec_or_from_options(spec, tmp_path):
    text = """
        command = "study occupancy.survey"
        visits = 2
        replicates = 5
        designs.sites = [60]
        truth.detection = 0.5
        truths."occupancy:Intercept" = [0, 1]
    """
    options = "--visits=2", "--replicates=5", "--designs=sites=60", "--truth=detection=0.5"
    typed = run("study", "occupancy.survey", *options, "--truths=occupancy:Intercept=0,1", "--json")
    record = json.loads(spec(text, "--json", "--out", tmp_path).stdout)
    assert record == json.loads(typed.stdout)
    assert [row["truth"] for row in record["summary"] if "cy:" in row["name"]] == [0, 1]
    assert (tmp_path / "power-occupancy_Intercept.png").exists()
