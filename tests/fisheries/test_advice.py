"""Advice, risks, interim catches and hindcasts, against the Schaefer equations written out."""

import numpy as np
import pytest
from scipy import stats

import ecojax as ej
from ecojax import fisheries
from tests.drawing import texts
from tests.fisheries.test_production import grown, least_squares, path
from tests.tables.support import refusal


@pytest.fixture(scope="module")
def fit(fishery):
    return ej.fit(fisheries.production(fishery, index="cpue"))


def lognormal(function, fit):
    """The delta method by finite differences, for a function of r and K."""
    at, cov = fit.coef[["r", "K"]].to_numpy(), fit.cov.loc[["r", "K"], ["r", "K"]].to_numpy()
    slopes = [
        np.log(function(*at + h) / function(*at - h)) / (2 * h.sum()) for h in np.diag(1e-6 * at)
    ]
    return np.log(function(*at)), np.transpose(slopes) @ cov @ slopes


def percentile(percent, function, fit):
    mean, variance = lognormal(function, fit)
    return np.exp(stats.norm.ppf(percent / 100, mean, variance**0.5))


@pytest.mark.parametrize(("trigger", "percent"), [(0.5, 35), (2, 80)])
def test_advice_is_a_percentile_of_the_catch_under_the_rule(fit, fishery, trigger, percent):
    def biomass(r, capacity):
        return path([*fishery["catch"], 90], r, capacity)[-1]

    options = {"trigger": trigger, "percentile": percent, "biomass_percentile": 20}
    found = fisheries.advice(fit, interim_catch=90, Blim=1.4, **options)
    share = min(1, percentile(20, lambda r, k: biomass(r, k) / (k / 2), fit) / trigger)
    assert (share < 1) == (trigger == 2)
    catch = percentile(percent, lambda r, k: share * r / 2 * biomass(r, k), fit)
    assert (found.year, found.times_Fmsy, found.catch) == pytest.approx((2021, share, catch), 1e-6)
    mean, variance = lognormal(lambda r, k: (grown(biomass(r, k), r, k) - catch) / (k / 2), fit)
    risk = found.summary().loc["advice", "P(B<Blim)"]
    assert risk == pytest.approx(stats.norm.cdf(np.log(1.4), mean, variance**0.5), rel=1e-3)


def test_an_interim_catch_comes_before_every_scenario(fit):
    options = {"years": 2, "F": 0.1, "interim_catch": [90, 50]}
    rows = fisheries.forecast(fit, risks=["F>0.1", "catch<70"], **options).summary().loc["F 0.1"]
    np.testing.assert_allclose(rows["catch"][:2], [90, 50])
    np.testing.assert_allclose(rows["F"][2:4], 0.1)
    np.testing.assert_array_equal(rows["P(F>0.1)"][2:4], 0)
    np.testing.assert_array_equal(rows["P(catch<70)"][:2], [0, 1])
    paths = fisheries.project(fit, replicates=20, **options).paths["F 0.1"]
    np.testing.assert_allclose(paths["catch"][:, :2], [[90, 50]] * 20)
    np.testing.assert_allclose(paths["F"][:, 2:], 0.1)


def test_bad_advice_is_refused(fit):
    assert "as in 'B/Bmsy<0.3'" in refusal(fisheries.forecast, fit, risks=["B<Blim"])
    assert "exhausts the stock" in refusal(fisheries.advice, fit, interim_catch=1e5)
    assert "between 0 and 100" in refusal(fisheries.advice, fit, percentile=100)


def test_hindcasts_equal_least_squares_without_the_later_indices(fit, fishery):
    found, logs, errors = fisheries.hindcast(fit, peels=3), np.log(fishery["cpue"]), []
    for row in (27, 28, 29):
        r, capacity, q = np.exp(least_squares(fishery.assign(cpue=fishery["cpue"][:row])).x)
        errors.append(np.log(q * path(fishery["catch"], r, capacity)[row]) - logs[row])
    np.testing.assert_allclose(
        np.log(found.table["predicted"]) - logs[27:].values, errors, atol=1e-5
    )
    assert found.mase["cpue"] == pytest.approx(
        np.abs(errors).mean() / logs.diff()[27:].abs().mean(), 1e-3
    )
    assert found.plot().axes[0].get_title() == f"MASE {found.mase['cpue']:.2f}"


def test_the_checklist_fails_an_index_whose_catchability_swings(fishery):
    swinging = fishery.assign(cpue=fishery["cpue"] * np.exp(0.3 * np.sin(0.7 * fishery.index)))
    fit = ej.fit(fisheries.production(swinging, index="cpue"))
    found = fisheries.checklist(fit, peels=3, starts=2)
    verdicts, values = found.table["verdict"], found.table["value"]
    assert values["Bmsy / K"] == pytest.approx(0.5)
    assert values["cpue: MASE"] == found.hindcast.mase["cpue"]
    assert values["cpue: p of autocorrelation"] < 0.05
    assert verdicts[["cpue: p of autocorrelation", "gain from other starts"]].tolist() == [
        "fail",
        "pass",
    ]
    assert not found.passed


def test_kobe_chances_are_those_of_the_joint_lognormal(fishery):
    early = fishery.head(25)
    fit = ej.fit(fisheries.production(early, index="cpue"))

    def status(r, capacity):
        biomass = path(early["catch"], r, capacity)[-2]
        return np.array([biomass / (capacity / 2), early["catch"].iloc[-1] / biomass / (r / 2)])

    logs = np.random.default_rng(0).multivariate_normal(*lognormal(status, fit), 200_000)
    low, high = logs[:, 0] < 0, logs[:, 1] > 0
    expected = [(b & f).mean() for f in (~high, high) for b in (~low, low)]
    np.testing.assert_allclose(fisheries.kobe_chances(fit), expected, atol=0.005)
    assert f"{100 * expected[0]:.0f}% in 2014" in texts(fit.plot("kobe").legends[0].texts)


def test_without_process_error_each_years_production_lies_on_the_curve(fit):
    *_, curve, years = fit.plot("production").axes[0].lines
    r, capacity = fit.coef[["r", "K"]]
    for share, surplus in (curve.get_data(), years.get_data()):
        np.testing.assert_allclose(surplus, r * capacity * share * (1 - share), atol=1e-8)


def test_autocorrelation_is_the_usual_estimate_with_gaps_left_out(fit):
    found = fisheries.residuals(fit)
    centred = found.table.loc["cpue", "residual"].reindex(range(1990, 2020))
    centred -= centred.mean()
    expected = [(centred * centred.shift(lag)).sum() / (centred**2).sum() for lag in range(1, 9)]
    np.testing.assert_allclose(found.autocorrelation["correlation"], expected)
    np.testing.assert_allclose(found.autocorrelation["limit"], 1.959964 / 28**0.5)
