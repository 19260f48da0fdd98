import jax
import numpy as np
import pandas as pd
import pytest
from scipy.stats import lognorm

import ecojax as ej
from ecojax import foodweb
from tests.helpers import assert_lowers_for_cuda

EFFORT = {"trawlers": [2] * 5 + [0.3] * 5}
TRUTH = {"vulnerability:cod": 5, "vulnerability:sprat": 1.4, "catchability:cod": 0.02}


@pytest.fixture(scope="module")
def tables(web):
    truth = foodweb.ecosim(web, years=10, effort=EFFORT, vulnerability={"cod": 5, "sprat": 1.4})
    noise = np.exp(np.random.default_rng(3).normal(0, 0.01, (3, 10, 2)))
    biomass = truth.annual_biomass[["cod", "sprat"]] * [0.02, 1] * noise[0]
    return biomass.reset_index(), (truth.catch[["cod", "sprat"]] * noise[1]).reset_index()


@pytest.fixture(scope="module")
def model(run, tables):
    options = {"vulnerabilities": ["cod", "sprat"], "absolute": ["sprat"], "shared_sigma": True}
    return foodweb.ecosim_model(run, *tables, **options)


@pytest.fixture(scope="module")
def fit(model):
    return ej.fit(model, starts=1)


def test_vulnerabilities_and_catchability_are_recovered(fit):
    assert fit.converged
    for name, value in TRUTH.items():
        assert abs(fit.coef[name] - value) < 3 * fit.se[name] < 0.4 * value


def test_likelihood_is_lognormal_about_the_fitted_run(fit, tables):
    run, (biomass, catch) = foodweb.fitted_run(fit), tables
    names, coef = ["cod", "sprat"], fit.coef
    expected = run.annual_biomass[names].to_numpy() * [coef["catchability:cod"], 1]
    total = lognorm.logpdf(biomass[names], coef["sigma"], scale=expected).sum()
    total += lognorm.logpdf(catch[names], coef["catch_sigma"], scale=run.catch[names]).sum()
    assert fit.loglik == pytest.approx(total, abs=1e-6)
    line = fit.plot(["cod"]).axes[0].lines[0]
    np.testing.assert_allclose(line.get_ydata(), expected[:, 0])


def test_change_and_trend_are_those_of_the_yearly_means(fit):
    annual, derived = foodweb.fitted_run(fit).annual_biomass, fit.derived
    for group, series in annual.items():
        change, trend = (derived.loc[f"{name}[{group}]"] for name in ("change", "trend"))
        assert change["estimate"] == pytest.approx(series.iloc[-1] / series.iloc[0], rel=1e-9)
        slope = np.polyfit(series.index, np.log(series), 1)[0]
        assert trend["estimate"] == pytest.approx(slope, rel=1e-6)
        assert change["se"] > 0


def test_old_and_new_spellings_agree(fit):
    pd.testing.assert_frame_equal(fit.predict(what="catch"), fit.predict(kind="catch"))
    pd.testing.assert_frame_equal(fit.residuals(), fit.predict("observations"))
    figures = fit.plot("cod"), fit.plot(["cod"]), fit.plot("series", series=["cod"])
    assert [[axes.get_title() for axes in figure.axes] for figure in figures] == [["cod"]] * 3
    with pytest.raises(ej.EcojaxError, match="there is no series 'kod'"):
        fit.plot("kod")


def test_fit_saves_and_loads(fit, tmp_path):
    ej.save(fit, tmp_path / "fit.ecojax")
    loaded = ej.load(tmp_path / "fit.ecojax")
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    pd.testing.assert_frame_equal(loaded.predict(), fit.predict())


def test_study_is_centred_on_the_truth(model, fit):
    study = ej.study(model, fit, replicates=20, seed=0)
    row = study.summary().droplevel("estimator").loc["vulnerability:sprat"]
    assert abs(row["bias"]) < fit.se["vulnerability:sprat"]
    assert row["coverage"] >= 0.75
    assert study.summary().droplevel("estimator").loc["change[cod]", "coverage"] >= 0.75


def test_objective_lowers_for_cuda(run, tables):
    model = foodweb.ecosim_model(run, tables[0], inputs=["B:cod"], vulnerability_sd=1)
    assert_lowers_for_cuda(model)


def test_series_take_months_surveys_and_known_errors(run):
    rows = {"year": [2, 2, 3, 4, 30], "month": [7, None, None, None, None], "group": "cod"}
    data = pd.DataFrame(rows).assign(value=[2, 3, 1, None, 1], survey=[*"abbbb"])
    model = foodweb.ecosim_model(run, data.assign(cv=[0.3] + [None] * 4), inputs=["effort:hunters"])
    parameters = model.parameters()
    assert list(parameters) == ["vulnerability", "effort", "catchability", "sigma"]
    assert parameters["sigma"].labels == ["b"]
    assert sum("not used" in note for note in model.info.notes) == 2
    centre, sd = model.distribution(
        run.trajectory, {"catchability": np.array([2, 1]), "sigma": 0.5}
    )
    july, annual = run.trajectory.mean_biomass[18, 1], run.annual_biomass["cod"]
    np.testing.assert_allclose(np.exp(centre), [2 * july, annual[2], annual[3]])
    np.testing.assert_allclose(sd, [np.sqrt(np.log(1.09)), 0.5, 0.5])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"group": ["cod", "kod"]}, "row 1, column 'group': there is no group 'kod'"),
        ({"value": [1, 0]}, "cod in 2 must be above zero"),
        ({"year": [1, 1]}, "given twice"),
        ({"year": [1990, 1991]}, "Set its first_year"),
    ],
)
def test_bad_series_are_named(run, changes, message):
    data = pd.DataFrame({"year": [1, 2], "group": "cod", "value": 1.0} | changes)
    with pytest.raises(ej.EcojaxError, match=message):
        foodweb.ecosim_model(run, data)


def test_estimated_inputs_rebalance_the_web_and_overdrawing_is_penalised(run, tables):
    model = foodweb.ecosim_model(run, tables[0], vulnerabilities="link", inputs=["B:seal"])
    params = {key: parameter.start for key, parameter in model.parameters().items()}
    assert model.parameters()["vulnerability"].labels[:3] == [
        "cod>seal",
        "sprat>seal",
        "Import>seal",
    ]
    penalty = jax.jit(lambda seals: model.log_prior(params | {"B": seals}))
    assert penalty(np.array([0.1])) == 0
    assert float(penalty(np.array([0.2]))) == pytest.approx(-(((1.86 / 1.8 - 1) / 0.005) ** 3))
