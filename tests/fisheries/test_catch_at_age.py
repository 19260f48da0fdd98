"""The state-space fit of North Sea cod, and its analyses. All share one compiled model."""

import json

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ecojax as ej
from ecojax import fisheries

FILES = {
    "weight": "sw",
    "catch_weight": "cw",
    "maturity": "mo",
    "natural_mortality": "nm",
    "F_before_spawning": "pf",
    "M_before_spawning": "pm",
    "indices": "survey",
}


@pytest.fixture(scope="module")
def cod(reference):
    folder = reference / "agestructured" / "nscod"
    tables = {name: folder / f"{file}.dat" for name, file in FILES.items()}
    model = fisheries.catch_at_age(
        folder / "cn.dat",
        **tables,
        state_space=True,
        stock_recruit="constant",
        F_ages=(2, 4),
        sd_breaks=[2],  # as in the stored model, since the catch of age 1 is far noisier
    )
    return ej.fit(model, starts=1)


def test_cod_has_the_history_of_the_stored_assessment(cod, reference):
    stored = json.loads((reference / "agestructured" / "nscod_sam_stored.json").read_text())
    assert cod.converged
    assert "2015" in repr(cod.model)
    table = fisheries.trajectory(cod)
    for ours, theirs in (("B", "ssb"), ("F", "fbar"), ("recruits", "recruitment")):
        estimate, se = (stored["expected"][theirs][key][:-1] for key in ("estimate", "se_log"))
        scores = np.log(table.loc[ours, "estimate"] / estimate) / se
        assert (scores.abs() < 1.96).mean() > 0.9


def test_simulated_truth_is_recovered(cod):
    truth = cod.coef.copy()
    truth["fishing_rho"] = 0.7  # cod's own is so near 1 that half of its replicates end there
    fit = cod.refit(ej.simulate(cod.model, truth.to_dict(), seed=3), start=None)
    assert fit.converged
    scores = (np.log(fit.coef / truth) / (fit.se / fit.coef))[fit.se > 0]
    assert scores.abs().max() < 3.5
    assert 0.4 < scores.std() < 1.6


def test_residuals_are_standard_under_the_model(cod):
    fit = cod.refit(ej.simulate(cod.model, cod, seed=4))
    table = fisheries.residuals(fit).table
    assert fit.residuals().equals(table)
    assert len(table) == cod.model.info.observations
    assert table["residual"].mean() == pytest.approx(0, abs=0.12)
    assert table["residual"].std() == pytest.approx(1, abs=0.08)


def test_a_profile_splits_the_objective_by_source(cod):
    estimate, se = cod.coef["R0"], cod.se["R0"]
    values = estimate * np.exp(np.array([0, 1]) * se / estimate)
    profile = fisheries.source_profile(cod, values=values)
    assert_allclose(profile.table["total"], [0, 0.5], atol=0.03)
    # Mean recruitment meets the data only through the recruits, so the surveys hardly mind it.
    ranges = profile.summary()["range"]
    assert ranges["recruitment"] == pytest.approx(0.5, abs=0.1)
    assert ranges.filter(like="IBTS").max() < 0.1
    terms = profile.components.drop(columns=["other", "total"]).iloc[0]
    assert list(terms.index[:3]) == ["catch", "IBTS_Q1_gam", "IBTS_Q3_gam"]
    density = jax.jit(type(cod.model).log_density)(cod.model.bare(), cod.params)
    assert terms.sum() == pytest.approx(-float(density), abs=1e-3)


def test_a_fit_describes_its_stock(cod):
    stock = fisheries.stock_at_age(cod)
    assert stock.last_year == 2014
    history = fisheries.trajectory(cod)["estimate"]
    assert_allclose(stock.fishing_mortality.loc[2:4].mean(), history["F"])
    pairs = fisheries.stock_recruit(cod).to_frame()
    assert_allclose(pairs[["ssb", "recruits"]].T, [history["B"][:-1], history["recruits"][1:]])
    drawn = stock.draws(2000).spawners[:, -1]
    assert drawn.std() == pytest.approx(cod.derived.loc["current_B", "se"], rel=0.06)


@pytest.mark.slow
def test_advice_and_hindcasts_serve_a_stock_with_ages(cod):
    options = ej.fisheries.advice(cod, interim_catch=30_000).forecast.summary()
    np.testing.assert_allclose(options.groupby("scenario")["catch"].first(), 30_000, rtol=1e-6)
    assert options.loc["Fmsy", "F/Fmsy"].iloc[1] == pytest.approx(1)
    found = ej.fisheries.hindcast(cod, peels=2)
    errors = (np.log(found.table["predicted"] / found.table["observed"]) ** 2).mean()
    seen = found.fitted.loc[found.table.index]
    assert (np.log(seen["fitted"] / seen["observed"]) ** 2).mean() < errors < 1
