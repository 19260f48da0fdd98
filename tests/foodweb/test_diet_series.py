"""Diets and preferences as observations of a run."""

from itertools import combinations

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.stats import dirichlet, multivariate_normal

import ecojax as ej
from ecojax import foodweb

HISTORY = {"years": 6, "effort": {"trawlers": [4, 4, 4, 0, 0, 0]}}
LINK = "vulnerability:sprat>cod"


@pytest.fixture(scope="module")
def start(web):
    return foodweb.ecosim(web, **HISTORY)


@pytest.fixture(scope="module")
def truth(web):
    return foodweb.ecosim(web, vulnerability={"sprat>cod": 6}, **HISTORY)


@pytest.fixture(scope="module")
def diets(truth):
    rows = truth.diets.loc[(slice(None), "cod"), ["share"]].reset_index()
    amounts = pd.Series(np.random.default_rng(0).gamma(20_000 * rows["share"]))
    return rows.assign(share=amounts / amounts.groupby(rows["year"]).transform("sum"))


@pytest.fixture(scope="module")
def rated(truth):
    """Paired trials in three years, in which sprat is twice as attractive as it is at sea."""
    generator, fits = np.random.default_rng(1), {}
    for year in (1, 3, 6):
        rating = truth.diets.loc[(year, "cod"), "preference"] * [1, 2, 1]
        pairs = pd.DataFrame(
            [*combinations([*rating.index, "bait"], 2)] * 8, columns=["food1", "food2"]
        )
        first, second = (pairs[side].map(rating).fillna(0.3) for side in pairs)
        share = first / (first + second) + generator.normal(0, 0.01, len(pairs))
        fits[f"cod:{year}"] = ej.fit(
            ej.diet.preference(pairs.assign(amount1=share, amount2=1 - share))
        )
    return fits


def test_the_density_is_dirichlet_for_diets_and_normal_for_log_ratings(start, truth, rated):
    rows = pd.DataFrame(
        [
            *[
                (2, "cod", "cod", 0.1, 2),
                (2, "cod", "sprat", 0.5, 2),
                (2, "cod", "zooplankton", 0.39, 2),
            ],
            (3, "cod", "sprat", 0.3, 1),  # and the rest
            *[
                (4, "seal", "cod", 0.2, 3),
                (4, "seal", "sprat", 0.8, 3),
                (4, "seal", "Import", 0, 3),
            ],
            (9, "cod", "sprat", 0.5, 1),
        ],
        columns=["year", "predator", "prey", "share", "stomachs"],
    )
    options = {"vulnerabilities": ["sprat>cod"], "absolute": ["cod preference"]}
    model = foodweb.ecosim_model(start, diets=rows, preference={"cod:3": rated["cod:3"]}, **options)
    notes = " ".join(model.info.notes)
    assert all(words in notes for words in ("1 shares are outside", "are zero", "not used: bait"))
    share, fit = truth.diets["share"], rated["cod:3"]
    sprat = share[3, "cod", "sprat"]
    expected = [
        dirichlet.logpdf(np.array([0.1, 0.5, 0.39]) / 0.99, 60 * share[2, "cod"]),
        dirichlet.logpdf([0.3, 0.7], [30 * sprat, 30 * (1 - sprat)]),
        dirichlet.logpdf([0.2, 0.8], 30 * share[4, "seal"][["cod", "sprat"]]),
    ]
    foods = np.array(
        [fit.model.info.details.foods.index(f) for f in ("cod", "sprat", "zooplankton")]
    )
    contrast = np.asarray(fit.model.basis)[foods[1:]] - np.asarray(fit.model.basis)[foods[0]]
    logs, cov = contrast @ fit.params["log_rating"], contrast @ fit.cov.iloc[:3, :3] @ contrast.T
    centre = np.log(truth.diets.loc[(3, "cod"), "preference"].to_numpy())
    ratings = multivariate_normal.logpdf(logs, centre[1:] - centre[0], cov) - logs.sum()
    params = {"vulnerability": np.array([6.0]), "precision": np.array([30.0, 10.0])}
    found = jax.jit(model.pointwise)(params)
    np.testing.assert_allclose([*found[:3], found[3:].sum()], [*expected, ratings], rtol=1e-8)
    frame = model.to_frame().query("kind == 'diet'")
    np.testing.assert_allclose(foodweb.ecosim_model(start, diets=frame).values, frame["value"])


def test_preference_is_said_not_to_inform_a_shared_vulnerability(start, rated):
    for asked, said in ((["cod"], True), (["cod", "sprat>cod"], False)):
        notes = foodweb.ecosim_model(start, preference=rated, vulnerabilities=asked).info.notes
        assert ("estimate links" in notes[-1]) == said


def test_a_month_has_its_own_diet(start):
    rows = pd.DataFrame({"year": 1, "month": range(1, 13), "predator": "cod", "prey": "sprat"})
    model = foodweb.ecosim_model(start, diets=rows.assign(share=0.5), vulnerabilities=())
    found = jax.jit(model.expected)({"precision": np.ones(1)})[:12]
    y = start.trajectory.mean_biomass[:12, 1:4] / start.web.state.biomass[1:4]
    np.testing.assert_allclose(found, 0.55 * y[:, 1] / (y @ [0.05, 0.55, 0.4]), rtol=5e-4)


def test_diets_alone_recover_a_vulnerability(start, truth, diets):
    fit = ej.fit(foodweb.ecosim_model(start, diets=diets, vulnerabilities=["sprat>cod"]), starts=1)
    assert fit.converged
    assert abs(fit.coef[LINK] - 6) < 3 * fit.se[LINK] < 2


@pytest.mark.slow
def test_preferences_alone_recover_a_vulnerability(start, rated):
    model = foodweb.ecosim_model(start, preference=rated, vulnerabilities=["sprat>cod"])
    fit = ej.fit(model, starts=1)
    assert fit.converged
    for name, value in {LINK: 6, "accessibility:sprat>cod": 0.5}.items():
        assert abs(fit.coef[name] - value) < 3 * fit.se[name] < 0.6 * value


@pytest.mark.slow
def test_a_fit_to_all_series_reports_and_is_saved(start, truth, diets, rated, tmp_path):
    noise = np.random.default_rng(2).lognormal(0, 0.02, (6, 1))
    options = {"diets": diets, "preference": rated, "vulnerabilities": ["sprat>cod"]}
    model = foodweb.ecosim_model(start, truth.annual_biomass[["cod"]] * noise, **options)
    fit = ej.fit(model, starts=1)
    run, residuals = foodweb.fitted_run(fit), fit.residuals()
    np.testing.assert_allclose(fit.predict("diet")["estimate"], run.diets["share"])
    for name in ("consumption", "predation_mortality"):
        np.testing.assert_allclose(fit.predict(name)["estimate"], getattr(run, name).stack())
    shares = run.diets["share"].xs("cod", level="predator")
    np.testing.assert_allclose(residuals.query("kind == 'diet'")["estimate"], shares)
    line = fit.plot("cod diet: sprat").axes[0].lines[0]
    np.testing.assert_allclose(line.get_ydata(), shares.xs("sprat", level="prey"))
    ej.save(fit, tmp_path / "fit.ecojax")
    pd.testing.assert_frame_equal(ej.load(tmp_path / "fit.ecojax").residuals(), residuals)


def test_the_simulator_draws_from_the_density(start, diets, rated):
    model = foodweb.ecosim_model(start, diets=diets, preference=rated, vulnerabilities=())
    params = {"precision": np.array([50.0]), "accessibility": np.array([0.5, 1.0])}
    keys = jax.random.split(jax.random.key(0), 4000)
    draws = np.asarray(jax.jit(jax.vmap(lambda key: model.simulate(params, key).values))(keys))
    mean, root = np.asarray(jax.jit(model.expected)(params)), model.trials.root
    np.testing.assert_allclose(draws[:, :18].mean(0), mean[:18], atol=0.005)
    np.testing.assert_allclose(draws[:, :18].var(0), (mean * (1 - mean) / 51)[:18], rtol=0.2)
    scores = np.linalg.solve(root, np.log(draws[:, 18:] / mean[18:]).T)
    np.testing.assert_allclose(scores @ scores.T / 4000, np.eye(6), atol=0.08)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"share": [60, 40]}, "row 0, column 'share'.*Divide percentages"),
        ({"share": [0.7, 0.6]}, "row 0.*sum to more than 1"),
        ({"predator": "zooplankton", "prey": ["algae", "detritus"]}, "row 0.*less than 1"),
        ({"prey": ["sprat", "algae"]}, "row 1: algae in the diet of cod in 1 is not in the web"),
        ({"prey": "sprat"}, "row 1.*given twice"),
        ({"prey": ["sprat", "kod"]}, "row 1, column 'prey': there is no group 'kod'"),
        ({"stomachs": [10, 20]}, "row 1, column 'stomachs'"),
        ({"year": 1990}, "Set its first_year"),
        ({"share": [1, 0]}, "no diet has two parts"),
    ],
)
def test_bad_diets_are_named(start, changes, message):
    rows = {"year": 1, "predator": "cod", "prey": ["sprat", "cod"], "share": [0.5, 0.1]}
    with pytest.raises(ej.EcojaxError, match=message):
        foodweb.ecosim_model(start, diets=pd.DataFrame(rows | changes))


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("cod", "write 'predator:year'"),
        ("cod:2005", "years 1 to 6"),
        ("sprat:2", "two of the rated foods"),
        ("cod:2", "Give another year, or list it in absolute"),
    ],
)
def test_bad_preferences_are_named(start, rated, key, message):
    with pytest.raises(ej.EcojaxError, match=message):
        foodweb.ecosim_model(start, preference={key: rated["cod:1"]})
    with pytest.raises(ej.EcojaxError, match=r"what ej\.fit returned"):
        foodweb.ecosim_model(start, preference={"cod:1": rated["cod:1"].model})
