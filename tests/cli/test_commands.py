import json
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import pandas as pd
import pytest
from click.testing import CliRunner

import ecojax as ej
from ecojax.cli.commands import commands
from ecojax.cli.values import convert
from ecojax.inference.recipes import all_constructors

MODEL = "occupancy.single_season"


def run(*arguments):
    return CliRunner().invoke(commands, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    """Sixty sites and two visits, whose estimates have a closed form: psi = 0.6, p = 2/3."""
    histories = [(1, 1)] * 16 + [(1, 0), (0, 1)] * 8 + [(0, 0)] * 28
    rows = [
        (f"s{i}", v + 1, y) for i, history in enumerate(histories) for v, y in enumerate(history)
    ]
    path = tmp_path_factory.mktemp("cli") / "survey.csv"
    pd.DataFrame(rows, columns=["site", "visit", "y"]).to_csv(path, index=False)
    return path


def test_every_model_is_listed_and_has_help():
    listed = json.loads(run("models", "--json").stdout)
    assert list(listed) == list(all_constructors())
    for name in listed:
        assert name in run("models").stdout
        for command in ("fit", "study"):
            assert "--json" in run(command, name, "--help").stdout


def test_fit_prints_json_and_writes_a_folder(survey, tmp_path):
    options = "--json", "--profile", "detection:Intercept", "--out", tmp_path / "out"
    record = json.loads(run("fit", MODEL, survey, *options).stdout)
    assert record["converged"] is True
    assert record["coef"] == pytest.approx(
        {"occupancy:Intercept": 0.405465, "detection:Intercept": 0.693147}, abs=1e-5
    )
    assert record["profiles"]["detection:Intercept"]["lower"] < 0.69
    assert ej.load(tmp_path / "out/fit.ecojax").loglik == record["loglik"]
    written = pd.read_csv(tmp_path / "out/coefficients.csv", index_col="name")
    assert written["se"].to_dict() == pytest.approx(record["se"])
    assert (tmp_path / "out/plot.png").read_bytes().startswith(b"\x89PNG")


def test_fit_prints_text_and_takes_fixed_values_and_priors(survey):
    options = "--fixed", "detection:Intercept=0", "--prior", "occupancy=Normal(1.5, 0.0001)"
    text = run("fit", MODEL, survey, *options).stdout
    assert "fixed" in text
    assert "1.5000" in text
    assert "objective with priors" in text


def test_a_fit_without_an_optimum_exits_with_3(survey):
    result = run("fit", MODEL, survey, "--fixed", "occupancy=-inf", "--json")
    assert (result.exit_code, json.loads(result.stdout)["status"]) == (3, "not finite")


def test_study_fills_its_truth_from_the_data(survey, tmp_path):
    options = "--truth", "occupancy:Intercept=0.1", "--replicates", 30, "--out", tmp_path
    record = json.loads(run("study", MODEL, survey, *options, "--json").stdout)
    truth = {row["name"]: row["truth"] for row in record["summary"]}
    assert truth["occupancy:Intercept"] == 0.1
    assert truth["detection:Intercept"] == pytest.approx(0.693147, abs=1e-5)
    assert sum(record["status"]["model"].values()) == len(pd.read_csv(tmp_path / "table.csv")) == 30


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["fit", "occupancy.dinamic", "FILE"], 1, "Did you mean 'occupancy.dynamic'"),
        (["fit", MODEL, "absent.csv"], 1, "absent.csv"),
        (["fit", MODEL, "FILE", "--detection", "~ wind"], 1, "wind"),
        (["fit", MODEL, "FILE", "--link", "log"], 2, "is not one of logit"),
        (["fit", MODEL, "FILE", "--fixed", "0.5"], 1, "NAME=VALUE"),
        (["fit", MODEL, "FILE", "--prior", "occupancy=print(1)"], 1, "not a prior"),
        (["fit", MODEL, "FILE", "--out", "FILE"], 1, "folder cannot be made"),
        (["study", MODEL, "FILE", "--estimator", "a", "lnk=probit"], 1, "Did you mean 'link'"),
    ],
)
def test_bad_input_gives_a_message_and_no_traceback(survey, arguments, code, message):
    result = run(*(survey if word == "FILE" else word for word in arguments))
    assert result.exit_code == code
    assert message in result.stderr


@pytest.mark.parametrize(
    ("text", "annotation", "expected"),
    [
        ("007", str, "007"),
        ("~ a + poly(b, 2)", str | None, "~ a + poly(b, 2)"),
        ("none", float | None, None),
        ("5%", float | str, "5%"),
        ("1.5", float | str, 1.5),
        ("2", Literal["a"] | int, 2),
        ("3", Sequence[int], [3]),
        ("a,b", str | Sequence[str], ["a", "b"]),
        (
            "trawl=2,seine=[1,0]",
            Mapping[str, float | Sequence[float]],
            {"trawl": 2, "seine": [1, 0]},
        ),
        ('{"a": [1]}', Any, {"a": [1]}),
    ],
)
def test_text_becomes_what_the_annotation_asks(text, annotation, expected):
    assert convert(text, annotation) == expected


def test_the_demo_writes_tables_and_plots(tmp_path):
    assert run("demo", "--out", tmp_path, "--replicates", 12).exit_code == 0
    for folder in ("occupancy", "distance"):
        table = pd.read_csv(tmp_path / folder / "table.csv")
        assert (table["estimator"] == "model").sum() == 12
        assert (tmp_path / folder / "plot.png").stat().st_size > 10_000
