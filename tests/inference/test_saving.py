import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpyro import distributions

import ecojax as ej
from ecojax.inference.codec import Reader, Writer
from tests.models import grouped_data, groups, line

FIXTURE = Path(__file__).parents[1] / "fixtures" / "fit-format-1.ecojax"


def rewritten(folder, change=None, **members):
    """The fixture with its JSON text changed, or with members replaced."""
    with zipfile.ZipFile(FIXTURE) as old, zipfile.ZipFile(folder / "bad.ecojax", "w") as new:
        for name in old.namelist():
            content = members.get(name, old.read(name))
            new.writestr(name, change(content.decode()) if change and "json" in name else content)
    return folder / "bad.ecojax"


def test_format_1_opens_whole():
    """The fixture is a simulated single-season survey, fitted with a prior and a fixed value."""
    fit = ej.load(FIXTURE)
    assert fit.converged
    assert fit.loglik == pytest.approx(-75.99510253865361, abs=1e-8)
    assert len(fit.model.to_frame()) == 180
    again = fit.refit(fit.model)
    assert again.objective == pytest.approx(fit.objective, abs=1e-8)
    pd.testing.assert_frame_equal(again.summary(), fit.summary(), rtol=1e-4)
    prediction = fit.predict("occupancy", pd.DataFrame({"forest": [0.0]}))
    expected = 1 / (1 + np.exp(-fit.coef["occupancy:Intercept"]))
    assert prediction["estimate"].iloc[0] == pytest.approx(expected)


def test_posterior_format_1_opens_whole():
    """The fixture is 200 draws for a simulated survey, with a prior and a fixed value."""
    posterior = ej.load(FIXTURE.with_name("posterior-format-1.ecojax"))
    assert list(posterior.coef) == pytest.approx([-0.484599687221065, 0.9125160094922828, 0.1])
    assert posterior.summary().loc["occupancy:forest", "prior"] == "Normal(0, 1)"
    assert posterior.derived.loc["projected", "estimate"] == pytest.approx(0.4158, abs=1e-4)
    assert "too few effective draws" in posterior.message
    assert "WAIC 159.53" in repr(posterior.waic())
    prediction = posterior.predict("occupancy", pd.DataFrame({"forest": [0.0]}))
    expected = 1 / (1 + np.exp(-posterior.draws["occupancy:Intercept"]))
    assert prediction["estimate"].iloc[0] == pytest.approx(expected.mean())


def test_a_loaded_fit_saves_again(tmp_path):
    fit = ej.load(FIXTURE)
    ej.save(fit, tmp_path / "again.ecojax")
    assert repr(ej.load(tmp_path / "again.ecojax")) == repr(fit)


def test_a_custom_fit_keeps_its_tables_and_takes_its_model_back(tmp_path):
    model, path = groups(grouped_data(1.0)), tmp_path / "fit.ecojax"
    fit = ej.fit(model, fixed={"within": 0.7})
    ej.save(fit, path)
    alone = ej.load(path)
    assert repr(alone) == repr(fit)
    pd.testing.assert_frame_equal(alone.random, fit.random)
    with pytest.raises(ej.EcojaxError, match=r"ej.load\(path, model=model\)"):
        alone.profile("mean")
    for report in (alone.predict, alone.residuals, alone.goodness_of_fit):
        with pytest.raises(ej.EcojaxError, match=r"ej.load\(path, model=model\)"):
            report()
    assert list(ej.load(path, model=model).profile("mean")) == pytest.approx(
        list(fit.profile("mean"))
    )
    with pytest.raises(ej.EcojaxError, match="saved fit's parameters"):
        ej.load(path, model=line())
    with pytest.raises(ej.EcojaxError, match="other data"):
        ej.load(path, model=groups(grouped_data(1.0, seed=1)))


@pytest.mark.parametrize(
    "value",
    [
        {"a": (1, 2.5, None), 3: [float("inf"), "=text"]},
        np.arange(6).reshape(2, 3),
        np.array(["007", "é"]),
        distributions.LogNormal(0.0, 2.0),
        distributions.TruncatedNormal(1.0, 2.0, low=0.0),
        distributions.Beta(2.0, 3.0),
    ],
)
def test_values_survive_encoding(value):
    writer = Writer(None)
    text = json.dumps(writer.encode(value), allow_nan=False)
    decoded = Reader(None, writer.arrays.__getitem__).decode(json.loads(text))
    if isinstance(value, distributions.Distribution):
        decoded, value = decoded.log_prob(0.4), value.log_prob(0.4)
    np.testing.assert_equal(decoded, value)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 2', "Upgrade ecojax"),
        ("occupancy.survey", "os.system", "There is no model 'os.system'"),
        ('"Normal"', '"constraints"', "no distribution 'constraints'"),
        ('"estimate"', '"guess"', "damaged"),
    ],
)
def test_altered_files_are_refused(tmp_path, old, new, message):
    with pytest.raises(ej.EcojaxError, match=message):
        ej.load(rewritten(tmp_path, lambda text: text.replace(old, new)))


@pytest.mark.parametrize("argument", ["path", "client", "devices"])
def test_a_file_cannot_say_where_a_constructor_runs(tmp_path, argument):
    stored = json.dumps([argument, str(tmp_path / "elsewhere")])
    path = rewritten(tmp_path, lambda text: text.replace('["sites", ', f'{stored}, ["sites", '))
    with pytest.raises(ej.EcojaxError, match="names a folder, a cluster or devices"):
        ej.load(path)


def test_pickled_arrays_are_not_loaded(tmp_path):
    pickled = io.BytesIO()
    np.save(pickled, np.array([{}], dtype=object))
    with pytest.raises(ej.EcojaxError, match="damaged"):
        ej.load(rewritten(tmp_path, **{"0.npy": pickled.getvalue()}))


def test_missing_and_cut_files_are_explained(tmp_path):
    with pytest.raises(ej.EcojaxError, match="cannot be read"):
        ej.load(tmp_path / "absent")
    (tmp_path / "cut").write_bytes(FIXTURE.read_bytes()[:900])
    with pytest.raises(ej.EcojaxError, match="damaged"):
        ej.load(tmp_path / "cut")
    with pytest.raises(ej.EcojaxError, match="cannot be written"):
        ej.save(ej.load(FIXTURE), tmp_path / "absent" / "fit")
