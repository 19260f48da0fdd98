"""The continuous-time model against spict's answers, and its own equations."""

import json

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ecojax as ej
from ecojax import fisheries
from tests.helpers import assert_lowers_for_cuda

CONSTANT = 3.22392589148924  # in spict's objective, from a prior on a parameter that is not used
ROWS = {"MSYs": "MSY", "Bmsys": "Bmsy", "Fmsys": "Fmsy", "bkfrac": "initial_depletion"}
ROWS |= {f"{name}d": f"deterministic_{name}" for name in ("MSY", "Bmsy", "Fmsy")}
COEFFICIENTS = {"logK": "K", "logq": "q", "logn": "shape", "logsdb": "process_sd"}
COEFFICIENTS |= {"logsdf": "fishing_sd", "logsdi": "index_sd", "logsdc": "catch_sd"}


def expected(reference, case):
    return json.loads((reference / "production" / f"{case}.json").read_text())["expected"]


def model_of(reference, stock):
    return fisheries.continuous_production(reference / "production" / f"{stock}.csv")


@pytest.fixture(scope="module")
def albacore(reference):
    return ej.fit(model_of(reference, "albacore"))


def assert_rows(table, theirs, part=slice(None)):
    estimate, se = (np.atleast_1d(theirs[key])[part] for key in ("estimate", "se_log"))
    np.testing.assert_allclose(table["estimate"], estimate, rtol=1e-3)
    np.testing.assert_allclose(table["se"] / table["estimate"], se, rtol=2e-3)


def assert_matches(fit, theirs):
    assert fit.converged
    assert fit.objective + CONSTANT == pytest.approx(theirs["objective"], abs=1e-4)
    for key in theirs["coef"].keys() & COEFFICIENTS.keys():
        name = COEFFICIENTS[key]
        assert np.log(fit.coef[name]) == pytest.approx(theirs["coef"][key], abs=1e-3)
        assert fit.se[name] / fit.coef[name] == pytest.approx(theirs["se"][key], rel=2e-3)
    for key, name in ROWS.items():
        assert_rows(fit.derived.loc[name], theirs["derived"][key])
    series = fisheries.trajectory(fit)
    for name in ("B", "F", "B/Bmsy", "F/Fmsy"):
        assert_rows(series.loc[name], theirs["series"][name.replace("/", "_")], slice(-1))
    assert_rows(series.loc["catch"], theirs["catch_pred"], slice(-1))


def test_albacore(albacore, reference):
    assert_matches(albacore, expected(reference, "albacore_default"))


def test_albacore_with_the_schaefer_curve(albacore, reference):
    fit = ej.fit(albacore.model, fixed={"shape": 2}, starts=1)
    assert_matches(fit, expected(reference, "albacore_schaefer"))


@pytest.mark.slow
def test_hake(reference):
    fit = ej.fit(model_of(reference, "hake"), starts=1)
    assert_matches(fit, expected(reference, "hake_default"))


@pytest.mark.slow
def test_lobster_converges(reference):
    assert ej.fit(model_of(reference, "lobster"), starts=1).converged


def test_forecast_at_the_current_f(albacore, reference):
    theirs, ours = expected(reference, "albacore_default"), albacore.predict(years=1)
    for name in ("B", "F", "B/Bmsy", "F/Fmsy"):
        rows = ours.loc["current F"].loc[name]
        assert_rows(rows, theirs["series"][name.replace("/", "_")], slice(-2, None))
    assert_rows(ours.loc["current F"].loc["catch"], theirs["catch_pred"], slice(-1, None))


def test_a_quota_is_taken_and_a_stated_f_is_kept(albacore):
    result = fisheries.forecast(albacore, years=1, catch=15, F=0.2)
    values, errors = result.table["estimate"], result.table["se"]
    assert values["catch 15", "catch", 1990] == pytest.approx(15)
    assert errors["catch 15", "catch", 1990] == pytest.approx(0, abs=1e-9)
    np.testing.assert_allclose(values["F 0.2", "F"], 0.2)
    assert not result.notes


@pytest.mark.slow
def test_mohns_rho(albacore, reference):
    theirs, ours = expected(reference, "albacore_mohns_rho"), fisheries.retrospective(albacore)
    assert ours.rho["B/Bmsy"] == pytest.approx(theirs["mohns_rho"]["B_Bmsy"], abs=1e-3)
    assert ours.rho["F/Fmsy"] == pytest.approx(theirs["mohns_rho"]["F_Fmsy"], abs=1e-3)
    objectives = [peel["objective"] for peel in theirs["peels"]]
    np.testing.assert_allclose(ours.peels["objective"] + CONSTANT, objectives, atol=1e-4)
    marked = fisheries.kobe_plot(albacore).axes[0].lines[-1].get_xydata()[0]
    last = ours.table["estimate"].loc[0].xs(1989, level="year")
    np.testing.assert_allclose(marked, last[["B/Bmsy", "F/Fmsy"]])


def test_a_fit_is_saved(albacore, tmp_path):
    ej.save(albacore, tmp_path / "fit.ecojax")
    loaded = ej.load(tmp_path / "fit.ecojax")
    pd.testing.assert_frame_equal(loaded.predict(years=1), albacore.predict(years=1))


@pytest.fixture(scope="module")
def small(fishery):
    """Two steps a year, with gaps, a mid-year index and priors of each kind."""
    frame = fishery[6:14].assign(catch=lambda f: f["catch"].mask(f["year"] == 1999))
    priors = {"MSY": (90, 0.5), "initial_depletion": (0.7, 0.2), "index_ratio:survey": None}
    model = fisheries.continuous_production(
        frame,
        shape=2,
        steps_per_year=2,
        index=["cpue", "survey"],
        index_timing={"survey": 0.5},
        priors=priors,
    )
    return frame, model, {key: np.array(p.start) for key, p in model.parameters().items()}


def test_density_is_the_equations(small):
    frame, model, p = small
    normal, (r, capacity, sd) = stats.norm.logpdf, (p["r"], p["K"], p["process_sd"])
    b = p["state"][:, 0] + np.log(capacity)
    f = p["state"][:, 1] - b
    drift = r * (1 - np.exp(b) / capacity) - np.exp(f) - sd**2 / 2
    catch = np.exp(b + f)[:-1].reshape(-1, 2).sum(1) / 2
    terms = [
        normal(b[1:], (b + drift / 2)[:-1], sd / np.sqrt(2)),
        normal(f[1:], f[:-1], p["fishing_sd"] / np.sqrt(2)),
        normal([b[0], f[0]], [np.log(0.7 * capacity), -0.2234], [0.2, 10]),
        normal(np.log(frame["catch"]), np.log(catch), p["catch_sd"]),
        normal(np.log(frame["cpue"] / p["q"][0]), b[:-1:2], p["index_sd"][0]),
        normal(np.log(frame["survey"] / p["q"][1]), b[1::2], p["index_sd"][1]),
    ]
    ratios = [r * capacity / 4 / 90, 1, p["index_sd"][0] / sd, p["catch_sd"] / p["fishing_sd"]]
    ours = jax.jit(lambda model: (model.log_density(p), model.log_prior(p)))(model.bare())
    assert ours[0] == pytest.approx(sum(map(np.nansum, terms)))
    assert ours[1] == pytest.approx(normal(np.log(ratios), 0, [0.5, 2, 2, 2]).sum())


def test_declared_sparsity_is_the_hessians(small):
    _, model, params = small
    hessian = jax.jit(jax.hessian(lambda state: model.log_density(params | {"state": state})))
    size = params["state"].size
    rows, columns = np.nonzero(np.triu(np.reshape(hessian(params["state"]), (size, size)), 1))
    assert set(zip(rows, columns, strict=True)) == set(zip(*model.sparsity(), strict=True))


def test_simulated_errors_have_their_stated_sizes(small):
    _, model, params = small

    def errors(key):
        data, truth = model.simulate_joint(params, key)
        measured, noise = data.measured(truth), data.innovations(truth)
        rebuilt = data.unfold(truth, noise)["state"] - truth["state"]
        return noise[1:], (measured.value - measured.mean) / measured.sd, rebuilt

    keys = jax.random.split(jax.random.key(0), 500)
    *standard, rebuilt = jax.device_get(jax.jit(jax.vmap(errors))(keys))
    np.testing.assert_allclose(rebuilt, 0, atol=1e-9)
    for values in standard:
        np.testing.assert_allclose(values.mean(0), 0, atol=0.17)
        np.testing.assert_allclose(values.std(0), 1, atol=0.12)


def test_objective_lowers_for_cuda(small):
    assert_lowers_for_cuda(small[1])
