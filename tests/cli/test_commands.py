import json
from collections.abc import Mapping, Sequence
from typing import Any, Literal
from zipfile import ZipFile

import click
import pandas as pd
import pytest

import ecojax as ej
from ecojax.cli.commands import commands
from ecojax.cli.values import convert, path_or_values, prior
from ecojax.inference.recipes import all_constructors
from tests.cli.support import MODEL, ROOT, run


def test_every_model_is_listed_and_has_help():
    listed = json.loads(run("models", "--json").stdout)
    assert list(listed) == list(all_constructors())
    assert set(listed) <= set(run("models").stdout.split())
    models, analyses = run("models", "foodweb").stdout.split("Analyses")
    assert "foodweb.ecosim_model" in models
    assert "foodweb.ecopath" in analyses
    assert "occupancy" not in models + analyses
    assert "foodweb.ecopath" not in run("sample", "--help").stdout
    for name in listed:
        for verb in ("fit", "sample", "study"):
            command = commands.commands[verb].get_command(None, name)
            assert "--json" in command.get_help(click.Context(command))
            names = [parameter.name for parameter in command.params]
            assert len(set(names)) == len(names), name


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


def test_a_formula_in_a_saved_fit_is_never_run(survey, tmp_path):
    ej.save(ej.fit(ej.occupancy.single_season(survey, detection="~  1")), tmp_path / "a.ecojax")
    code = f"~ I(open('{(tmp_path / 'ran').as_posix()}', 'w'))".encode()
    with ZipFile(tmp_path / "a.ecojax") as saved, ZipFile(tmp_path / "b.ecojax", "w") as edited:
        for name in saved.namelist():
            edited.writestr(name, saved.read(name).replace(b"~  1", code))
    with pytest.raises(ej.EcojaxError, match="there is no function 'open'"):
        ej.load(tmp_path / "b.ecojax")
    assert not (tmp_path / "ran").exists()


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
    page = (tmp_path / "report.html").read_text()
    assert page.index(">power<") < page.index(">bias_mcse<")


def test_a_study_goes_on_from_its_path(survey, tmp_path):
    def summary(replicates, *options):
        result = run("study", MODEL, survey, "--replicates", replicates, "--json", *options)
        return json.loads(result.stdout)["summary"]

    summary(10, "--path", tmp_path / "store")
    assert ej.Study.load(tmp_path / "store").replicates == 10
    assert summary(30, "--path", tmp_path / "store") == summary(30)


def test_sample_takes_priors_and_writes_a_posterior(survey, tmp_path):
    options = "--prior", "occupancy=Normal(1.5, 0.01)", "--chains", 2, "--draws", 200, "--loo"
    record = json.loads(run("sample", MODEL, survey, *options, "--json", "--out", tmp_path).stdout)
    assert record["coef"]["occupancy:Intercept"] == pytest.approx(1.5, abs=0.005)
    assert record["summary"]["detection:Intercept"]["r_hat"] < 1.1
    assert record["loo"]["elpd"] < 0
    assert ej.load(tmp_path / "posterior.ecojax").coef.to_dict() == record["coef"]
    assert len(pd.read_csv(tmp_path / "draws.csv")) == 400
    assert (tmp_path / "chains.png").exists()


def test_sheets_and_decimal_marks_are_options(tmp_path):
    book = tmp_path / "web.xlsx"
    files = [f"examples/data/invented_sea_{name}.csv" for name in ("groups", "diet")]
    with pd.ExcelWriter(book) as writer:
        for name, file in zip(("Basic input", "Diets"), files, strict=True):
            pd.read_csv(ROOT / file).to_excel(writer, sheet_name=name, index=False)
    assert "with --sheet 'Basic input'," in run("fit", "foodweb.ecopath", book, book).stderr
    sheets = "--sheet", "diet=Diets", "--sheet", "Basic input"
    expected = run("fit", "foodweb.ecopath", *(ROOT / file for file in files)).stdout
    assert run("fit", "foodweb.ecopath", book, book, *sheets).stdout == expected

    matrix = tmp_path / "matrix.csv"
    matrix.write_text("map;a;b\na;3.000;1.000\nb;1.000;1.000\n")
    assert "--decimal '.' or --decimal ','." in run("fit", "landcover.accuracy", matrix).stderr
    assert "6,000 points" in run("fit", "landcover.accuracy", matrix, "--decimal", ",").stdout


def test_priors_take_lists_and_keywords():
    assert list(prior("Dirichlet([1, 2.5])").concentration) == [1, 2.5]
    assert prior("TruncatedNormal(-1, scale=2, low=0)").low == 0


@pytest.mark.parametrize(
    "text",
    ["Normal(0, 1 + 1)", "Normal(0, len('a'))", "Normal.mro()", "Normal(*[0])", "Normal", ""],
)
def test_a_prior_is_never_evaluated(text):
    with pytest.raises(ej.EcojaxError, match="is not a prior"):
        prior(text)


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["fit", "occupancy.dinamic", "FILE"], 1, "Did you mean 'occupancy.dynamic'"),
        (["fit", "occupancy", "FILE"], 1, "'occupancy'. Choose from: occupancy.abundance_survey"),
        (["fit", "glm"], 1, "Did you mean 'regression.glm'? `ecojax models` lists them"),
        (["fit", MODEL, "absent.csv"], 1, "absent.csv"),
        (["fit", MODEL, "FILE", "--detection", "~ wind"], 1, "wind"),
        (["fit", MODEL, "FILE", "--link", "log"], 2, "is not one of logit"),
        (["fit", MODEL, "FILE", "--fixed", "0.5"], 1, "NAME=VALUE"),
        (["fit", MODEL, "FILE", "--prior", "occupancy=print(1)"], 1, "not a prior"),
        (["fit", MODEL, "FILE", "--out", "FILE"], 1, "folder cannot be made"),
        (["fit", MODEL, "FILE", "--sheet", "date=2"], 1, "Did you mean 'data'"),
        (["sample", MODEL, "FILE", "--chains", "0"], 1, "chains must be"),
        (["sample", "landcover.accuracy", "FILE"], 1, "nothing to estimate"),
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
        ("1e6", int, 10**6),
        ("3", Sequence[int], [3]),
        ("a=[[1,2],[3,4]],b (c=2", Mapping[str, Any], {"a": [[1, 2], [3, 4]], "b (c": 2}),
        ("a,b", str | Sequence[str], ["a", "b"]),
        (
            "trawl=2,seine=[1,0]",
            Mapping[str, float | Sequence[float]],
            {"trawl": 2, "seine": [1, 0]},
        ),
        ("absent.csv", path_or_values(Sequence[float]), "absent.csv"),
        ("0.3,0.2", path_or_values(Sequence[float]), [0.3, 0.2]),
        ("cod=2", path_or_values(Mapping[str, float]), {"cod": 2}),
        ("year=2020,b.csv", path_or_values(str), "year=2020,b.csv"),
        ('{"a": [1]}', Any, {"a": [1]}),
    ],
)
def test_text_becomes_what_the_annotation_asks(text, annotation, expected):
    assert convert(text, annotation) == expected


@pytest.mark.slow
def test_the_demo_writes_tables_and_plots(tmp_path):
    assert run("demo", "--out", tmp_path, "--replicates", 12).exit_code == 0
    for folder in ("occupancy", "distance"):
        table = pd.read_csv(tmp_path / folder / "table.csv")
        assert (table["estimator"] == "model").sum() == 12
        assert (tmp_path / folder / "plot.png").stat().st_size > 10_000
