"""Multipliers, against the products and the sums of squared CVs that define them."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ecojax as ej
from ecojax.core.runtime import compiled
from ecojax.inference.unknowns import Options, declare
from tests.contract.cases import distance as cases

RATES = pd.DataFrame(
    {"name": ["production", "decay", "sides"], "rate": [25, 160, 0.5], "SE": [2.5, 24, 0]}
).assign(df=[None, 9, None])
FACTOR, SQUARES = 1 / 2000, np.array([0.1, 0.15]) ** 2
DESIGN = pd.MultiIndex.from_product(
    [[2020, 2025], ["N", "S"], range(6)], names=["Year", "Region.Label", "Sample.Label"]
).to_frame(index=False)
DESIGN = DESIGN.assign(Effort=10, Area=np.where(DESIGN["Region.Label"] == "N", 300, 100))
TRUTH = {"natural(scale)": 0.4}


def fitted(data, multipliers=None, **options):
    return ej.fit(ej.distance.conventional(data, truncation=1, multipliers=multipliers, **options))


@pytest.fixture(scope="module")
def survey():
    plan = pd.concat([DESIGN.assign(Density=0.5, size=size) for size in (1, 3)])
    planned = ej.distance.conventional(plan, truncation=1, time="Year")
    return ej.simulate(planned, TRUTH, seed=0).to_frame()


@pytest.fixture(scope="module")
def plain(survey):
    return fitted(survey, time="Year")


def test_shared_multipliers_add_their_squared_cvs_and_cancel_from_a_change(survey, plain):
    fit = fitted(survey, RATES, time="Year")
    before, after = ej.distance.abundance(plain), ej.distance.abundance(fit)
    for name in ("density", "abundance", "group_density", "group_abundance"):
        old, new = before.loc[name], after.loc[name]
        squared = old["cv"] ** 2 + SQUARES.sum()
        df = squared**2 / (old["cv"] ** 4 / old["df"] + SQUARES[1] ** 2 / 9)
        np.testing.assert_allclose(new["estimate"], FACTOR * old["estimate"], 1e-9)
        np.testing.assert_allclose(new[["cv", "df"]].T, [squared**0.5, df], 1e-7)
        np.testing.assert_allclose(new["multipliers"], SQUARES.sum() / squared, 1e-7)
        reach = np.exp(stats.t.ppf(0.975, df) * np.sqrt(np.log1p(squared)))
        np.testing.assert_allclose(new["upper"], new["estimate"] * reach, 1e-7)
    same = ["change", "trend", "encounter_rate[2020]", "group_size[2025]"]
    np.testing.assert_allclose(fit.derived.loc[same], plain.derived.loc[same], 1e-7)
    assert "divided by decay = 160 (CV 0.15)" in str(fit.model)


def test_multipliers_by_stratum_and_time_are_independent(survey, plain):
    rates = {"name": ["decay"] * 3, "Year": [2020, 2020, 2025], "Region.Label": ["N", "S", None]}
    rates |= {"rate": [2, 4, 0.2], "CV": [0.1, 0.2, 0.3]}
    rates["operation"] = ["divide", "divide", "multiply"]
    tables = pd.DataFrame(rates | {"CV": 0}), pd.DataFrame(rates)
    exact, found = (fitted(survey, table, time="Year").derived for table in tables)
    old = plain.derived["estimate"]
    parts = old[["abundance[2020,N]", "abundance[2020,S]"]].to_numpy() / [2, 4]
    assert found.loc["abundance[2020]", "estimate"] == pytest.approx(parts.sum())
    assert found.loc["abundance[2025]", "estimate"] == pytest.approx(old["abundance[2025]"] / 5)
    added, first = found["se"] ** 2 - exact["se"] ** 2, ((parts * [0.1, 0.2]) ** 2).sum()
    assert added["abundance[2020]"] == pytest.approx(first)
    change = found.loc["change", "estimate"]
    assert added["change"] == pytest.approx(change**2 * (first / parts.sum() ** 2 + 0.3**2))


@compiled
def _moments(model, params):
    values = model.derived(params)
    return values["density"], model.derived_variance(params, {"density": 0 * values["density"]})


@pytest.mark.parametrize("name", ["mark_recapture", "hazard_probability", "availability"])
def test_every_detection_model_takes_them(name):
    build, arguments = getattr(ej.distance, name), getattr(cases, name)()
    models = build(**arguments), build(**arguments, multipliers=RATES)
    params = declare(models[0], Options()).starts()
    (old, before), (new, after) = (_moments(model.bare(), params) for model in models)
    assert new == pytest.approx(FACTOR * old)
    squared = before["density"][0] / old**2 + SQUARES.sum()
    assert after["density"][0] / new**2 == pytest.approx(squared)
    resampled = compiled(type(models[1]).resample)(models[1].bare(), jax.random.key(0))
    assert list(resampled.multipliers.errors[:, 0] != 0) == [True, True, False]


@pytest.fixture(scope="module")
def lines():
    return cases.conventional()["data"]


@pytest.mark.parametrize("method", ["cases", pytest.param("parametric", marks=pytest.mark.slow)])
def test_the_bootstrap_draws_them_beside_the_same_surveys(lines, method):
    old, new = (
        ej.bootstrap(fitted(lines, rates), method=method, replicates=500).table["density[Total]"]
        for rates in (None, RATES)
    )
    variance = np.log1p(SQUARES).sum()
    logs = np.log(new / old / FACTOR)
    assert stats.kstest(logs, stats.norm(variance / 2, variance**0.5).cdf).pvalue > 0.01
    assert logs.std() == pytest.approx(variance**0.5, rel=0.1)


def test_redrawn_errors_have_their_degrees_of_freedom(lines):
    rates = ej.distance.conventional(lines, multipliers=RATES).multipliers
    keys = jax.random.split(jax.random.key(0), 2000)
    cv = np.asarray(jax.jit(jax.vmap(lambda key: rates.redrawn(key).cv))(keys))
    np.testing.assert_allclose(cv[:, [0, 2]], [[0.1, 0]] * 2000)
    assert stats.kstest(9 * cv[:, 1] ** 2 / SQUARES[1], stats.chi2(9).cdf).pvalue > 0.01


@pytest.mark.slow
def test_a_plan_is_of_animals_and_is_covered_only_with_the_errors(tmp_path):
    plan = DESIGN[:12].assign(Density=0.002)
    planned = ej.distance.conventional(plan, truncation=1, multipliers=RATES)
    exact = {"exact": ej.distance.conventional(plan, truncation=1, multipliers=RATES.assign(SE=0))}
    study = ej.study(planned, TRUTH, replicates=500, seed=0, estimators=exact)
    density = study.summary().xs("density[Total]", level=1)
    assert density.loc["model", "truth"] == pytest.approx(0.002)
    assert 0.92 < density.loc["model", "coverage"] < 0.97
    assert density.loc["exact", "coverage"] < 0.7
    fit = ej.fit(ej.simulate(planned, TRUTH, seed=0))
    first = study.table["density[Total]"].iloc[0]
    assert fit.derived.loc["density[Total]", "estimate"] == pytest.approx(first, rel=1e-4)
    ej.save(fit, tmp_path / "dung.ecojax")
    pd.testing.assert_frame_equal(ej.load(tmp_path / "dung.ecojax").derived, fit.derived)


@pytest.mark.slow
def test_a_surface_takes_those_of_its_detection_fit(lines):
    arguments = cases.density_surface()
    fits = [
        ej.fit(ej.distance.density_surface(**arguments | more))
        for more in ({}, {"detection": fitted(lines, RATES)})
    ]
    old, new = (fit.derived.loc["abundance[Total]"] for fit in fits)
    logs = np.log1p(SQUARES)
    squared = (old["se"] / old["estimate"]) ** 2 + logs.sum()
    assert new["estimate"] == pytest.approx(FACTOR * old["estimate"], rel=0.005)
    assert new["se"] / new["estimate"] == pytest.approx(squared**0.5, rel=0.005)
    reach = stats.t.ppf(0.975, squared**2 / (logs[1] ** 2 / 9)) * np.sqrt(np.log1p(squared))
    assert np.log(new["upper"] / new["estimate"]) == pytest.approx(reach, rel=0.005)
    draws = ej.bootstrap(fits[1], method="cases", replicates=300).table["abundance[Total]"]
    assert np.log(draws).std() == pytest.approx(logs.sum() ** 0.5, rel=0.15)  # the counts are alike


def test_a_surface_matches_them_to_its_segments():
    segments = pd.DataFrame({"count": 3, "effort": 2.0, "x": range(4), "habitat": [*"wwgg"]})
    rates = pd.DataFrame({"name": "decay", "habitat": ["g", "w"], "rate": [10, 20], "CV": [0.1, 0]})
    model = ej.distance.density_surface(segments, detection=0.5, formula="~ x", multipliers=rates)
    np.testing.assert_allclose(np.exp(model.predictors["mean"].offset), [40, 40, 20, 20])
    np.testing.assert_allclose(abs(model.loadings), np.log1p([[0, 0, 0.01, 0.01]]) ** 0.5)


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        (RATES.assign(rate=[25, 0, 1]), "row 1, column 'rate': 0 is not above zero"),
        (RATES.assign(SE=[1, None, 0]), "row 1, column 'SE': it is missing. Give 0"),
        (RATES.assign(SE=[1, -1, 0]), "row 1, column 'SE': -1 is negative"),
        (RATES.drop(columns="SE"), "need a column 'SE' or 'CV'"),
        (RATES.assign(CV=[10, 15, 0]), "row 0, column 'CV': 10 looks like a percentage"),
        (RATES.assign(CV=[0.1, 0.5, 0]), "row 1, column 'CV': 0.5 is not SE over rate"),
        (RATES.assign(df=[np.inf, 0, 3]), "row 1, column 'df': 0 is below 1"),
        (RATES.assign(operation="times"), "row 0, column 'operation': write divide or multiply"),
        (RATES.assign(name=[*"aba"]), "row 2, column 'name': 'a' is given twice"),
        (RATES.assign(**{"Region.Label": [None, "N", None]}), "row 1.*no row for Region.Label S"),
    ],
)
def test_refusals(survey, rates, message):
    with pytest.raises(ej.EcojaxError, match=message):
        ej.distance.conventional(survey, time="Year", multipliers=rates)


def test_what_is_not_used_is_said(lines):
    with pytest.raises(ej.EcojaxError, match="scale a density, which needs the columns"):
        ej.distance.conventional(lines[["distance"]], multipliers=RATES)
    rates = RATES.assign(freedom=3, **{"Region.Label": ["Total", "N", None]}, name=[*"aab"])
    model = ej.distance.conventional(lines, multipliers=rates)
    assert "not used: 'freedom'" in str(model)
    assert "match no part of the survey: a,N" in str(model)
